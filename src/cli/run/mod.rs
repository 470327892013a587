//! `srv6-relay run`.
//!
//! It may use `config`, `control`, `fib`, `node`, `ports`, `support` and `worker`.

mod systemd;

use std::{
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
        mpsc::Receiver,
    },
    thread,
    time::Duration,
};

use anyhow::{Context, Result, anyhow};
use hdrhistogram::Histogram;
use nix::{
    sched::{CpuSet, sched_setaffinity},
    unistd::Pid,
};
use signal_hook::{
    consts::{SIGHUP, SIGINT, SIGTERM},
    iterator::Signals,
};

use super::client::Client;
use crate::{
    config::{ConfigFile, Purpose, Running},
    control::{
        Changer, Control, Job, Shared, Task, metrics,
        report::{Percentiles, Report},
        socket::{self, Socket},
    },
    fib::Hardware,
    linux::Linux,
    node::{Mode, Node},
    ports::{
        devices::{Devices, Plan},
        dpdk::Eal,
    },
    support::{keys::Secret, memory, tally::Since, time::SECOND},
    worker::Worker,
};

const LAST_CHANCE: Duration = Duration::from_secs(15);

/// Forward until SIGINT, SIGTERM or the time is up, then print the counters
///
/// SIGHUP reloads the configuration.
#[derive(clap::Args)]
pub struct Run {
    /// The configuration file
    config: PathBuf,
    /// Stop after this time
    #[arg(long = "for", value_name = "SECONDS", value_parser = super::seconds)]
    duration: Option<Duration>,
    /// Print the counters as JSON
    #[arg(long)]
    json: bool,
    /// Also report how long bursts took, from receiving to sending
    #[arg(long)]
    latency: bool,
    #[command(flatten)]
    client: Client,
    /// More arguments for DPDK's EAL
    #[arg(last = true, value_name = "EAL ARGS")]
    eal: Vec<String>,
}

impl Run {
    pub fn run(self) -> Result<()> {
        let mut signals = Signals::new([SIGINT, SIGTERM, SIGHUP])?;
        let mut ending = Signals::new([SIGINT, SIGTERM])?;
        let (running, routes) = Running::start(ConfigFile::load(&self.config, Purpose::Devices)?);
        let (config, socket) = (running.config().clone(), self.listen()?);
        let metrics = metrics::Server::bind(config.metrics)?;
        let (plan, wanted) = Plan::new(&config, &self.eal)?;
        // DPDK's own threads stay on the CPUs that it finds the process on.
        pin(&plan.other_cpus)?;
        thread::spawn(move || ending.forever().next().inspect(|_| give_up_later()));
        let eal = Eal::start(&plan.eal_arguments)?;
        let devices = Devices::start(&eal, &plan, &config, wanted)?;
        let secret = Secret::random().map_err(|error| anyhow!("no random keys: {error}"))?;
        let hardware =
            Hardware { workers: plan.cores.len(), secret, devices: devices.facts(), unknown_neighbors: None };
        let (node, rib) = Node::new(&config, routes, &hardware, Mode::Live).context("no memory for a relay table")?;
        drop(config);
        memory::hand_back_free();
        let (shared, jobs) = Shared::new(node, rib, running)?;
        let shared = &Arc::new(shared);
        let (mut linux, settings) = (Linux::new(&shared.pump), shared.node.settings());
        linux.start(&settings)?;
        drop(settings);
        let mut control = Control::new(shared, &devices);
        socket.iter().try_for_each(|socket| socket.serve(shared.clone()))?;
        metrics.serve(shared)?;

        let changer = Changer { shared, devices: &devices, file: self.config.clone(), hardware, metrics, linux };
        let latency = self.forward(&eal, &plan.cores, &mut control, (changer, jobs), &mut signals)?;
        control.count_missed();
        let mut report =
            Report { burst_ns: self.latency.then(|| Percentiles::from(&latency)), ..shared.report(Since::Clear) };
        let leaked = devices.stop();
        if leaked > 0 {
            log::error!("{leaked} mbufs did not come back");
        }
        report.mbufs_leaked = Some(leaked);
        super::print(&report, self.json)
    }

