//! Carries out reloads, `apply` and `port`, one at a time: all of one, or none of it.
//!
//! All that can fail comes first: checking, opening devices, taking memory. The RIB then takes the
//! change in steps, between which links, neighbours and `show` get their turn.
//!
//! It may use `config`, `control::metrics`, `control::show`, `fib`, `linux`, `ports`, `rib` and `support`.

mod follow;

use std::{
    os::fd::AsFd,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
        mpsc::{Receiver, Sender},
    },
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use serde_json::json;

use super::{Shared, metrics::Server, show};
use crate::{
    config::{Config, ConfigFile, Plan, Purpose, Request, Summary, Word, schema::word},
    fib::{Hardware, Settings},
    linux::{self, Linux},
    ports::devices::Devices,
    rib::Change,
    support::memory,
};

/// A new next hop that is there has answered by then. For one that has not, the change does not wait.
const RESOLUTION: Duration = Duration::from_millis(100);
/// After a change of more routes than this, or a tenth as many other entries, memory is worth handing back.
const LARGE: usize = 10_000;
/// The longest that it waits before it looks at the devices again.
const IDLE_MILLISECONDS: u8 = 20;

pub enum Task {
    Reload,
    Apply(Box<Request>),
    Port { name: String, up: bool },
}

pub struct Job {
    pub task: Task,
    pub is_dry_run: bool,
    pub outcome: Sender<Result<Summary>>,
}

pub struct Changer<'a, 'eal> {
    pub shared: &'a Arc<Shared>,
    pub devices: &'a Devices<'eal>,
    pub file: PathBuf,
    pub hardware: Hardware,
    pub metrics: Server,
    pub linux: Linux<'a>,
}

impl Changer<'_, '_> {
    pub fn run(mut self, jobs: Receiver<Job>, stop: &AtomicBool) {
        let mut followed = follow::Followed::default();
        while !stop.load(Relaxed) {
            self.follow_devices();
            self.follow_linux(&mut followed);
            let Ok(Job { task, is_dry_run, outcome }) = jobs.try_recv() else {
                linux::wait([self.linux.files(), vec![self.shared.bell.as_fd()]].concat(), IDLE_MILLISECONDS);
                _ = self.shared.bell.read();
                continue;
            };
            let (kind, name) = match &task {
                Task::Reload => ("reload", self.file.display().to_string()),
                Task::Apply(_) | Task::Port { .. } => ("apply", String::new()),
            };
            let is_reload = matches!(task, Task::Reload);
            let mut result = self.plan(task).and_then(|plan| self.carry_out(plan, is_dry_run));
            if is_reload {
                result = result.context(if is_dry_run { "a reload would fail" } else { "the old configuration stays" });
            }
            if is_reload && !is_dry_run {
                let reloads = &mut *self.shared.reloads.lock();
                reloads.has_last_failed = result.is_err();
                *(if result.is_ok() { &mut reloads.done } else { &mut reloads.failed }) += 1;
            }
            match &result {
                _ if is_dry_run => {}
                Ok(summary) => {
                    is_reload.then(|| log::info!("reloaded {name}"));
                    self.shared.events.announce(kind, &name, "done", || json!({"routes": summary.routes}));
                }
                Err(error) if is_reload => {
                    log::error!("{error:#}");
                    self.shared.events.announce(kind, &name, "failed", || json!({"error": format!("{error:#}")}));
                }
                Err(_) => {}
            }
            let is_large =
                result.as_ref().is_ok_and(|summary| summary.routes.total() + 10 * summary.changes.len() > LARGE);
            _ = outcome.send(result);
            if is_reload || is_large {
                memory::hand_back_free();
            }
        }
    }

    fn plan(&self, task: Task) -> Result<Plan> {
        let running = self.shared.running.read();
        Ok(match task {
            Task::Reload if self.file.as_os_str() == "-" => anyhow::bail!("it came from standard input"),
            Task::Reload => running.reload(ConfigFile::load(&self.file, Purpose::Devices)?)?,
            Task::Apply(request) => running.apply(&request)?,
            Task::Port { name, up } => running.switch(&name, up)?,
        })
    }

