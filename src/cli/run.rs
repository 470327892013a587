use std::{
    net::TcpListener,
    path::PathBuf,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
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
    config::Config,
    control::{
        Control, metrics,
        report::{Percentiles, Report},
        socket::{self, Socket},
    },
    fib::Hardware,
    node::{Mode, Node},
    ports::{
        devices::{Devices, Plan},
        dpdk::Eal,
    },
    support::{keys::Secret, time::SECOND},
    worker::Worker,
};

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
        let config = Config::load(&self.config)?.deployable()?;
        let socket = self.listen()?;
        let metrics = config
            .metrics
            .map(|address| TcpListener::bind(address).with_context(|| format!("cannot serve metrics on {address}")))
            .transpose()?;
        let plan = Plan::new(&config, &self.eal)?;
        let eal = Eal::start(&plan.eal_arguments)?;
        let (mut report, leaked) = plan.with_ports(&eal, config, |config, devices| {
            let secret = Secret::random().map_err(|error| anyhow!("no random keys: {error}"))?;
            let hardware = Hardware {
                workers: plan.cores.len(),
                secret,
                reloads: 0,
                macs: devices.macs.clone(),
                unknown_neighbors: None,
            };
            let (node, writer) = Node::new(config, &hardware, Mode::Live).context("no memory for a relay table")?;
            let mut control = Control::new(node, writer, devices, self.config.clone(), hardware);
            socket.iter().try_for_each(|socket| socket.serve(control.shared.clone()))?;
            metrics.into_iter().try_for_each(|listener| metrics::serve(listener, control.shared.clone()))?;
            let latency = self.forward(&eal, &plan.cores, devices, &mut control, &mut signals)?;
            control.survey();
            Ok(Report { burst_ns: self.latency.then(|| Percentiles::from(&latency)), ..control.shared.report() })
        })?;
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
        let mut failures = Vec::new();
        let socket = socket::default_paths()
            .iter()
            .find_map(|path| Socket::bind(path).map_err(|error| failures.push(format!("{error:#}"))).ok());
        if socket.is_none() {
            log::warn!("there is no control socket; give one with --socket ({})", failures.join("; "));
        }
        Ok(socket)
    }

    /// Runs the workers, with this thread as the control thread, until it is time to stop.
    fn forward(
        &self,
        eal: &Eal,
        cores: &[usize],
        devices: &Devices<'_>,
        control: &mut Control<'_>,
        signals: &mut Signals,
    ) -> Result<Histogram<u64>> {
        let (shared, stop) = (control.shared.clone(), &AtomicBool::new(false));
        let (epoch, settings) = (shared.epoch, shared.node.settings());
        let idle = settings.config.dpdk.idle;
        log::info!("{} is forwarding on CPUs {cores:?}", settings.config.node.name.as_deref().unwrap_or("the node"));
        drop(settings);
        thread::scope(|scope| {
            let start = |worker, core: usize| {
                scope.spawn(move || -> Result<_> {
                    let mut latency = histogram()?;
                    pin(core).with_context(|| format!("CPU {core} is not available; change `dpdk.cores`"))?;
                    let _lcore = eal.register()?;
                    Worker::run(worker, epoch, idle, stop, self.latency.then_some(&mut latency));
                    Ok(latency)
                })
            };
            let threads: Vec<_> = Worker::crew(&shared.node, &devices.ports, devices.pool)
                .into_iter()
                .zip(cores)
                .map(|(worker, core)| start(worker, *core))
                .collect();
            while self.duration.is_none_or(|duration| epoch.elapsed() < duration)
                && !threads.iter().any(|thread| thread.is_finished())
            {
                match signals.pending().next() {
                    // It logs how it went.
                    Some(SIGHUP) => _ = control.reload(),
                    Some(_) => break,
                    None => control.tick(),
                }
            }
            stop.store(true, Relaxed);
            threads
                .into_iter()
                .try_fold(histogram()?, |all, thread| Ok(all + thread.join().map_err(|_| anyhow!("a worker died"))??))
        })
    }
}

fn histogram() -> Result<Histogram<u64>> {
    Ok(Histogram::new_with_max(10 * SECOND, 2)?)
}

fn pin(core: usize) -> nix::Result<()> {
    let mut set = CpuSet::new();
    set.set(core)?;
    sched_setaffinity(Pid::from_raw(0), &set)
}