    /// Only a socket that was asked for is worth stopping for.
    fn listen(&self) -> Result<Option<Socket>> {
        if let Some(path) = &self.client.socket {
            return Socket::bind(path).map(Some);
        }
        let (mut failures, taken) = (Vec::new(), socket::in_use());
        let socket = socket::default_paths().into_iter().find_map(|path| {
            let path = if taken.contains(&path) { socket::beside(&path) } else { path };
            let socket = Socket::bind(&path).map_err(|error| failures.push(format!("{error:#}"))).ok()?;
            if !taken.is_empty() {
                log::warn!("another node is running, so commands need --socket; this one has {}", path.display());
            }
            Some(socket)
        });
        if socket.is_none() {
            log::warn!("there is no control socket; give one with --socket ({})", failures.join("; "));
        }
        Ok(socket)
    }

    /// Runs the workers and the changer, with this thread as the control thread, until it is time to stop.
    fn forward(
        &self,
        eal: &Eal,
        cores: &[usize],
        control: &mut Control<'_, '_>,
        (changer, jobs): (Changer<'_, '_>, Receiver<Job>),
        signals: &mut Signals,
    ) -> Result<Histogram<u64>> {
        let (Changer { shared, devices, .. }, [stop, stop_changing]) = (&changer, &[false; 2].map(AtomicBool::new));
        let (shared, devices) = (*shared, *devices);
        let (epoch, settings) = (shared.epoch, shared.node.settings());
        let idle = settings.config.dpdk.idle;
        log::info!("{} is forwarding on CPUs {cores:?}", settings.config.node.name.as_deref().unwrap_or("the node"));
        drop(settings);
        thread::scope(|scope| {
            let start = |worker, core: usize| {
                scope.spawn(move || -> Result<_> {
                    let mut latency = histogram()?;
                    pin(&[core]).with_context(|| format!("CPU {core} is not available; change `dpdk.cores`"))?;
                    let _lcore = eal.register()?;
                    Worker::run(worker, epoch, idle, stop, self.latency.then_some(&mut latency));
                    Ok(latency)
                })
            };
            let worker = |number| Worker::new(&shared.node, number, &devices.handover, devices.pool());
            let threads: Vec<_> = cores.iter().enumerate().map(|(number, core)| start(worker(number), *core)).collect();
            scope.spawn(|| shared.pump.run(&shared.node, stop));
            let changer = scope.spawn(|| changer.run(jobs, stop_changing));
            systemd::say_ready();
            while self.duration.is_none_or(|duration| epoch.elapsed() < duration)
                && !threads.iter().any(|thread| thread.is_finished())
                && !changer.is_finished()
            {
                match signals.pending().next() {
                    // It logs how it went.
                    Some(SIGHUP) => _ = shared.submit(Task::Reload, false),
                    Some(_) => break,
                    None => {
                        eal.run_timers();
                        control.tick();
                    }
                }
            }
            give_up_later();
            shared.take_leave(|_| true);
            // A change that is under way needs the workers to finish.
            stop_changing.store(true, Relaxed);
            let changer = changer.join();
            stop.store(true, Relaxed);
            changer.map_err(|_| anyhow!("the changer died"))?;
            threads
                .into_iter()
                .try_fold(histogram()?, |all, thread| Ok(all + thread.join().map_err(|_| anyhow!("a worker died"))??))
        })
    }
}

/// Some drivers wait for their peer without end, and no signal gets them out.
fn give_up_later() {
    thread::spawn(|| {
        thread::sleep(LAST_CHANCE);
        log::error!("a device or a change keeps the node from stopping, so it ends without them");
        signal_hook::low_level::exit(1);
    });
}

fn histogram() -> Result<Histogram<u64>> {
    Ok(Histogram::new_with_max(10 * SECOND, 2)?)
}

fn pin(cpus: &[usize]) -> nix::Result<()> {
    let mut set = CpuSet::new();
    cpus.iter().try_for_each(|cpu| set.set(*cpu))?;
    sched_setaffinity(Pid::from_raw(0), &set)
}
