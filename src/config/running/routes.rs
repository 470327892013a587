//! The applied routes, and which routes a change touches.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use hashbrown::HashMap;
use ipnet::IpNet;

use super::{Origin, RouteChange};
use crate::config::{
    Config, ConfigError, DEFAULT_TABLE, TableId, Target,
    route::{DEFAULT_DISTANCE, Objection, RouteKey, VrfRoutes, Way},
};

/// Those of one VRF.
#[derive(Default)]
pub struct Applied {
    pub all: BTreeMap<RouteKey, Arc<Way>>,
    /// With the number of routes that have each.
    ways: HashMap<Arc<Way>, usize>,
    /// Of all prefixes that it has had.
    lengths: BTreeSet<u8>,
}

/// What a request does to the applied routes of one VRF.
#[derive(Default)]
pub struct Update {
    pub set: VrfRoutes,
    /// In order. They are applied, and not in `set`.
    pub deleted: Vec<RouteKey>,
}

impl Applied {
    pub fn update(&mut self, Update { set, deleted }: Update) {
        let mut released: Vec<_> = deleted.iter().filter_map(|key| self.all.remove(key)).collect();
        self.lengths.extend(set.lengths);
        let is_large = set.all.len() > 100 + self.all.len() / 4;
        let routes = set.all.into_iter().map(|(key, way)| {
            let mut shared = self.ways.entry(way).or_insert_entry(0);
            *shared.get_mut() += 1;
            (key, shared.key().clone())
        });
        if is_large {
            // One by one and in order, they would leave the tree's nodes half empty.
            let mut routes: BTreeMap<_, _> = routes.collect();
            released.extend(self.all.iter().filter(|(key, _)| routes.contains_key(key)).map(|(_, way)| way.clone()));
            self.all.append(&mut routes);
        } else {
            released.extend(routes.filter_map(|(key, way)| self.all.insert(key, way)));
        }
        for way in released {
            self.ways.entry(way).and_replace_entry_with(|_, routes| Some(routes - 1).filter(|left| *left > 0));
        }
    }
}

/// The routes of one VRF: the file's, under the applied ones, under those of a request.
#[derive(Clone, Copy)]
pub struct Layers<'a> {
    pub file: Option<&'a VrfRoutes>,
    pub applied: Option<&'a Applied>,
    pub update: Option<&'a Update>,
}

impl<'a> Layers<'a> {
    pub fn get(self, key: RouteKey) -> Option<(Origin, &'a Arc<Way>)> {
        let is_deleted = || self.update.is_some_and(|update| update.deleted.binary_search(&key).is_ok());
        let applied = || self.applied?.all.get(&key).filter(|_| !is_deleted());
        match self.update.and_then(|update| update.set.get(key)).or_else(applied) {
            Some(way) => Some((Origin::Apply, way)),
            None => Some((Origin::File, self.file?.get(key)?)),
        }
    }

    /// The route to `prefix` with the lowest distance.
    pub fn best(self, prefix: IpNet) -> Option<&'a Way> {
        let listed = [self.file, self.update.map(|update| &update.set)].into_iter().flatten();
        let distances = RouteKey { prefix, distance: 0 }..=RouteKey { prefix, distance: u8::MAX };
        let applied =
            self.applied.into_iter().flat_map(|applied| applied.all.range(distances.clone()).map(|(key, _)| *key));
        let keys = listed.flat_map(|routes| routes.to(prefix).map(|(key, _)| *key)).chain(applied);
        self.get(keys.filter(|key| self.get(*key).is_some()).min()?).map(|(_, way)| &**way)
    }

    /// Without those of a request.
    pub fn all(self) -> Vec<(RouteKey, Arc<Way>)> {
        let applied = self.applied.into_iter().flat_map(|applied| &applied.all).map(|(key, way)| (*key, way.clone()));
        let mut all: Vec<_> = applied.chain(self.file.into_iter().flat_map(|file| file.all.iter().cloned())).collect();
        all.sort_by_key(|(key, _)| *key);
        all.dedup_by_key(|(key, _)| *key);
        all
    }

    pub fn is_empty(self) -> bool {
        let (set, deleted) = self.update.map_or((0, 0), |update| (update.set.all.len(), update.deleted.len()));
        self.file.is_none() && set == 0 && self.applied.map_or(0, |applied| applied.all.len()) == deleted
    }

    /// With those that are hidden or deleted.
    fn keys(self) -> impl Iterator<Item = RouteKey> {
        let file = self.file.into_iter().flat_map(|file| &file.all).map(|(key, _)| *key);
        file.chain(self.applied.into_iter().flat_map(|applied| applied.all.keys().copied()))
    }

    pub fn lengths(self) -> BTreeSet<u8> {
        let listed = [self.file, self.update.map(|update| &update.set)].into_iter().flatten().map(|it| &it.lengths);
        listed.chain(self.applied.map(|applied| &applied.lengths)).flatten().copied().collect()
    }

    /// Without those of a request.
    pub fn ways(self) -> impl Iterator<Item = &'a Arc<Way>> {
        let applied = self.applied.into_iter().flat_map(|applied| applied.ways.keys());
        self.file.into_iter().flat_map(|file| &file.ways).chain(applied)
    }
}

