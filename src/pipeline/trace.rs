//! Records what becomes of chosen packets. While no trace is on, it costs one load a burst.

use std::{
    cell::RefCell,
    fmt,
    sync::{
        Arc, PoisonError,
        atomic::{AtomicUsize, Ordering::Relaxed},
        mpsc::Sender,
    },
};

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::{Buffer, Io, Mailbox, Pass};
use crate::{
    config::{PortId, schema},
    fib::Action,
    wire::{self, ip::Ip, print},
};

pub struct Tracer {
    pub port: Option<PortId>,
    /// Matches any source or destination, also inside tunnels.
    pub address: Option<IpNet>,
    pub only_drops: bool,
    pub remaining: AtomicUsize,
    pub records: Sender<Record>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Record {
    pub port: String,
    pub packet: String,
    pub steps: Vec<String>,
    pub drop: Option<String>,
}

impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "received on {}: {}", self.port, self.packet)?;
        self.steps.iter().try_for_each(|step| writeln!(f, "  {step}"))
    }
}

impl Mailbox {
    /// Says whether no other trace was on.
    pub fn start_trace(&self, tracer: &Arc<Tracer>) -> bool {
        let mut current = self.tracer.lock().unwrap_or_else(PoisonError::into_inner);
        let free = current.is_none();
        if free {
            *current = Some(tracer.clone());
            self.tracing.store(true, Relaxed);
        }
        free
    }

    pub fn stop_trace(&self) {
        let mut current = self.tracer.lock().unwrap_or_else(PoisonError::into_inner);
        self.tracing.store(false, Relaxed);
        *current = None;
    }
}

impl Tracer {
    fn wants(&self, port: PortId, frame: &[u8]) -> bool {
        let mut headers =
            std::iter::successors(wire::ethernet::payload(frame), |packet| wire::ip::inner(packet)).map_while(Ip::of);
        self.remaining.load(Relaxed) > 0
            && self.port.is_none_or(|wanted| wanted == port)
            && self.address.is_none_or(|prefix| {
                headers.any(|ip| prefix.contains(&ip.source()) || prefix.contains(&ip.destination()))
            })
    }
}

impl<I: Io> Pass<'_, I> {
    /// As `receive`, one frame at a time.
    #[cold]
    #[inline(never)]
    pub(super) fn receive_traced(&mut self, port: PortId, frames: &mut Vec<I::Buffer>) {
        let tracer = self.lane.mailbox.tracer.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let (mut one, express) = (Vec::new(), self.lane.express);
        for frame in frames.drain(..) {
            let tracer = tracer.as_ref().filter(|tracer| tracer.wants(port, frame.bytes()));
            let name = || self.tables.config.ports[usize::from(port)].name.clone();
            self.record = tracer.map(|_| {
                RefCell::new(Record { port: name(), packet: print::frame(frame.bytes()), ..Record::default() })
            });
            self.lane.express = express && tracer.is_none();
            one.push(frame);
            self.enter_by(port, &mut one);
            if let Some((tracer, record)) = tracer.zip(self.record.take().map(RefCell::into_inner))
                && (record.drop.is_some() || !tracer.only_drops)
                && tracer.remaining.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok()
            {
                // Its reader may have left.
                _ = tracer.records.send(record);
            }
        }
    }

    pub(super) fn note(&self, step: impl FnOnce() -> String) {
        if let Some(record) = &self.record {
            record.borrow_mut().steps.push(step());
        }
    }

    pub(super) fn note_action(&self, action: Action) {
        let config = &self.tables.config;
        self.note(|| match action {
            Action::Sid(sid) => {
                let sid = &config.sids[sid as usize];
                format!("SID {}: {}", sid.label(), schema::word(sid.name))
            }
            Action::Via(path) => format!("route via {}", config.path_label(path)),
            Action::Connected(port) => format!("connected on {}", config.ports[usize::from(port)].name),
            Action::Steer(policy) => format!("route into policy {}", config.policies[policy as usize].name),
            Action::Local => "an address of this node".into(),
            Action::UnknownSid | Action::Broadcast | Action::NoRoute => "no way on".into(),
        });
    }
}
