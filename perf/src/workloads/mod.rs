//! What is measured, and what it is compared with.

mod basic;
mod flood;
mod relay;
mod tables;

use anyhow::Result;

use crate::{
    bench::Bench,
    programs::ours::Sample,
    report::{Report, median},
};

type Workload = fn(&Bench, &mut Report) -> Result<()>;

pub const ALL: [(&str, Workload); 18] = [
    ("transit", basic::transit),
    ("end", basic::end),
    ("b6", basic::b6),
    ("relay", basic::relay),
    ("encaps", basic::encaps),
    ("dt4", basic::dt4),
    ("usid", basic::usid),
    ("relay-b6", relay::against_b6),
    ("sizes", relay::sizes),
    ("mappings", relay::mappings),
    ("new-sources", relay::new_sources),
    ("workers", relay::workers),
    ("latency", relay::latency),
    ("routes6", tables::routes6),
    ("routes4", tables::routes4),
    ("sids", tables::sids),
    ("load", tables::load),
    ("floods", flood::floods),
];

fn mpps(samples: &[Sample]) -> f64 {
    median(samples.iter().map(|sample| sample.mpps))
}
