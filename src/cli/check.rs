use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::{config::ConfigFile, ports::devices};

/// Validate a configuration, without root and without starting DPDK
#[derive(clap::Args)]
pub struct Check {
    /// The configuration file
    config: PathBuf,
}

impl Check {
    pub fn run(self) -> Result<()> {
        let file = ConfigFile::load(&self.config)?.deployable()?;
        devices::check(&file.config).with_context(|| self.config.display().to_string())?;
        let (config, routes) = (&file.config, file.route_count());
        let (ports, policies, sids) = (config.ports.len(), config.policies.len(), config.sids.len());
        let file = self.config.display();
        super::print(
            &format!("{file} is valid (ports: {ports}, routes: {routes}, policies: {policies}, SIDs: {sids})"),
            false,
        )
    }
}
