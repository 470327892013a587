use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::summary::Reporting;
use crate::{config, control::protocol::Request};

/// Set and delete ports, VRFs, routes, policies, SIDs and bridges of a running node
///
/// The file has `set` and `delete`, in the words of the configuration. All of it is applied, or none.
/// What is set hides the file's entry of that name, and outlasts a reload but not a restart.
#[derive(clap::Args)]
pub struct Apply {
    /// YAML or JSON, or - for standard input
    file: PathBuf,
    /// Only say what would change
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    reporting: Reporting,
}

impl Apply {
    pub fn run(self) -> Result<()> {
        let text = read(&self.file).with_context(|| format!("cannot read {}", self.file.display()))?;
        let change = serde_json::value::to_raw_value(&text)?;
        let request = if self.dry_run { Request::ApplyDryRun(change) } else { Request::Apply(change) };
        self.reporting.ask(&request, (!self.dry_run).then_some(["applied", "applied, and nothing changed"]))
    }
}

fn read(file: &Path) -> Result<String> {
    Ok(config::decode(&config::read_all(file)?)?.into_owned())
}
