//! What becomes of a packet: classify, look up, behaviour, transmit.
//!
//! `classify` checks and looks up a whole burst. Then each packet is taken to its end, in order:
//! by `express` if it is of the usual shape and simply passes, else step by step as the RFCs say.
//!
//! The pipeline knows buffers and ports only through [`Io`], and is told the time, so tests run it
//! without DPDK. Each stage adds its methods to [`Pass`] in a file of its own.
#![forbid(unsafe_code)]
#![deny(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::unreachable)]

mod behaviors;
mod boundary;
mod classify;
mod counters;
mod errors;
mod express;
mod flow;
mod fragment;
mod headers;
mod io;
mod local;
mod mailbox;
mod packet;
mod reject;
mod trace;
mod transmit;
mod vlan;

pub use self::{
    counters::{Counters, Event, PortCounts},
    io::{Buffer, Io},
    local::Reassembly,
    mailbox::{Errand, Held, Mailbox},
    packet::Context,
    reject::Drop,
    trace::{Record, Tracer},
    vlan::id as vlan_id,
};

use std::{cell::RefCell, sync::atomic::Ordering::Relaxed};

use arrayvec::ArrayVec;

use self::{
    classify::Run,
    packet::{Origin, Packet},
    reject::Reject,
};
use crate::{
    config::PortId,
    fib::{Action, Adjacencies, Snapshot, Tables},
    support::time::Nanos,
    wire::{self, View, ethernet::EthernetHeader},
};

/// How often a packet, and those made from it, may come back to this node without leaving it.
const MAX_PASSES: u8 = 16;

/// The most frames that go through the stages together. Vector drivers want a multiple of 32.
pub const BURST: usize = 64;

/// The port to send the finished frame on. `None` if the packet was answered, or others have taken its place.
type Exit = Result<Option<PortId>, Reject>;

/// One worker's share of the pipeline.
#[derive(Clone, Copy)]
pub struct Lane<'a> {
    pub worker: usize,
    pub counters: &'a Counters,
    pub reassembly: &'a Reassembly,
    pub mailbox: &'a Mailbox,
    pub ports: &'a [PortCounts],
    /// Take unicast frames whatever their destination MAC address, as a replay must.
    pub any_mac: bool,
    /// Off only to test that the shortcuts change nothing.
    pub express: bool,
}

/// The pipeline for one burst: one snapshot, one time.
pub struct Pass<'a, I> {
    io: &'a mut I,
    tables: &'a Tables,
    adjacencies: &'a Adjacencies,
    lane: Lane<'a>,
    now: Nanos,
    /// Of the packet in hand, if it is traced.
    record: Option<RefCell<Record>>,
}

impl<'a, I: Io> Pass<'a, I> {
    pub fn new(io: &'a mut I, snapshot: &'a Snapshot, lane: Lane<'a>, now: Nanos) -> Self {
        Self { io, tables: &snapshot.tables, adjacencies: &snapshot.adjacencies, lane, now, record: None }
    }

    /// Empties `frames`, which are `BURST` at most. They leave in the order they came.
    #[inline(always)]
    pub fn receive(&mut self, port: PortId, frames: &mut Vec<I::Buffer>) {
        if self.lane.mailbox.tracing.load(Relaxed) {
            self.receive_traced(port, frames)
        } else {
            self.enter_by(port, frames)
        }
    }

    #[inline(always)]
    fn enter_by(&mut self, device: PortId, frames: &mut Vec<I::Buffer>) {
        if self.tables.ports[usize::from(device)].plain {
            self.stages(device, frames)
        } else {
            self.demultiplex(device, frames)
        }
    }

    #[inline(never)]
    fn stages(&mut self, port: PortId, frames: &mut Vec<I::Buffer>) {
        if self.tables.config.ports[usize::from(port)].outside {
            self.guard_domain(port, frames);
        }
        let mut runs = ArrayVec::new();
        self.classify(port, frames, &mut runs);
        for run in &runs {
            self.run(run, frames);
        }
    }

