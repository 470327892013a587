use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::{
    config::{ConfigFile, Purpose},
    control::protocol::Filter,
    replay,
};

/// Push captures through the node, and write what each port sends
///
/// Needs no root, NIC or hugepages. The captures' timestamps are the clock, and the same input
/// gives the same output.
#[derive(clap::Args)]
pub struct Replay {
    /// The configuration file; its `device` and `dpdk` settings are ignored
    config: PathBuf,
    /// A capture for a port to receive, or - for standard input
    #[arg(long = "in", value_name = "PORT=FILE", required = true, num_args = 1.., value_parser = input)]
    inputs: Vec<String>,
    /// The folder for PORT.pcap of every port
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Print the counters as JSON
    #[arg(long)]
    json: bool,
    /// Stands in for the random keys of `run`
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Show what becomes of the first N packets that match
    #[arg(long, value_name = "N")]
    trace: Option<usize>,
    #[command(flatten)]
    filter: Filter,
}

fn input(text: &str) -> Result<String> {
    text.contains('=').then(|| text.to_owned()).context("write PORT=FILE")
}

impl Replay {
    pub fn run(self) -> Result<()> {
        let file = ConfigFile::load(&self.config, Purpose::Replay)?;
        let config = &file.config;
        let inputs = self.inputs.iter().map(|input| {
            // Both a port's name and a file's may hold `=`.
            let mut splits = input.match_indices('=').map(|(at, _)| (&input[..at], &input[at + 1..]));
            splits.find_map(|(port, file)| Some((config.device_named(port)?, PathBuf::from(file)))).with_context(|| {
                let ports: Vec<_> = config.devices().map(|(_, port)| port.name.as_str()).collect();
                format!("--in {input}: there is no such port; the ports are: {}", ports.join(", "))
            })
        });
        let inputs = inputs.collect::<Result<Vec<_>>>()?;
        let (tracer, records) = self.trace.map(|count| self.filter.tracer(config, count)).transpose()?.unzip();
        let mut report = replay::replay(file, &inputs, &self.out, self.seed, tracer)?;
        report.trace.extend(records.iter().flat_map(|records| records.try_iter()));
        super::print(&report, self.json)
    }
}
