use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use crate::{
    config::{ConfigFile, Purpose},
    ports::devices,
};

/// Validate a configuration, without root and without starting DPDK
#[derive(clap::Args)]
pub struct Check {
    /// The configuration file, or - for standard input
    config: PathBuf,
    /// Fail on warnings too
    #[arg(long)]
    strict: bool,
}

impl Check {
    pub fn run(self) -> Result<()> {
        let file = ConfigFile::load(&self.config, Purpose::Devices)?;
        devices::check(&file.config).with_context(|| self.config.display().to_string())?;
        ensure!(!self.strict || file.warnings.is_empty(), "{} has warnings", self.config.display());
        let (config, routes) = (&file.config, file.route_count());
        let (ports, policies, sids) = (config.ports.len(), config.policies.len(), config.sids.len());
        let file = self.config.display();
        super::print(
            &format!("{file} is valid (ports: {ports}, routes: {routes}, policies: {policies}, SIDs: {sids})"),
            false,
        )
    }
}
