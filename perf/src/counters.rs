//! Reads a node's counters, and checks that they add up.

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::{case::Case, traffic::*};

/// Counters that are zero may be left out.
pub fn count(counters: &Value, pointer: &str) -> f64 {
    counters.pointer(pointer).and_then(Value::as_f64).unwrap_or(0.0)
}

/// The data packets that have left.
pub fn sent(case: &Case, counters: &Value) -> f64 {
    case.outputs().iter().map(|(port, _)| count(counters, &format!("/ports/{port}/tx"))).sum()
}

/// Every packet of a run was sent, or dropped for the reason that its workload intends.
pub fn check(case: &Case, counters: &Value) -> Result<()> {
    let count = |pointer: &str| count(counters, pointer);
    // What Linux sends on its twins leaves by the same ports.
    let surplus = sent(case, counters) - count("/ports/in/rx");
    ensure!((0.0..=count("/events/from-linux")).contains(&surplus), "data was lost");
    ensure!(counters["mbufs_leaked"] == 0, "mbufs were leaked");
    ensure!(count("/mappings") == case.mappings as f64, "there should be {} mappings", case.mappings);
    ensure!(case.overflows || count("/events/relay-bypassed") == 0.0, "packets bypassed the relay");

    ensure!(count("/events/flooded") <= 2.0 * case.stations as f64, "the stations were not learned");

    let (intended, relayed) = match case.flood {
        None => (0.0, 0.0),
        Some(Flood::Expired) => (count("/drops/hop-limit-exceeded"), 0.0),
        Some(Flood::Notifications) => {
            // Notifications can be ahead of the data only in the first pass.
            let early = count("/drops/relay-unknown-arg");
            ensure!(early <= FLOOD_SOURCES as f64, "notifications missed their entries");
            (early + count("/drops/relay-rate-limited"), count("/ports/back/tx"))
        }
    };
    let dropped: f64 = counters["drops"].as_object().context("no drops")?.values().filter_map(Value::as_f64).sum();
    let dropped = dropped - case.stations as f64;
    ensure!(dropped == intended, "there are unexpected drops");
    ensure!(dropped + relayed == count("/ports/flood/rx"), "the flood does not add up");
    ensure!(case.flood.is_none() || count("/ports/back/tx") > 0.0, "the flood was never answered");
    Ok(())
}
