//! All that a running node does beside forwarding.

mod clients;
pub mod metrics;
mod neighbors;
mod ping;
pub mod protocol;
mod reload;
pub mod report;
mod show;
pub mod socket;
mod watchdog;

use std::{
    path::PathBuf,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        mpsc::{self, Receiver, Sender},
    },
    time::{Duration, Instant},
};

use anyhow::{Context, Result};

use self::{neighbors::Neighbors, report::Report};
use crate::{
    config::{Config, NextHop},
    fib::{Hardware, Writer},
    node::Node,
    pipeline::Drop,
    ports::devices::Devices,
    support::time::{self, Nanos, SECOND},
    wire::ethernet::Mac,
};

/// How long a packet may wait before its neighbour is asked for.
const TICK: Duration = Duration::from_millis(8);
/// Links, and the neighbours' timers.
const SURVEY: Nanos = SECOND / 10;

/// What the threads that serve clients can reach.
pub struct Shared {
    pub node: Node,
    /// The clock counts from here.
    pub epoch: Instant,
    status: Mutex<Status>,
    /// Asks the control thread for a reload, with where to send the outcome.
    reloads: Sender<Sender<Result<()>>>,
}

/// What only the control thread can find out, as of its last survey.
#[derive(Default)]
struct Status {
    links: Vec<bool>,
    missed: Vec<u64>,
    neighbors: Vec<(NextHop, Option<Mac>, &'static str)>,
}

impl Shared {
    /// Without a control thread.
    #[cfg(feature = "fuzzing")]
    pub fn detached(node: Node) -> Self {
        let status = Status { links: vec![true; node.settings().config.ports.len()], ..Status::default() };
        Self { node, epoch: Instant::now(), status: status.into(), reloads: mpsc::channel().0 }
    }

    fn now(&self) -> Nanos {
        self.epoch.elapsed().as_nanos() as Nanos
    }

    fn status(&self) -> MutexGuard<'_, Status> {
        self.status.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn report(&self) -> Report {
        let missed = self.status().missed.clone();
        Report::new(&self.node, time::seconds(self.now()), &missed)
    }
}

/// The one thread that changes the FIB.
pub struct Control<'a> {
    pub shared: Arc<Shared>,
    devices: &'a Devices<'a>,
    file: PathBuf,
    hardware: Hardware,
    writer: Writer,
    neighbors: Neighbors,
    links: Vec<bool>,
    reloads: Receiver<Sender<Result<()>>>,
    next_survey: Nanos,
    watchdog: watchdog::Watchdog,
}

impl<'a> Control<'a> {
    pub fn new(node: Node, writer: Writer, devices: &'a Devices<'a>, file: PathBuf, hardware: Hardware) -> Self {
        let ((sender, reloads), mut neighbors) = (mpsc::channel(), Neighbors::default());
        neighbors.follow(&node.settings().config, writer.next_hops());
        let links = vec![true; node.settings().config.ports.len()];
        let shared = Arc::new(Shared { node, epoch: Instant::now(), status: Mutex::default(), reloads: sender });
        let mut control = Self {
            shared,
            devices,
            file,
            hardware,
            writer,
            neighbors,
            links,
            reloads,
            next_survey: 0,
            watchdog: Default::default(),
        };
        control.survey();
        control
    }

    /// Does what is due, after a short wait.
    pub fn tick(&mut self) {
        if let Ok(outcome) = self.reloads.recv_timeout(TICK) {
            _ = outcome.send(self.reload());
        }
        let (shared, now) = (self.shared.clone(), self.shared.now());
        let (node, fib) = (&shared.node, shared.node.fib.current());
        let (heard, unresolved) = (&node.mailbox.heard, &node.mailbox.unresolved);
        for (port, message) in std::iter::from_fn(|| heard.pop()).take(heard.capacity()) {
            self.neighbors.hear(&fib, port, message, now);
        }
        for held in std::iter::from_fn(|| unresolved.pop()).take(unresolved.capacity()) {
            self.neighbors.hold(&fib, held, now);
        }
        drop(fib);
        if now >= self.next_survey {
            self.survey();
            if let Some(worker) = self.watchdog.survey(&node.counters) {
                // No exit handlers: they would block on what the worker is stuck on. A restart needs no clean-up.
                log::error!("worker {worker} is stuck, and its queues are not served");
                signal_hook::low_level::exit(1);
            }
        }
        let changes = std::mem::take(&mut self.neighbors.changes);
        if !changes.is_empty() {
            node.fib.change(|fib| changes.into_iter().for_each(|(hop, mac)| self.writer.set_neighbor(fib, hop, mac)));
        }
        let refused = self.neighbors.errands.drain(..).filter_map(|errand| node.mailbox.errands.push(errand).err());
        let lost =
            refused.filter(|errand| errand.carries_a_packet()).count() + std::mem::take(&mut self.neighbors.lost);
        node.control_counters.drop(Drop::NoNeighbor).add(lost);
        node.fib.reclaim();
    }

    pub fn survey(&mut self) {
        let (node, now, mut changed) = (&self.shared.node, self.shared.now(), Vec::new());
        for ((port, id), was_up) in node.settings().config.ports.iter().zip(0..).zip(&mut self.links) {
            let up = self.devices.link_up(port.parent.map_or(id, |(device, _)| device));
            if std::mem::replace(was_up, up) != up {
                log::info!("port `{}`: the link is {}", port.name, if up { "up" } else { "down" });
                changed.push((id, up));
                if up {
                    self.neighbors.link_came_up(id);
                }
            }
        }
        if !changed.is_empty() {
            node.fib.change(|fib| changed.into_iter().for_each(|(port, up)| self.writer.set_link(fib, port, up)));
        }
        self.neighbors.tick(&node.fib.current(), &self.links, now);
        *self.shared.status() =
            Status { links: self.links.clone(), missed: self.devices.missed(), neighbors: self.neighbors.states() };
        self.next_survey = now + SURVEY;
    }

    /// Rereads the file. On an error the node goes on as it was.
    pub fn reload(&mut self) -> Result<()> {
        let old = self.shared.node.fib.current();
        self.hardware.reloads += 1;
        let build = || -> Result<_> {
            let config = Config::load(&self.file)?.deployable()?;
            reload::check(old.config(), &config)?;
            Writer::build(config, &self.hardware, &self.shared.node.ledger, Some(&old))
                .context("no memory for a relay table")
        };
        let (mut writer, mut fib) =
            build().context("the old configuration stays").inspect_err(|error| log::error!("{error:#}"))?;
        self.neighbors.follow(fib.config(), writer.next_hops());
        self.links.iter().zip(0..).filter(|(up, _)| !**up).for_each(|(_, port)| writer.set_link(&mut fib, port, false));
        self.neighbors.learned().for_each(|(hop, mac)| writer.set_neighbor(&mut fib, hop, Some(mac)));
        self.writer = writer;
        self.shared.node.fib.publish(fib);
        self.next_survey = 0;
        log::info!("reloaded {}", self.file.display());
        Ok(())
    }
}
