use std::{
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};

use super::client::Client;
use crate::control::protocol::{Echo, Probe, Request};

/// Send echo requests from a running node: to an address in a VRF, or to a SID along a policy
#[derive(clap::Args)]
pub struct Ping {
    #[command(flatten)]
    probe: Probe,
    /// How many to send, one a second
    #[arg(long, short, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    count: u32,
    #[command(flatten)]
    client: Client,
}

impl Ping {
    pub fn run(self) -> Result<()> {
        let (mut replies, started, target) = (0, Instant::now(), self.probe.target);
        for sent in 0..self.count {
            thread::sleep(Duration::from_secs(sent.into()).saturating_sub(started.elapsed()));
            self.client.ask(
                &Request::Ping(self.probe.clone()),
                None,
                |Echo { source, from, error, milliseconds, .. }| {
                    replies += u32::from(from.is_some() && error.is_none());
                    let line = match (from, error) {
                        (Some(from), None) => format!("reply from {from} to {source} in {milliseconds:.2} ms"),
                        (Some(from), Some(error)) => format!("error from {from}: {error}"),
                        (None, _) => format!("no reply from {target} to {source}"),
                    };
                    super::print(&line, false)
                },
            )?;
        }
        ensure!(replies > 0, "{target} did not reply");
        super::print(&format!("{} sent, {replies} replies", self.count), false)
    }
}
