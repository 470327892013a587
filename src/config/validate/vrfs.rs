//! `vrfs:`, and the VRFs that exist because something names them.

use indexmap::IndexMap;

use super::{Result, Validator, at_most, name, text};
use crate::config::{ConfigError, Is, Name, limits, model::*, route::DEFAULT_VRF, schema, unknown, yaml::Place};

pub fn unlisted(vrf: &str, config: &Config) -> String {
    format!("{}, or add it to `vrfs`", unknown("VRF", vrf, &config.tables).trim_end_matches('?'))
}

impl Validator<'_> {
    pub(super) fn vrfs(&mut self, vrfs: IndexMap<String, schema::Vrf>, at: Place<'_>) -> Result<()> {
        self.add_table(DEFAULT_VRF).map_err(|why| at.error(why))?;
        at_most(limits::VRFS, vrfs.len(), "VRFs", at)?;
        let mut numbers = std::collections::HashMap::new();
        for ((vrf, settings), (key, at)) in vrfs.into_iter().zip(at.entries()) {
            let id = self.add_table(&name(&vrf, key)?).map_err(|why| at.error(why))?;
            if let Some(other) = settings.table.and_then(|number| numbers.insert(number, vrf)) {
                return Err(at
                    .key("table")
                    .error(format!("VRF `{other}` already has this `table`; give each its own")));
            }
            let table = &mut self.config.tables[id];
            (table.number, table.description) = (settings.table, text(settings.description));
        }
        Ok(())
    }

    pub(super) fn table(&mut self, vrf: Option<&Is<Name>>, at: Place<'_>) -> Result<TableId> {
        let name = vrf.map_or(DEFAULT_VRF, |Is(Name(name))| name);
        self.named_table(name).map(|id| id as TableId).map_err(|why| at.key("vrf").error(why))
    }

    /// For a VRF that routes name, the first of them `at` that place.
    pub(super) fn table_of_routes(&mut self, name: &str, at: Option<Place<'_>>) -> Result<()> {
        if self.config.tables.find(name).is_none() {
            let id = self.named_table(name).map_err(|why| match at {
                Some(at) => at.error_on(at.key("vrf").line(), why),
                None => ConfigError::new(format!("routes still use it: {why}")),
            })?;
            self.config.tables[id].only_for_routes = true;
        }
        Ok(())
    }

    fn named_table(&mut self, name: &str) -> std::result::Result<usize, String> {
        match self.config.tables.find(name) {
            None if self.config.lists_vrfs => Err(unlisted(name, &self.config)),
            _ => self.add_table(name),
        }
    }

    fn add_table(&mut self, name: &str) -> std::result::Result<usize, String> {
        let tables = &mut self.config.tables;
        if let Some(id) = tables.find(name) {
            return Ok(id);
        }
        let id = tables.define(name.into(), &self.previous.tables);
        if id > limits::VRFS {
            return Err(limits::exceeded(limits::VRFS, id, "VRFs"));
        }
        tables.put(id, Table { name: name.into(), ..Table::default() });
        Ok(id)
    }
}
