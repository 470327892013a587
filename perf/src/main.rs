//! Measures srv6-relay on virtual ports, beside testpmd and VPP.

mod bench;
mod case;
mod chart;
mod compare;
mod counters;
mod kinds;
mod mix;
mod nic;
mod process;
mod programs;
mod random;
mod report;
mod traffic;
mod verify;
mod workloads;

use std::{fs, path::PathBuf, process::ExitCode};

use anyhow::{Result, ensure};
use clap::Parser;

use crate::{bench::Bench, report::Report};

/// Measure srv6-relay on virtual ports, beside testpmd and VPP
#[derive(Parser)]
struct Options {
    /// The workloads to run [default: all]
    #[arg(value_parser = workloads::ALL.map(|(name, _)| name))]
    workloads: Vec<String>,
    /// The srv6-relay executable
    #[arg(long, default_value = "target/release/srv6-relay")]
    binary: PathBuf,
    /// Another build of it, to compare the large tables with
    #[arg(long)]
    before: Option<PathBuf>,
    /// A vpp executable that finds its DPDK plugin; it needs hugepages
    #[arg(long)]
    vpp: Option<PathBuf>,
    /// How many measurements each median is taken of
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// The length of one measurement; testpmd's is rounded up to whole seconds
    #[arg(long, default_value_t = 1.0)]
    seconds: f64,
    /// The folder for the results
    #[arg(long, default_value = "target/perf")]
    out: PathBuf,
    /// Measure nothing, and write the captures for a traffic generator
    #[arg(long)]
    nic_captures: bool,
}

fn main() -> Result<ExitCode> {
    let options = Options::parse();
    ensure!((0.1..=3600.0).contains(&options.seconds), "--seconds must be from 0.1 to 3600");
    fs::create_dir_all(&options.out)?;
    if options.nic_captures {
        nic::write_captures(&options.out);
        return Ok(ExitCode::SUCCESS);
    }

    let bench = Bench::new(&options)?;
    let mut report = Report::default();
    for (name, workload) in workloads::ALL {
        if options.workloads.is_empty() || options.workloads.iter().any(|wanted| wanted == name) {
            eprintln!("measuring {name}");
            if let Err(error) = workload(&bench, &mut report) {
                eprintln!("{name} failed: {error:#}");
                report.failed.push(name);
            }
        }
    }

    print!("{}", report.markdown());
    fs::write(options.out.join("results.md"), report.markdown())?;
    fs::write(options.out.join("results.json"), format!("{:#}\n", report.json()))?;
    if !report.mixed.is_empty() {
        fs::write(options.out.join("chart.svg"), chart::svg(&report.mixed))?;
    }
    Ok(if report.failed.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
