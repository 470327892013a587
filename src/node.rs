//! What the workers and the control thread of one node share.

use std::{io, sync::Arc};

use crate::{
    config::Config,
    fib::{Adjacencies, Hardware, Snapshot, Tables, Tally},
    pipeline::{Counters, Lane, Mailbox, PortCounts, Reassembly},
    support::{publish::Published, time::Nanos},
    wire::ethernet::Mac,
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Live,
    /// The frames were captured elsewhere, and no neighbour can be asked.
    Replay,
}

pub struct Node {
    pub mode: Mode,
    pub snapshots: Published<Snapshot>,
    /// Of each worker.
    pub counters: Vec<Counters>,
    pub ports: Vec<PortCounts>,
    pub control_counters: Counters,
    pub mailbox: Mailbox,
    reassembly: Reassembly,
}

impl Node {
    pub fn new(config: Config, hardware: &Hardware, mode: Mode) -> io::Result<Self> {
        let tally = || Tally::new(hardware.workers);
        let ports = config.ports.iter().map(|_| PortCounts { rx: tally(), tx: tally() }).collect();
        let tables = Arc::new(Tables::new(config, hardware, None)?);
        let adjacencies =
            Adjacencies::new(&tables, (mode == Mode::Replay).then_some(Mac::ZERO), std::iter::empty(), &[]);
        Ok(Self {
            mode,
            snapshots: Published::new(Snapshot { tables, adjacencies }),
            counters: (0..hardware.workers).map(|_| Counters::default()).collect(),
            ports,
            control_counters: Counters::default(),
            mailbox: Mailbox::default(),
            reassembly: Reassembly::default(),
        })
    }

    pub fn lane(&self, worker: usize) -> Lane<'_> {
        Lane {
            worker,
            mailbox: &self.mailbox,
            ports: &self.ports,
            reassembly: &self.reassembly,
            counters: &self.counters[worker],
            any_mac: self.mode == Mode::Replay,
            express: true,
        }
    }

    /// Frees all that is due, however long it takes. For a clock that jumps, as a capture's does.
    pub fn expire_all(&self, now: Nanos) {
        self.reassembly.expire(now, &self.counters[0]);
        let (tables, mut index) = (self.tables(), 0);
        while tables.expire(index, now, usize::MAX).is_some() {
            index += 1;
        }
    }

    pub fn tables(&self) -> Arc<Tables> {
        self.snapshots.current().tables.clone()
    }
}
