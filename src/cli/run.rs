use std::{
    path::PathBuf,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow};
use nix::{
    sched::{CpuSet, sched_setaffinity},
    unistd::Pid,
};
use signal_hook::{
    consts::{SIGHUP, SIGINT, SIGTERM},
    iterator::Signals,
};

use crate::{
    config::Config,
    control::{Control, devices::Plan, report::Report},
    dpdk::{Eal, Port},
    keys::Secret,
    node::{Mode, Node},
    tables::Hardware,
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
    #[arg(long = "for", value_name = "SECONDS", value_parser = seconds)]
    duration: Option<Duration>,
    /// Print the counters as JSON
    #[arg(long)]
    json: bool,
    /// More arguments for DPDK's EAL
    #[arg(last = true, value_name = "EAL ARGS")]
    eal: Vec<String>,
}

fn seconds(text: &str) -> Result<Duration> {
    Ok(Duration::try_from_secs_f64(text.parse()?)?)
}

impl Run {
    pub fn run(self) -> Result<()> {
        let mut signals = Signals::new([SIGINT, SIGTERM, SIGHUP])?;
        let config = Config::load(&self.config)?.deployable()?;
        let plan = Plan::new(&config, &self.eal)?;
        let eal = Eal::start(&plan.eal_arguments)?;
        let (mut report, leaked) = plan.with_ports(&eal, config, |config, ports, macs, pool| {
            log::info!("{} is forwarding on CPUs {:?}", config.node.name.as_deref().unwrap_or("the node"), plan.cores);
            let secret = Secret::random().map_err(|error| anyhow!("no random keys: {error}"))?;
            let (hardware, idle) = (Hardware { workers: plan.cores.len(), secret, reloads: 0, macs }, config.dpdk.idle);
            let node = Node::new(config, &hardware, Mode::Live).context("no memory for a relay table")?;
            let mut control = Control { node: &node, file: self.config.clone(), hardware };
            let (epoch, stop) = (Instant::now(), AtomicBool::new(false));
            thread::scope(|scope| {
                let threads: Vec<_> = (Worker::crew(&node, ports, pool).into_iter().zip(&plan.cores))
                    .map(|(worker, &core)| {
                        let (eal, stop) = (&eal, &stop);
                        scope.spawn(move || -> Result<()> {
                            pin(core).with_context(|| format!("CPU {core} is not available; change `dpdk.cores`"))?;
                            let _lcore = eal.register()?;
                            worker.run(epoch, idle, stop);
                            Ok(())
                        })
                    })
                    .collect();
                while self.duration.is_none_or(|duration| epoch.elapsed() < duration)
                    && !threads.iter().any(|thread| thread.is_finished())
                {
                    match signals.pending().next() {
                        Some(SIGHUP) => match control.reload() {
                            Ok(()) => log::info!("reloaded"),
                            Err(error) => log::error!("the old configuration stays: {error:#}"),
                        },
                        Some(_) => break,
                        None => thread::sleep(Duration::from_millis(10)),
                    }
                    node.snapshots.reclaim();
                }
                stop.store(true, Relaxed);
                threads.into_iter().try_for_each(|thread| thread.join().map_err(|_| anyhow!("a worker died"))?)
            })?;
            let missed: Vec<_> = ports.iter().map(Port::missed).collect();
            Ok(Report::new(&node, epoch.elapsed().as_secs_f64(), &missed))
        })?;
        report.mbufs_leaked = Some(leaked);
        super::print(&report, self.json)
    }
}

fn pin(core: usize) -> nix::Result<()> {
    let mut set = CpuSet::new();
    set.set(core)?;
    sched_setaffinity(Pid::from_raw(0), &set)
}