    fn carry_out(&mut self, mut plan: Plan, is_dry_run: bool) -> Result<Summary> {
        let (shared, old, config) = (&**self.shared, self.shared.node.settings(), plan.config().clone());
        let (mut summary, is_new) = (std::mem::take(&mut plan.summary), !Arc::ptr_eq(&old.config, &config));
        if is_dry_run {
            return if is_new { self.devices.check(&config).map(|_| summary) } else { Ok(summary) };
        }
        let started = Instant::now();
        drop(old);
        let change = self.enact(plan)?;
        if is_new {
            self.announce(&summary, &config);
        }
        summary.seconds = started.elapsed().as_secs_f64();
        let (started, is_moving) = (Instant::now(), || shared.inspect(|rib, fib| rib.is_moving(fib)));
        while change.has_moved_a_route() && is_moving() && started.elapsed() < RESOLUTION {
            thread::sleep(Duration::from_millis(1));
        }
        Ok(summary)
    }

    fn enact(&mut self, mut plan: Plan) -> Result<Change> {
        let (shared, old, config) = (self.shared, self.shared.node.settings(), plan.config().clone());
        let is_new = !Arc::ptr_eq(&old.config, &config);
        let new = is_new.then(|| self.prepare(&old, &config)).transpose()?;
        let mut routes = std::mem::take(&mut plan.routes);
        routes.append(&mut self.linux.changes(&config));
        let mut change = Change::new(&old, new, routes);
        drop(old);
        self.take_steps(&mut change);
        shared.running.write().commit(plan);
        if is_new {
            self.devices.close_others(&config, u32::MAX, &|| self.stop_using());
            // The FIB's other copy lets go of what was deleted.
            shared.change(&mut shared.router.lock(), |_, _| ());
        }
        Ok(change)
    }

    fn take_steps(&self, change: &mut Change) {
        let shared = self.shared;
        if let Some(new) = change.next_settings() {
            let is_gone = |port| !new.config.is_open(port) || new.config.ports[usize::from(port)].circuit.is_some();
            shared.take_leave(is_gone);
        }
        loop {
            let mut router = shared.router.lock();
            // A new device comes up together with its port and its routes.
            let carriers = change.next_settings().map(|new| router.changed_carriers(self.devices, new));
            let is_done = shared.change(&mut router, |rib, fib| {
                carriers.inspect(|carriers| rib.learn(fib, carriers, &[]));
                rib.step(fib, change)
            });
            drop(router);
            shared.node.wait_for_workers();
            if is_done {
                break;
            }
        }
    }

    /// Gets devices, sockets and memory ready for `config`, or leaves them as they were.
    fn prepare(&mut self, old: &Settings, config: &Arc<Config>) -> Result<Settings> {
        let wanted = self.devices.check(config)?;
        let attempt = || {
            self.linux.prepare(&old.config, config)?;
            self.metrics.move_to(config.metrics, self.shared)?;
            self.devices.open(config, wanted, old.generation + 1, &|| self.stop_using())?;
            self.hardware.devices = self.devices.facts();
            old.next(config.clone(), &self.hardware, &self.shared.node.ledger)
                .context("no memory for a relay or MAC table")
        };
        let outcome = attempt();
        if outcome.is_err() {
            self.linux.abandon();
            self.devices.close_others(&old.config, old.generation, &|| self.stop_using());
            let reopen = |wanted| self.devices.open(&old.config, wanted, old.generation, &|| self.stop_using());
            let restored = [
                self.devices.check(&old.config).and_then(reopen),
                self.metrics.move_to(old.config.metrics, self.shared),
            ];
            restored
                .into_iter()
                .filter_map(Result::err)
                .for_each(|error| log::error!("after a failed change: {error:#}"));
        }
        self.shared.follow_links(self.devices);
        outcome
    }

    /// Moves the traffic off devices that are about to close.
    fn stop_using(&self) {
        self.shared.follow_links(self.devices);
        self.shared.node.wait_for_workers();
    }

    fn announce(&self, summary: &Summary, config: &Config) {
        for change in summary.changes.iter().filter(|change| change.kind != "route") {
            // A controller learns the whole SID from its event (draft-liu, 5.3).
            let sid = || config.sids.named(&ipnet::Ipv6Net::parse(&change.name).filter(|_| change.kind == "sid")?);
            let more = || sid().map_or(json!({}), |sid| json!({"setting": show::sid_setting(sid, config)}));
            self.shared.events.announce(&change.kind, &change.name, &word(change.change), more);
        }
    }
}
