//! srv6-relay.

use std::{process::Command, thread, time::Instant};

use anyhow::{Context, Result};
use serde_json::Value;

use crate::{
    bench::Bench,
    case::Case,
    process::{PATIENCE, Process},
    verify,
};

const SOCKET: [&str; 2] = ["--socket", "control.sock"];

pub struct Sample {
    /// Data packets sent.
    pub mpps: f64,
    pub flood_mpps: f64,
    pub bypassed_mpps: f64,
    pub resident_bytes: f64,
    /// The counters of the whole run.
    pub counters: Value,
}

/// Counters that are zero may be left out.
pub fn count(counters: &Value, pointer: &str) -> f64 {
    counters.pointer(pointer).and_then(Value::as_f64).unwrap_or(0.0)
}

/// Runs a subcommand to its end.
pub fn command(bench: &Bench, arguments: &[&str]) -> Result<String> {
    Process::start("command", &bench.home, Command::new(&bench.binary).args(arguments))?.finish()
}

fn counters(bench: &Bench) -> Result<Value> {
    Ok(serde_json::from_str(&command(bench, &["show", "counters", "--json", SOCKET[0], SOCKET[1]])?)?)
}

pub fn measure(bench: &Bench, case: &Case, flags: &[&str]) -> Result<Sample> {
    let mut run = Command::new(&bench.binary);
    // The time limit ends the node even if this process is killed.
    let limit = (bench.duration + 2 * PATIENCE).as_secs().to_string();
    run.args(["run", &case.config_file(), "--json", "--for", &limit]).args(SOCKET).args(flags);
    let mut node = Process::start("srv6-relay", &bench.home, &mut run)?;

    // The first pass over the input fills the tables, and is not counted.
    let warm = |counters: &Value| count(counters, "/ports/in/rx") > case.frames as f64;
    let before = node.wait_for(PATIENCE, |_| counters(bench).ok().filter(warm))?;
    thread::sleep(bench.duration);
    let after = counters(bench)?;
    let resident_bytes = node.resident_bytes()?;
    node.interrupt()?;
    let counters = serde_json::from_str(&node.finish()?)?;
    verify::counters(case, &counters).with_context(|| format!("{} ended with {counters}", case.name))?;

    let growth = |pointer| count(&after, pointer) - count(&before, pointer);
    let rate = |pointer| growth(pointer) / growth("/seconds") / 1e6;
    Ok(Sample {
        mpps: rate("/ports/out/tx"),
        flood_mpps: rate("/ports/flood/rx"),
        bypassed_mpps: rate("/events/relay-bypassed"),
        resident_bytes,
        counters,
    })
}

/// The seconds that `check` takes, and those of a `run` that stops at once.
pub fn load_times(bench: &Bench, case: &Case) -> Result<[f64; 2]> {
    let time = |arguments: &[&str]| {
        let start = Instant::now();
        command(bench, arguments).map(|_| start.elapsed().as_secs_f64())
    };
    let config = case.config_file();
    Ok([time(&["check", &config])?, time(&["run", &config, "--for", "0", SOCKET[0], SOCKET[1]])?])
}
