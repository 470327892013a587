//! What the workers and the control thread of one node share.

use std::{io, sync::Arc};

use crate::{
    config::Config,
    fib::{Fib, Hardware, Settings, Writer},
    pipeline::{Counters, Lane, Mailbox, Reassembly},
    support::{publish::Published, tally::Ledger, time::Nanos},
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Live,
    /// The frames were captured elsewhere, and no neighbour can be asked.
    Replay,
}

pub struct Node {
    pub mode: Mode,
    pub fib: Published<Fib>,
    pub ledger: Arc<Ledger>,
    /// Of each worker.
    pub counters: Vec<Counters>,
    pub control_counters: Counters,
    pub mailbox: Mailbox,
    reassembly: Reassembly,
}

impl Node {
    /// With the writer of its FIB.
    pub fn new(config: Config, hardware: &Hardware, mode: Mode) -> io::Result<(Self, Writer)> {
        let ledger = Ledger::new(hardware.workers)?;
        let (writer, fib) = Writer::build(config, hardware, &ledger, None)?;
        let node = Self {
            mode,
            fib: Published::new(fib),
            ledger,
            counters: (0..hardware.workers).map(|_| Counters::default()).collect(),
            control_counters: Counters::default(),
            mailbox: Mailbox::default(),
            reassembly: Reassembly::default(),
        };
        Ok((node, writer))
    }

    pub fn lane(&self, worker: usize) -> Lane<'_> {
        Lane {
            worker,
            mailbox: &self.mailbox,
            sheet: self.ledger.sheet(worker),
            reassembly: &self.reassembly,
            counters: &self.counters[worker],
            any_mac: self.mode == Mode::Replay,
        }
    }

    /// Frees all that is due, however long it takes. For a clock that jumps, as a capture's does.
    pub fn expire_all(&self, now: Nanos) {
        self.reassembly.expire(now, &self.counters[0]);
        let (settings, mut index) = (self.settings(), 0);
        while settings.expire(index, now, usize::MAX).is_some() {
            index += 1;
        }
    }

    pub fn settings(&self) -> Arc<Settings> {
        self.fib.current().settings.clone()
    }
}
