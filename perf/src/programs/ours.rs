//! srv6-relay.

use std::{
    process::Command,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::socket::Socket;
use crate::{
    bench::Bench,
    case::Case,
    counters::{self, count, sent},
    process::{PATIENCE, Process},
};

/// Time for the caches to fill again.
const SETTLE: Duration = Duration::from_millis(100);

pub struct Sample {
    /// Data packets sent.
    pub mpps: f64,
    pub flood_mpps: f64,
    pub bypassed_mpps: f64,
    pub resident_bytes: f64,
}

/// Runs a subcommand to its end.
pub fn command(bench: &Bench, arguments: &[&str]) -> Result<String> {
    Process::start("command", &bench.home, Command::new(&bench.binary).args(arguments))?.finish()
}

/// A node that is stopped between samples, because one with a long capture is slow to start.
pub struct Node<'a> {
    bench: &'a Bench,
    case: &'a Case,
    process: Process,
}

impl<'a> Node<'a> {
    pub fn start(bench: &'a Bench, case: &'a Case) -> Result<Self> {
        let node = Self::launch(bench, case, &[])?;
        node.process.signal("STOP")?;
        Ok(node)
    }

    fn launch(bench: &'a Bench, case: &'a Case, flags: &[&str]) -> Result<Self> {
        let binary = bench.before.as_ref().filter(|_| case.before).unwrap_or(&bench.binary);
        let mut run = Command::new(if case.has_namespace { "unshare".as_ref() } else { binary.as_os_str() });
        if case.has_namespace {
            let script = r#"ip link add veth0 up type veth peer veth1 && ip link set veth1 up && ip link set lo up && exec "$0" "$@""#;
            run.args(["--map-root-user", "--net", "sh", "-c", script]).arg(binary);
        }
        run.args(["run", &case.config_file(), "--json", "--socket", &socket(case)]).args(flags);
        let mut process = Process::start(&format!("node-{}", case.name), &bench.home, &mut run)?;
        // The first pass over the input fills the tables, and is not counted.
        let warm = |counters: &Value| count(counters, "/ports/in/rx") > case.frames as f64;
        process.wait_for(PATIENCE, |_| counters(bench, case).ok().filter(warm))?;
        Ok(Self { bench, case, process })
    }

    pub fn socket(&self) -> Socket {
        Socket(self.bench.home.join(socket(self.case)))
    }

    /// For a program in its network namespace.
    pub fn inside(&self, program: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.args([
            "--target",
            &self.process.id().to_string(),
            "--user",
            "--net",
            "--preserve-credentials",
            program,
        ]);
        command
    }

    pub fn set_veth_peer(&self, state: &str) -> Result<()> {
        ensure!(
            self.inside("ip").args(["link", "set", "veth1", state]).status()?.success(),
            "cannot set the veth {state}"
        );
        Ok(())
    }

    /// Lets it run for as long as `action` does.
    pub fn awake<T>(&self, action: impl FnOnce() -> Result<T>) -> Result<T> {
        self.process.signal("CONT")?;
        let outcome = action();
        self.process.signal("STOP").and(outcome)
    }

    pub fn sample(&self) -> Result<Sample> {
        self.sample_during(|_| Ok(()))
    }

    /// `disturb` runs beside the measurement, until it is told to stop.
    pub fn sample_during(&self, disturb: impl FnOnce(&AtomicBool) -> Result<()> + Send) -> Result<Sample> {
        let (stop, read) = (AtomicBool::new(false), |wait| {
            thread::sleep(wait);
            counters(self.bench, self.case)
        });
        let (before, after) = self.awake(|| {
            thread::scope(|scope| {
                let disturbing = scope.spawn(|| disturb(&stop));
                let (before, after) = (read(SETTLE), read(self.bench.duration));
                stop.store(true, Relaxed);
                disturbing.join().ok().context("a thread died")??;
                Ok((before?, after?))
            })
        })?;

        let growth = |pointer| count(&after, pointer) - count(&before, pointer);
        let rate = |pointer| growth(pointer) / growth("/seconds") / 1e6;
        Ok(Sample {
            mpps: (sent(self.case, &after) - sent(self.case, &before)) / growth("/seconds") / 1e6,
            flood_mpps: rate("/ports/flood/rx"),
            bypassed_mpps: rate("/events/relay-bypassed"),
            resident_bytes: self.process.resident_bytes()?,
        })
    }

    /// Ends the node, and checks the counters of its whole run.
    pub fn finish(self) -> Result<Value> {
        self.process.signal("CONT")?;
        self.process.signal("INT")?;
        let counters: Value = serde_json::from_str(&self.process.finish()?)?;
        counters::check(self.case, &counters).with_context(|| format!("{} ended with {counters}", self.case.name))?;
        Ok(counters)
    }
}

/// The counters of a run with `--latency`. It is never stopped, as that would count as a slow burst.
pub fn with_latency(bench: &Bench, case: &Case) -> Result<Value> {
    let node = Node::launch(bench, case, &["--latency"])?;
    thread::sleep(bench.duration * bench.rounds);
    node.finish()
}

fn socket(case: &Case) -> String {
    format!("{}.sock", case.name)
}

fn counters(bench: &Bench, case: &Case) -> Result<Value> {
    Ok(serde_json::from_str(&command(bench, &["show", "counters", "--json", "--socket", &socket(case)])?)?)
}

/// The seconds that `check` takes, and those of a `run` that stops at once.
pub fn load_times(bench: &Bench, case: &Case) -> Result<[f64; 2]> {
    let time = |arguments: &[&str]| {
        let start = Instant::now();
        command(bench, arguments).map(|_| start.elapsed().as_secs_f64())
    };
    let config = case.config_file();
    Ok([time(&["check", &config])?, time(&["run", &config, "--for", "0", "--socket", &socket(case)])?])
}
