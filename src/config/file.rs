//! A configuration file that has been read and checked.

use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
    sync::{Arc, LazyLock},
};

use ipnet::IpNet;

use super::{
    Config, ConfigError, Learned, doubts, limits,
    remarks::Remarks,
    route::{DEFAULT_VRF, Routes},
    schema,
    shape::Shape,
    survey, tidy,
    validate::{self, Listed, loops},
    yaml::{Document, Place, Source},
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// `device` and `dpdk` do not matter.
    Replay,
    Devices,
}

/// A file, or standard input for `-`, up to just over the limit.
pub fn read_all(path: &Path) -> io::Result<Vec<u8>> {
    let most = limits::FILE_BYTES as u64 + 1;
    let input: Box<dyn Read> = if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut bytes = Vec::with_capacity(path.metadata().map_or(0, |file| file.len().min(most)) as usize + 1);
    input.take(most).read_to_end(&mut bytes).map(|_| bytes)
}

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
    pub fn load(path: &Path, purpose: Purpose) -> Result<Self, ConfigError> {
        let file = read_all(path).map_err(ConfigError::new).and_then(|bytes| Self::read(bytes, purpose));
        let mut file = file.map_err(|error| error.in_file(Some(path)))?;
        file.warnings = file.warnings.into_iter().map(|warning| warning.in_file(Some(path))).collect();
        file.warnings.iter().for_each(|warning| log::warn!("{warning}"));
        Ok(Self { path: Some(path.into()), ..file })
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, ConfigError> {
        Self::read(bytes.into(), Purpose::Replay)
    }

    pub(super) fn read(bytes: Vec<u8>, purpose: Purpose) -> Result<Self, ConfigError> {
        static SHAPE: LazyLock<Shape> = LazyLock::new(Shape::of::<schema::File>);
        let empty = || ConfigError::new("the file is empty; it needs at least `node.address` and `ports`").on_line(1);
        let (original, mut remarks) = (Document::parse(bytes, Source::File)?.ok_or_else(empty)?, Remarks::default());
        let mut document = tidy::tidy(original.root(), &SHAPE, &mut remarks)?;
        let listed = Listed::read(tidy::get(original.root(), "routes"), &mut remarks);
        let validate = |settings, root: Place<'_>| {
            let lists_vrfs = root.get("vrfs").is_some();
            let of_routes = listed.vrfs().filter(|_| !lists_vrfs);
            validate::validate(settings, root, lists_vrfs, of_routes, &Learned::default(), &Config::empty())
        };
        let Some((config, damage)) = survey::survey(&mut document, &mut remarks, validate) else {
            return Err(remarks.check().expect_err("the first thing that is wrong is always reported"));
        };
        let undeployable = config.undeployable.iter().filter(|_| purpose == Purpose::Devices);
        undeployable.filter(|it| !damage.explains_in(&document, it)).for_each(|it| remarks.refuse(it.clone()));
        let first_routes = listed.vrfs().filter_map(|(vrf, at)| Some((vrf.to_owned(), at?))).collect();
        let (root, routes) = (document.root(), listed.check(&config, &damage, &mut remarks));

        let default = routes.get(DEFAULT_VRF);
        let lengths = default.map(|routes| routes.lengths.clone()).unwrap_or_default();
        let route = |prefix: IpNet| default?.to(prefix).next().map(|(_, way)| &**way);
        if let Some(policy) = loops::find(&config, (0..config.policies.len()).collect(), lengths, route) {
            remarks
                .refuse(root.key("policies").key(&policy.name).key("segments").error(loops::complaint(&policy.name)));
        }
        remarks.check()?;
        doubts::doubts(&config, &routes, root, &first_routes, &mut remarks);

        let written = Document::map(|map| {
            let entries = root.entries().filter(|(key, _)| key.text() != Some("routes"));
            entries.for_each(|(key, value)| map.copy_entry(key, value));
        });
        Ok(Self {
            config: Arc::new(config),
            routes,
            written: Arc::new(written),
            path: None,
            warnings: remarks.into_warnings(),
        })
    }

    pub fn route_count(&self) -> usize {
        self.routes.values().map(|routes| routes.all.len()).sum()
    }
}
