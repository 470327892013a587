use anyhow::Result;

use super::summary::Reporting;
use crate::control::protocol::Request;

/// Have a running node reread its configuration, and say what changed
///
/// Fails, with the reason, if the node kept the old one.
#[derive(clap::Args)]
pub struct Reload {
    /// Only say what would change
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    reporting: Reporting,
}

impl Reload {
    pub fn run(self) -> Result<()> {
        let request = if self.dry_run { Request::ReloadDryRun } else { Request::Reload };
        self.reporting.ask(&request, (!self.dry_run).then_some(["reloaded"; 2]))
    }
}
