//! What becomes of a packet.
//!
//! A lookup puts each packet of a burst on the list of what it needs, and each stage is one short
//! loop over its list, so its branches are predictable whatever the mix. A stage checks and edits.
//! A packet that it cannot simply pass is set `aside`, with a small code for why, and gets its
//! `turn` once all before it are sent. So a packet's fate does not depend on its burst.
//!
//! The pipeline knows ports only through [`Io`], and is told the time, so tests run it without DPDK.
//!
//! It may use `support`, `wire`, `config`, `relay` and `fib`.
#![forbid(unsafe_code)]
#![deny(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::unreachable)]

mod aside;
mod behaviors;
mod boundary;
mod burst;
mod counters;
mod errors;
mod family;
mod flow;
mod forward;
mod fragment;
mod headers;
mod io;
mod list;
mod local;
mod lookup;
mod mailbox;
mod packet;
mod reassembly;
mod receive;
mod recording;
mod reject;
mod scope;
mod stages;
mod tap;
mod trace;
mod turn;
mod visits;
mod vlan;

use self::{
    aside::{Aside, Next, Start},
    family::IpHeader,
    list::List,
    packet::Origin,
    recording::Recording,
    reject::Reject,
    trace::Trace,
};
pub use self::{
    burst::Burst,
    counters::{Counters, Event},
    io::Io,
    list::BURST,
    mailbox::{Errand, ForLinux, Heard, Held, Mailbox},
    packet::{Context, Packet},
    reassembly::Reassembly,
    reject::Drop,
    scope::{Lane, Scope},
    tap::{Tap, Tapped},
    trace::{Record, Tracer},
    vlan::Tagged,
};
use crate::{config::PortId, relay::Shard, wire::print};

/// What a worker keeps to itself from burst to burst.
#[derive(Default)]
pub struct Workspace {
    shard: Shard,
    /// For the packets that this node makes, each of which is a burst of one.
    spare: Vec<Box<Burst>>,
    /// To be counted once their devices have taken them.
    pub tagged: Tagged,
    recording: Option<Box<Recording>>,
}

pub struct Pipeline<'a> {
    pub scope: Scope<'a>,
    pub io: &'a mut dyn Io,
    pub workspace: &'a mut Workspace,
}

impl Pipeline<'_> {
    /// Takes a burst that `device` has received to its end. Frames leave in the order they came.
    pub fn receive(&mut self, device: PortId, burst: &mut Burst) {
        let tracer = self.scope.lane.mailbox.tracer();
        if let Some(tracer) = &tracer {
            burst.begin_traces(tracer, device, self.scope.fib, self.scope.now);
        }
        if let Some(recording) = Recording::start(self.scope) {
            self.workspace.recording.insert(recording).received(burst, device, self.scope.fib);
        }
        receive::receive(burst, device, self.scope);
        self.run(burst);
        if let Some(recording) = self.workspace.recording.take() {
            recording.finish(Some(burst));
        }
        if let Some(tracer) = tracer {
            burst.finish_traces(&tracer);
        }
    }

    fn run(&mut self, burst: &mut Burst) {
        let mut sent = 0;
        loop {
            stages::in_any_order(burst, self.scope, &self.workspace.shard);
            turn::drop_early(burst, self.scope);
            stages::in_turn(burst, self.scope, &mut self.workspace.shard);
            let waiting = burst.packets.aside.first();
            self.transmit(burst, sent, waiting.unwrap_or(burst.packets.len));
            let Some(index) = waiting else { break };
            self.take_turn(burst, index);
            sent = index;
        }
        visits::count(burst, self.scope.lane.sheet);
    }

    fn transmit(&mut self, burst: &mut Burst, from: usize, to: usize) {
        let fib = self.scope.fib;
        burst.note(List::up_to(to) - List::up_to(from), |packet| {
            let port = fib.config().ports.get(usize::from(packet.exit.port))?;
            Some(format!("sent on {}: {}", port.name, print::frame(packet.bytes())))
        });
        let packets = burst.packets.range(from..to);
        if fib.settings.has_sub_interfaces {
            self.workspace.tagged.note(packets);
        }
        if let Some(recording) = &mut self.workspace.recording {
            recording.sent(packets);
        }
        self.io.transmit(packets);
    }
}
