use anyhow::Result;

use super::client::Client;
use crate::control::protocol::Request;

/// Have a running node reread its configuration
///
/// Fails, with the reason, if the node kept the old one.
#[derive(clap::Args)]
pub struct Reload {
    #[command(flatten)]
    client: Client,
}

impl Reload {
    pub fn run(self) -> Result<()> {
        self.client.ask(&Request::Reload, None, |()| Ok(()))?;
        super::print(&"reloaded", false)
    }
}
