use std::time::{Duration, Instant};

use anyhow::Result;
use serde_json::{Map, Value};

use super::{client::Client, table};
use crate::control::protocol::Request;

/// Print what happens to the links, neighbours, policies and SIDs of a running node, and its reloads
#[derive(clap::Args)]
pub struct Watch {
    /// Stop after this time
    #[arg(long = "for", value_name = "SECONDS", value_parser = super::seconds)]
    duration: Option<Duration>,
    /// Print a line of JSON for each event
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    client: Client,
}

impl Watch {
    pub fn run(self) -> Result<()> {
        let deadline = self.duration.and_then(|duration| Instant::now().checked_add(duration));
        self.client.ask(&Request::Watch, deadline, |event: Map<String, Value>| {
            let words =
                || table::cells(&event, 4).into_iter().filter(|cell| !cell.is_empty()).collect::<Vec<_>>().join(" ");
            super::print(&if self.json { serde_json::to_string(&event)? } else { words() }, false)
        })
    }
}