    /// Takes a frame that `classify` has passed through the full pipeline.
    #[inline(never)]
    fn step_by_step(&mut self, mut frame: I::Buffer, run: &Run) {
        frame.trim_front(EthernetHeader::LEN);
        let mut packet = Packet::new(frame, run.context);
        let exit = self.process(&mut packet, run.action);
        self.finish(packet, exit);
    }

    /// Does what `action` says to a packet that has arrived at it.
    fn process(&mut self, packet: &mut Packet<I::Buffer>, action: Action) -> Exit {
        match action {
            Action::Sid(sid) => {
                self.note_action(action);
                self.at_sid(packet, sid)
            }
            Action::Local => self.at_address(packet),
            // Link-local addresses are in no table.
            _ if packet.context.passes == 0
                && self.is_link_address(packet.context.port, packet.ip()?.destination()) =>
            {
                self.at_address(packet)
            }
            Action::UnknownSid | Action::Broadcast => self.forward(packet, action),
            _ => {
                packet.spend_hop()?;
                self.forward(packet, action)
            }
        }
    }

    /// For a packet whose next destination is this node again.
    fn process_again(&mut self, packet: &mut Packet<I::Buffer>, action: Action) -> Exit {
        packet.context.passes += 1;
        if packet.context.passes > MAX_PASSES {
            return Err(Drop::LocalLoop.into());
        }
        self.process(packet, action)
    }

    /// Says whether the packet escaped being dropped.
    fn finish(&mut self, packet: Packet<I::Buffer>, exit: Exit) -> bool {
        match exit {
            Ok(Some(port)) => {
                self.note(|| {
                    format!(
                        "sent on {}: {}",
                        self.tables.config.ports[usize::from(port)].name,
                        wire::print::frame(packet.bytes())
                    )
                });
                self.send(port, packet.buffer);
            }
            Ok(None) => {}
            Err(reject) => self.discard(packet, reject),
        }
        exit.is_ok()
    }

    /// Makes a packet of `bytes`, and has `start` put it on its way. Says whether it was not dropped.
    fn emit(
        &mut self,
        bytes: &[u8],
        context: Context,
        start: &dyn Fn(&mut Self, &mut Packet<I::Buffer>) -> Exit,
    ) -> bool {
        let Some(buffer) = self.io.alloc(bytes) else {
            self.count_loss(context.origin, Drop::NoBuffer);
            return false;
        };
        let mut packet = Packet::new(buffer, context);
        let exit = start(self, &mut packet);
        self.finish(packet, exit)
    }

    /// Routes an IP packet that this node made. Says whether it could.
    fn originate(&mut self, bytes: &[u8], context: Context) -> bool {
        self.emit(bytes, context, &|pass, packet| match packet.ip()?.destination() {
            near if wire::is_link_local(near) => pass.forward(packet, Action::Connected(context.port)),
            far => pass.forward(packet, pass.tables.table(context.table).lookup(far)),
        })
    }

    /// Sends `reply` in the place of `packet`.
    fn replace(&mut self, packet: &Packet<I::Buffer>, reply: &[u8], event: Event) -> Exit {
        if self.originate(reply, Context { origin: Origin::Reply, ..packet.context }) {
            self.count(event);
        }
        Ok(None)
    }

    fn count(&self, event: Event) {
        self.note(|| format!("{}: {}", event.name(), event.meaning()));
        self.lane.counters.event(event).add(1);
    }

    /// The packet that an error is about has been counted, so the error's own loss is no drop.
    fn count_loss(&self, origin: Origin, reason: Drop) {
        match origin {
            Origin::Error => self.count(Event::ErrorUndeliverable),
            _ => {
                self.note(|| format!("dropped, {}: {}", reason.name(), reason.meaning()));
                if let Some(record) = &self.record {
                    record.borrow_mut().drop = Some(reason.name().into());
                }
                self.lane.counters.drop(reason).add(1);
            }
        }
    }
}
