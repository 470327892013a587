use std::time::{Duration, Instant};

use anyhow::Result;

use super::client::Client;
use crate::{
    control::protocol::{Filter, Request},
    pipeline::Record,
};

/// Show what a running node does with the next packets that match
///
/// For a capture, use `replay --trace`.
#[derive(clap::Args)]
pub struct Trace {
    /// Stop after this many packets
    #[arg(long, short, value_name = "N", default_value_t = 10)]
    count: usize,
    /// Stop after this time
    #[arg(long = "for", value_name = "SECONDS", value_parser = super::seconds)]
    duration: Option<Duration>,
    #[command(flatten)]
    filter: Filter,
    /// Print a line of JSON for each packet
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    client: Client,
}

impl Trace {
    pub fn run(self) -> Result<()> {
        let deadline = self.duration.and_then(|duration| Instant::now().checked_add(duration));
        let request = Request::Trace { count: self.count, filter: self.filter };
        self.client.ask(&request, deadline, |record: Record| super::print(&record, self.json))
    }
}
