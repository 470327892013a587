//! What is measured, and what it is compared with.

mod changes;
mod flood;
mod linux;
mod mixed;
mod relay;
mod single;
mod tables;

use anyhow::Result;

use crate::{
    bench::Bench,
    case::Case,
    kinds,
    programs::{
        ours::{Node, Sample},
        testpmd, vpp,
    },
    report::{Peers, Report, median},
};

type Workload = fn(&Bench, &mut Report) -> Result<()>;

pub const ALL: [(&str, Workload); 37] = [
    ("mixed-relay", |bench, report| mixed::measure(bench, report, "relay", &[kinds::relay])),
    ("mixed-all", |bench, report| mixed::measure(bench, report, "all", &kinds::EVERYDAY)),
    ("mixed-weighted", |bench, report| mixed::measure(bench, report, "weighted", &[kinds::weighted])),
    ("mixed-b6", |bench, report| mixed::measure(bench, report, "b6", &[kinds::b6])),
    ("mixed-encaps", |bench, report| mixed::measure(bench, report, "encaps", &[kinds::encaps])),
    ("mixed-dt4", |bench, report| mixed::measure(bench, report, "dt4", &[kinds::dt4])),
    ("mixed-vlan", |bench, report| mixed::measure(bench, report, "vlan", &[kinds::vlan])),
    ("mixed-dx2", |bench, report| mixed::measure(bench, report, "dx2", &[kinds::dx2])),
    ("mixed-end", |bench, report| mixed::measure(bench, report, "end", &[kinds::end])),
    ("mixed-usid", |bench, report| mixed::measure(bench, report, "usid", &[kinds::usid])),
    ("mixed-transit", |bench, report| mixed::measure(bench, report, "transit", &[kinds::transit])),
    ("mixed-sizes", mixed::other_sizes),
    ("unusual", mixed::unusual),
    ("transit", single::transit),
    ("end", single::end),
    ("b6", single::b6),
    ("relay", single::relay),
    ("encaps", single::encaps),
    ("dt4", single::dt4),
    ("usid", single::usid),
    ("relay-b6", relay::against_b6),
    ("sizes", relay::sizes),
    ("mappings", relay::mappings),
    ("idle-sids", relay::idle_sids),
    ("new-sources", relay::new_sources),
    ("workers", relay::workers),
    ("latency", relay::latency),
    ("routes6", tables::routes6),
    ("routes4", tables::routes4),
    ("sids", tables::sids),
    ("load", tables::load),
    ("changes", changes::million_routes),
    ("link-failure", changes::link_failure),
    ("linux", linux::cost),
    ("fpm", linux::vpn_routes),
    ("own-flood", linux::flood),
    ("floods", flood::floods),
];

fn mpps(samples: &[Sample]) -> f64 {
    median(samples.iter().map(|sample| sample.mpps))
}

fn resident_bytes(samples: &[Sample]) -> f64 {
    median(samples.iter().map(|sample| sample.resident_bytes))
}

fn beside_peers(bench: &Bench, case: Case) -> Result<Peers> {
    bench.prepare(&case)?;
    let (node, vpp) = (Node::start(bench, &case)?, bench.vpp.as_ref().zip(case.vpp.as_ref()));
    let (mut our_rates, mut vpp_rates, mut testpmd_rates) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..bench.rounds {
        testpmd_rates.push(testpmd::measure(bench, &case)?);
        our_rates.push(node.sample()?.mpps);
        if let Some((binary, setup)) = vpp {
            vpp_rates.push(vpp::measure(bench, binary, &case, setup)?);
        }
    }
    node.finish()?;
    let (ours, vpp, testpmd) = (median(our_rates), vpp.map(|_| median(vpp_rates)), median(testpmd_rates));
    Ok(Peers { name: case.name, ours, vpp, testpmd })
}

/// Measures a large table beside a small one, and on the other build if there is one.
fn against_few(
    bench: &Bench,
    report: &mut Report,
    names: [&'static str; 2],
    many: &Case,
    few: &Case,
) -> Result<[Vec<Sample>; 2]> {
    let samples = if bench.before.is_some() {
        let [many, few, before] =
            bench.compare([many, few, &Case { name: "before".into(), before: true, ..many.clone() }])?;
        report.ratio(names[0], mpps(&many), "the other build", mpps(&before));
        [many, few]
    } else {
        bench.compare([many, few])?
    };
    report.ratio(names[0], mpps(&samples[0]), names[1], mpps(&samples[1]));
    Ok(samples)
}
