//! The relay with larger packets, more state and more workers.

use anyhow::{Result, ensure};
use serde_json::json;

use super::{against_few, mpps, resident_bytes, single::b6_case};
use crate::{
    bench::Bench,
    case::Case,
    programs::ours,
    random::shuffled,
    report::{Report, median},
    traffic::*,
};

const MILLION: usize = 1_000_000;

fn plain() -> Case {
    Case::relay("relay", json!({}), to_relay)
}

/// Always a million frames, since a long capture slows the pcap driver itself.
fn many_sources(name: &str, sources: usize, max_entries: usize) -> Case {
    let order = shuffled(MILLION);
    let settings = json!({"max_entries": max_entries, "when_full": "evict"});
    Case {
        frames: MILLION,
        mappings: sources.min(max_entries),
        overflows: sources > max_entries,
        ..Case::relay(name, settings, move |n| to_relay(order[n] % sources))
    }
}

fn million() -> Case {
    many_sources("million", MILLION, 1 << 20)
}

/// Each source is evicted long before it comes round again, so every packet is from a new one.
fn churn() -> Case {
    many_sources("churn", MILLION, 65_536)
}

pub fn against_b6(bench: &Bench, report: &mut Report) -> Result<()> {
    let [relay, b6] = bench.compare([&plain(), &b6_case()])?;
    report.ratio("relay", mpps(&relay), "b6", mpps(&b6));
    Ok(())
}

pub fn sizes(bench: &Bench, report: &mut Report) -> Result<()> {
    let mixed = Case::relay("imix", json!({}), |n| through(&[RELAY, FAR], n, imix(n)));
    let large = Case::relay("large", json!({}), |n| through(&[RELAY, FAR], n, 1500 - TUNNEL_HEADERS));
    let samples = bench.compare([&mixed, &large])?;
    for ((name, case), samples) in [("relay, IMIX", mixed), ("relay, 1,500 bytes", large)].iter().zip(samples) {
        let bytes: usize = (0..case.frames).map(|n| (case.packet)(n).len()).sum();
        let bits_each = 8.0 * bytes as f64 / case.frames as f64;
        report.figure(name, mpps(&samples), "Mpps");
        report.figure(&format!("{name}, IP received"), mpps(&samples) * bits_each / 1e3, "Gb/s");
    }
    Ok(())
}

pub fn mappings(bench: &Bench, report: &mut Report) -> Result<()> {
    // The small table is also configured small, so that memory set aside in advance counts.
    let few = many_sources("few", FLOWS, 2 * FLOWS);
    let [many, few] = against_few(bench, report, ["1,000,000 mappings", "1,024 mappings"], &million(), &few)?;
    let each = (resident_bytes(&many) - resident_bytes(&few)) / (MILLION - FLOWS) as f64;
    report.figure("memory for a mapping", each, "bytes");
    Ok(())
}

pub fn idle_sids(bench: &Bench, report: &mut Report) -> Result<()> {
    let mut case = Case { name: "idle".into(), ..plain() };
    case.sids.extend((0..10_000).map(|n| relay_sid(&format!("5f00:0:3:{:x}::", 0x1000 + n), "core")));
    let [many, one] = bench.compare([&case, &plain()])?;
    report.figure("memory for 10,000 idle relay SIDs", (resident_bytes(&many) - resident_bytes(&one)) / 1e6, "MB");
    Ok(())
}

pub fn new_sources(bench: &Bench, report: &mut Report) -> Result<()> {
    let [samples] = bench.compare([&churn()])?;
    let mapped = median(samples.iter().map(|sample| sample.mpps - sample.bypassed_mpps));
    report.figure("new sources", mapped, "million/s");
    Ok(())
}

pub fn workers(bench: &Bench, report: &mut Report) -> Result<()> {
    if bench.cpus.len() < 2 {
        eprintln!("skipped: it needs two CPUs");
        return Ok(());
    }
    let [two, one] = bench.compare([&Case { name: "workers".into(), workers: 2, ..plain() }, &plain()])?;
    report.ratio("two workers", mpps(&two), "one worker", mpps(&one));
    Ok(())
}

/// Runs of their own, as reading the clock costs speed. They include the time in which the table fills.
pub fn latency(bench: &Bench, report: &mut Report) -> Result<()> {
    if !ours::command(bench, &["run", "--help"])?.contains("--latency") {
        eprintln!("skipped: this srv6-relay has no `run --latency`");
        return Ok(());
    }
    for (name, case) in [("relay", plain()), ("1,000,000 mappings", million()), ("new sources", churn())] {
        bench.prepare(&case)?;
        let burst_ns = ours::with_latency(bench, &case)?["burst_ns"].take();
        ensure!(burst_ns.is_object(), "the counters have no burst_ns");
        report.latencies.push((name, burst_ns));
    }
    Ok(())
}
