use anyhow::Result;

use super::summary::Reporting;
use crate::control::protocol::Request;

/// Shut or open a port of a running node
///
/// That outlasts a reload, but not a restart.
#[derive(clap::Args)]
pub struct Port {
    /// The port's name
    name: String,
    #[arg(value_parser = ["up", "down"])]
    state: String,
    #[command(flatten)]
    reporting: Reporting,
}

impl Port {
    pub fn run(self) -> Result<()> {
        let up = self.state == "up";
        self.reporting.ask(
            &Request::Port { name: self.name, up },
            Some(if up { ["opened", "it is open"] } else { ["shut", "it is shut"] }),
        )
    }
}
