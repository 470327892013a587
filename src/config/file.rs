//! A configuration file that has been read and checked.

use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
    sync::Arc,
};

use ipnet::IpNet;

use super::{
    Config, ConfigError, Learned, limits,
    route::{DEFAULT_VRF, Routes},
    validate::{self, Listed, loops},
    yaml::{Document, Source},
};

#[derive(Debug)]
pub struct ConfigFile {
    pub config: Arc<Config>,
    pub(super) routes: Routes,
    /// All but the routes, to be checked again with what is applied on top.
    pub(super) written: Arc<Document>,
    pub(super) path: Option<PathBuf>,
    pub warnings: Vec<ConfigError>,
}

impl ConfigFile {
    pub fn load(path: &Path) -> Result<Self, ConfigError> {
        let mut bytes = Vec::new();
        let read = File::open(path).and_then(|open| open.take(limits::FILE_BYTES as u64 + 1).read_to_end(&mut bytes));
        let file = read.map_err(ConfigError::new).and_then(|_| Self::parse(&bytes));
        let mut file = file.map_err(|error| error.in_file(Some(path)))?;
        file.warnings = file.warnings.into_iter().map(|warning| warning.in_file(Some(path))).collect();
        file.warnings.iter().for_each(|warning| log::warn!("{warning}"));
        Ok(Self { path: Some(path.into()), ..file })
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, ConfigError> {
        let empty = || ConfigError::new("the file is empty; it needs at least `node.address` and `ports`").on_line(1);
        let document = Document::parse(bytes, Source::File)?.ok_or_else(empty)?;
        let (root, mut warnings) = (document.root(), Vec::new());
        let (settings, listed) = (serde::Deserialize::deserialize(root)?, Listed::read(root.get("routes"))?);
        let config = validate::validate(
            settings,
            root,
            root.get("vrfs").is_some(),
            listed.vrfs(),
            &Learned::default(),
            &Config::empty(),
        )?;
        warnings.extend(unnumbered_vrfs(&config).map(|message| root.key("linux").error(message)));
        let routes = listed.check(&config, &mut warnings)?;

        let default = routes.get(DEFAULT_VRF);
        let lengths = default.map(|routes| routes.lengths.clone()).unwrap_or_default();
        let route = |prefix: IpNet| default?.to(prefix).next().map(|(_, way)| &**way);
        if let Some(policy) = loops::find(&config, (0..config.policies.len()).collect(), lengths, route) {
            return Err(root.key("policies").key(&policy.name).key("segments").error(loops::complaint(&policy.name)));
        }

        let written = Document::map(|map| {
            let entries = root.entries().filter(|(key, _)| key.text() != Some("routes"));
            entries.for_each(|(key, value)| map.copy_entry(key, value));
        });
        Ok(Self { config: Arc::new(config), routes, written: Arc::new(written), path: None, warnings })
    }

    /// Refuses what only matters with real devices, and so not to a replay.
    pub fn deployable(self) -> Result<Self, ConfigError> {
        self.config.undeployable.clone().map_or(Ok(()), |error| Err(error.in_file(self.path.as_deref())))?;
        Ok(self)
    }

    pub fn route_count(&self) -> usize {
        self.routes.values().map(|routes| routes.all.len()).sum()
    }
}

fn unnumbered_vrfs(config: &Config) -> impl Iterator<Item = String> {
    let is_wanted =
        |table: &super::Table| table.ports.iter().any(|port| config.ports[usize::from(*port)].tap.is_some());
    let tables = config
        .tables
        .iter()
        .filter(move |table| table.name != DEFAULT_VRF && table.number.is_none() && is_wanted(table));
    tables.map(|table| {
        format!("VRF `{0}` has no twins and learns no routes; write `vrfs: {{{0}: {{table: N}}}}`", table.name)
    })
}
