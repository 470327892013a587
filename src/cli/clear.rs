use anyhow::Result;

use super::client::Client;
use crate::control::protocol::{Clearable, Request};

/// Have a running node start its counters again, or forget what it has learned
#[derive(clap::Args)]
pub struct Clear {
    what: Clearable,
    #[command(flatten)]
    client: Client,
}

impl Clear {
    pub fn run(self) -> Result<()> {
        self.client.ask(&Request::Clear(self.what), None, |()| Ok(()))
    }
}
