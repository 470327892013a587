use anyhow::Result;

use super::client::Client;
use crate::control::protocol::Request;

/// Print or change how much a running node logs
#[derive(clap::Args)]
pub struct LogLevel {
    /// off, error, warn, info, debug or trace; or several as in RUST_LOG, such as info,dpdk=debug
    level: Option<String>,
    #[command(flatten)]
    client: Client,
}

impl LogLevel {
    pub fn run(self) -> Result<()> {
        self.client.ask(&Request::LogLevel(self.level), None, |level: String| super::print(&level, false))
    }
}
