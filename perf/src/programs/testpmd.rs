//! dpdk-testpmd. It only rewrites MAC addresses, so it is the ceiling of this input and output.

use std::process::Command;

use anyhow::Result;

use crate::{
    bench::Bench,
    case::Case,
    process::{PATIENCE, Process, proc_field},
    report::median,
    traffic::UPLINKS,
};

pub fn measure(bench: &Bench, case: &Case) -> Result<f64> {
    let hugepages = proc_field("meminfo", "HugePages_Free:")?.parse::<u32>()? >= 100;
    let memory: &[&str] = if hugepages { &["--in-memory"] } else { &["--no-huge", "--no-shconf", "-m", "256"] };
    let mut command = Command::new("dpdk-testpmd");
    command
        .args(["--lcores", &format!("0@{},1@{}", bench.cpus[0], bench.cores(1)[0]), "--no-pci"])
        .args(memory)
        .args(["--vdev", &case.input_device(), "--vdev", UPLINKS[0].device, "--"])
        .args(["--forward-mode=mac", "--no-flush-rx", "--total-num-mbufs=8192", "--stats-period=1"]);
    let periods = bench.duration.as_secs_f64().ceil() as usize;
    Process::start("testpmd", &bench.home, &mut command)?.wait_for(bench.duration + PATIENCE, |testpmd| {
        let rates = rates(&testpmd.output());
        (rates.len() >= periods).then(|| median(rates) / 1e6)
    })
}

/// The input port, and every port in the first report, sent nothing.
fn rates(output: &str) -> Vec<f64> {
    let rate = |rest: &str| rest.split_once("Tx-bps")?.0.trim().parse().ok();
    output.split("Tx-pps:").skip(1).filter_map(rate).filter(|rate| *rate > 0.0).collect()
}
