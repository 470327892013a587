//! What the workers and the control thread of one node share.
//!
//! It may use `support`, `config`, `fib`, `rib` and `pipeline`.

use std::{
    io,
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use crate::{
    config::{Config, RouteChange},
    fib::{Fib, Hardware, Settings},
    pipeline::{Counters, Drop, Event, Lane, Mailbox, Reassembly},
    rib::{Change, Rib},
    support::{publish::Published, tally::Ledger, time::Nanos},
};

/// A worker that takes longer to finish its burst is left behind, at the cost of a copy of the FIB.
const PATIENCE: Duration = Duration::from_millis(200);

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
    /// Of the thread that serves the twins.
    pub twin_counters: Counters,
    pub mailbox: Mailbox,
    reassembly: Reassembly,
    /// As of the last `clear counters`.
    pub cleared: Mutex<Totals>,
}

/// Of all workers, in the order of `Drop::ALL` and `Event::ALL`.
#[derive(Clone, Default)]
pub struct Totals {
    pub at: Nanos,
    pub drops: Vec<u64>,
    pub events: Vec<u64>,
}

impl Node {
    /// With its RIB, to which `config` and `routes` are the first change.
    pub fn new(
        config: &Arc<Config>,
        routes: Vec<RouteChange>,
        hardware: &Hardware,
        mode: Mode,
    ) -> io::Result<(Self, Rib)> {
        let (ledger, (mut rib, mut fib)) = (Ledger::new(hardware.workers)?, Rib::new(hardware));
        let mut change =
            Change::new(&fib.settings, Some(fib.settings.next(config.clone(), hardware, &ledger)?), routes);
        while !rib.step(&mut fib, &mut change) {}
        let node = Self {
            mode,
            fib: Published::new(fib),
            ledger,
            counters: (0..hardware.workers).map(|_| Counters::default()).collect(),
            control_counters: Counters::default(),
            twin_counters: Counters::default(),
            mailbox: Mailbox::default(),
            reassembly: Reassembly::default(),
            cleared: Mutex::default(),
        };
        Ok((node, rib))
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

    /// Until all forward by the newest FIB.
    pub fn wait_for_workers(&self) {
        let started = Instant::now();
        while !self.fib.is_settled() && started.elapsed() < PATIENCE {
            // A busy worker takes microseconds, and an idle one may sleep for a millisecond.
            if started.elapsed() < Duration::from_micros(30) {
                std::hint::spin_loop()
            } else {
                thread::sleep(Duration::from_micros(50))
            }
        }
    }

    pub fn totals(&self, now: Nanos) -> Totals {
        let all = || self.counters.iter().chain([&self.control_counters, &self.twin_counters]);
        Totals {
            at: now,
            drops: Drop::ALL.iter().map(|reason| all().map(|counters| counters.drop(*reason).get()).sum()).collect(),
            events: Event::ALL.iter().map(|event| all().map(|counters| counters.event(*event).get()).sum()).collect(),
        }
    }

    /// Only notes what they read, since the workers write them and the metrics go on.
    pub fn clear_counters(&self, now: Nanos) {
        self.settings().tallies().for_each(|tally| tally.clear());
        *self.cleared.lock() = self.totals(now);
    }

    pub fn settings(&self) -> Arc<Settings> {
        self.fib.current().settings.clone()
    }
}
