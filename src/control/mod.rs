//! All that a running node does beside forwarding.
//!
//! The control thread serves links and neighbours. The changer carries out `apply` and `reload`, one
//! at a time, and starts again the devices that fail. It also takes what Linux has learned. Each client
//! has a thread. They take turns at the `Router`, each for a moment.
//!
//! It may use `support`, `wire`, `config`, `fib`, `rib`, `pipeline`, `ports`, `node` and `linux`.

mod announcer;
mod capture;
mod changer;
mod clear;
mod clients;
mod events;
pub mod metrics;
mod neighbors;
#[cfg(feature = "fuzzing")]
mod offline;
mod ping;
pub mod protocol;
#[cfg(test)]
mod references;
pub mod report;
mod router;
mod show;
pub mod socket;
mod watchdog;

use std::{
    io,
    sync::{
        atomic::{AtomicU64, Ordering::Relaxed},
        mpsc::{self, Receiver, Sender},
    },
    time::{Duration, Instant, SystemTime},
};

use nix::sys::eventfd::{EfdFlags, EventFd};
use parking_lot::{FairMutex, Mutex, RwLock};

pub use self::changer::{Changer, Job, Task};
use self::{events::Events, report::Report, router::Router, watchdog::Watchdog};
use crate::{
    config::Running,
    linux::{Pump, Status},
    node::Node,
    ports::devices::Devices,
    rib::Rib,
    support::{
        tally::Since,
        time::{self, Nanos, SECOND},
    },
};

/// How long a failed link, or a packet that lacks a neighbour, may go unnoticed.
const TICK: Duration = Duration::from_millis(5);
/// Of the workers and the devices.
const SURVEY: Nanos = SECOND / 10;

/// What all those threads can reach.
pub struct Shared {
    pub node: Node,
    /// The clock counts from here.
    pub epoch: Instant,
    router: FairMutex<Router>,
    /// Only the changer writes it.
    running: RwLock<Running>,
    events: Events,
    jobs: Sender<Job>,
    /// Wakes the changer.
    bell: EventFd,
    pub pump: Pump,
    /// As the changer last saw it.
    linux: Mutex<Option<Status>>,
    reloads: Mutex<Reloads>,
    /// Free, and in all, as of the last survey.
    buffers: [AtomicU64; 2],
}

#[derive(Clone, Copy, Default)]
struct Reloads {
    done: u64,
    failed: u64,
    has_last_failed: bool,
}

impl Shared {
    /// With what the changer is to do.
    pub fn new(node: Node, rib: Rib, running: Running) -> io::Result<(Self, Receiver<Job>)> {
        let (jobs, queue) = mpsc::channel();
        let (router, events) = (Router::new(rib).into(), Events::default());
        let (bell, pump) = (EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?, Pump::new()?);
        let shared = Self {
            node,
            epoch: Instant::now(),
            router,
            running: running.into(),
            events,
            jobs,
            bell,
            pump,
            linux: None.into(),
            reloads: Mutex::default(),
            buffers: Default::default(),
        };
        // That also makes the twin, which would otherwise cost the first change a whole copy.
        shared.change(&mut shared.router.lock(), |_, _| ());
        Ok((shared, queue))
    }

    fn now(&self) -> Nanos {
        self.epoch.elapsed().as_nanos() as Nanos
    }

    /// `epoch` on the wall clock.
    fn wall_epoch(&self) -> SystemTime {
        SystemTime::now() - self.epoch.elapsed()
    }

    pub fn report(&self, since: Since) -> Report {
        let busy_seconds = self.node.counters.iter().map(|worker| time::seconds(worker.busy.get())).collect();
        Report { busy_seconds, ..Report::new(&self.node, self.now(), since) }
    }

    fn linux_status(&self) -> Option<Status> {
        Some(Status { to_linux: self.pump.delivered(), ..self.linux.lock().clone()? })
    }

    /// The outcome comes later, unless the node stops first.
    pub fn submit(&self, task: Task, is_dry_run: bool) -> Receiver<anyhow::Result<crate::config::Summary>> {
        let (outcome, receiver) = mpsc::channel();
        _ = self.jobs.send(Job { task, is_dry_run, outcome });
        _ = self.bell.write(1);
        receiver
    }
}

/// The control thread.
pub struct Control<'a, 'eal> {
    shared: &'a Shared,
    devices: &'a Devices<'eal>,
    next_survey: Nanos,
    watchdog: Watchdog,
}

impl<'a, 'eal> Control<'a, 'eal> {
    pub fn new(shared: &'a Shared, devices: &'a Devices<'eal>) -> Self {
        shared.follow_links(devices);
        Self { shared, devices, next_survey: 0, watchdog: Watchdog::default() }
    }

    /// Does what is due, and waits a moment.
    pub fn tick(&mut self) {
        let Self { shared, devices, .. } = *self;
        shared.follow_links(devices);
        shared.serve_neighbors();
        shared.tidy();
        if shared.now() >= self.next_survey {
            self.next_survey = shared.now() + SURVEY;
            devices.survey(shared.now());
            self.count_missed();
            shared.buffers.iter().zip(devices.buffers()).for_each(|(known, count)| known.store(count, Relaxed));
            if let Some(worker) = self.watchdog.survey(&shared.node.counters) {
                // No exit handlers: they would block on what the worker is stuck on. A restart needs no clean-up.
                log::error!("worker {worker} is stuck, and its queues are not served");
                signal_hook::low_level::exit(1);
            }
            shared.node.fib.reclaim();
        }
        std::thread::sleep(TICK);
    }

    pub fn count_missed(&self) {
        let (node, settings) = (&self.shared.node, self.shared.node.settings());
        for (port, losses) in self.devices.take_losses() {
            // No worker writes these lines.
            settings.ports.get(usize::from(port)).inspect(|port| {
                node.ledger.sheet(0).add(port.missed.id, losses.missed as usize, losses.no_buffer as usize)
            });
        }
    }
}
