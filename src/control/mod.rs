//! All that a running node does beside forwarding.

pub mod devices;
mod reload;
pub mod report;

use std::{path::PathBuf, sync::Arc};

use anyhow::{Context, Result};

use crate::{
    config::Config,
    node::Node,
    tables::{Adjacencies, Hardware, Snapshot, Tables},
};

/// The one writer of snapshots.
pub struct Control<'a> {
    pub node: &'a Node,
    pub file: PathBuf,
    pub hardware: Hardware,
}

impl Control<'_> {
    /// Rereads the file. On an error the node goes on as it was.
    pub fn reload(&mut self) -> Result<()> {
        let (old, config) = (self.node.tables(), Config::load(&self.file)?.deployable()?);
        reload::check(&old.config, &config)?;
        self.hardware.reloads += 1;
        let tables = Arc::new(Tables::new(config, &self.hardware, Some(&old)).context("no memory for a relay table")?);
        self.node.snapshots.publish(Snapshot { adjacencies: Adjacencies::new(&tables, None), tables });
        Ok(())
    }
}
