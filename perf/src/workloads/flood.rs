//! Data beside a flood on a second port.

use anyhow::Result;
use serde_json::json;

use super::mpps;
use crate::{
    bench::Bench,
    case::Case,
    report::{Report, median},
    traffic::*,
};

pub fn floods(bench: &Bench, report: &mut Report) -> Result<()> {
    let case = |name, flood| Case {
        frames: FLOOD_SOURCES,
        mappings: FLOOD_SOURCES,
        flood,
        ..Case::relay(name, json!({"arg_bits": FLOOD_ARG_BITS}), to_relay)
    };
    let [calm, expired, notified] = bench.compare([
        &case("calm", None),
        &case("expired", Some(Flood::Expired)),
        &case("notified", Some(Flood::Notifications)),
    ])?;
    for (name, samples) in [("expired packets", expired), ("notifications", notified)] {
        let share = median(samples.iter().map(|sample| sample.mpps / (sample.mpps + sample.flood_mpps)));
        let name = format!("data beside {:.0}% {name}", 100.0 * (1.0 - share));
        report.ratio(&name, mpps(&samples), "its share of the rate alone", share * mpps(&calm));
    }
    Ok(())
}