/// One VRF, before or after a change.
pub struct Side<'a> {
    routes: Layers<'a>,
    config: &'a Config,
    table: Option<TableId>,
    resolved: HashMap<*const Way, Result<Target, Objection>>,
}

impl<'a> Side<'a> {
    pub fn new(vrf: &str, routes: Layers<'a>, config: &'a Config) -> Self {
        Self { routes, config, table: config.tables.find(vrf).map(|id| id as TableId), resolved: HashMap::new() }
    }

    fn resolve(&mut self, way: &Arc<Way>) -> &Result<Target, Objection> {
        let resolve = || self.config.resolve(self.table.ok_or(("vrf", "its VRF is gone".into()))?, way);
        self.resolved.entry(Arc::as_ptr(way)).or_insert_with(resolve)
    }

    fn route(&mut self, key: RouteKey) -> Result<Option<(Origin, Target)>, String> {
        let is_left_out =
            || self.table == Some(DEFAULT_TABLE) && self.config.has_short_locator() && self.config.shadows(key.prefix);
        let Some((origin, way)) = self.routes.get(key).filter(|_| !is_left_out()) else { return Ok(None) };
        self.resolve(way).clone().map(|target| Some((origin, target))).map_err(|(_, why)| why)
    }
}

/// Adds what has changed in `vrf` to `changes`. Only a new file, or a way that now leads elsewhere,
/// has it look at more routes than the request names.
pub fn compare(
    vrf: &str,
    mut old: Side<'_>,
    mut new: Side<'_>,
    changes: &mut Vec<RouteChange>,
) -> Result<(), ConfigError> {
    let update = new.routes.update.into_iter();
    let mut keys: Vec<_> =
        update.flat_map(|it| it.set.all.iter().map(|(key, _)| key).chain(&it.deleted)).copied().collect();
    if old.routes.file.map(std::ptr::from_ref) != new.routes.file.map(std::ptr::from_ref) {
        keys.extend(old.routes.keys().chain(new.routes.keys()));
    } else if !std::ptr::eq(old.config, new.config)
        && (old.config.has_short_locator() || old.routes.ways().any(|way| old.resolve(way) != new.resolve(way)))
    {
        keys.extend(old.routes.keys());
    }
    keys.sort();
    keys.dedup();
    let Some(table) = new.table.or(old.table) else { return Ok(()) };
    for key in keys {
        let unfit = |why| ConfigError::new(format!("the route to {} would be left wrong: {why}", describe(vrf, key)));
        let (before, after) = (old.route(key).map_err(unfit)?, new.route(key).map_err(unfit)?);
        if before != after {
            changes.push(RouteChange { table, key, before, after });
        }
    }
    Ok(())
}

pub fn describe(vrf: &str, RouteKey { prefix, distance }: RouteKey) -> String {
    let vrf = if vrf == crate::config::DEFAULT_VRF { String::new() } else { format!(" in VRF {vrf}") };
    let distance = if distance == DEFAULT_DISTANCE { String::new() } else { format!(" at distance {distance}") };
    format!("{prefix}{vrf}{distance}")
}
