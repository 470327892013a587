//! `routes:`. Each is read as it is checked, so that a million of them are never held as written.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use indexmap::IndexMap;
use serde::Deserialize;

use super::{Result, at_most};
use crate::config::{
    ConfigError, limits,
    model::*,
    route::{DEFAULT_DISTANCE, DEFAULT_VRF, RouteKey, Routes, VrfRoutes, Way},
    schema,
    yaml::{Kind, Place},
};
use crate::wire::ip::Family;

/// Routes that are well formed, but not yet checked against the rest, by VRF.
pub struct Listed<'a>(BTreeMap<String, InVrf<'a>>);

#[derive(Default)]
struct InVrf<'a> {
    /// In order, and with their lines.
    all: Vec<(RouteKey, u32, Arc<Way>)>,
    /// Each with its first route.
    ways: IndexMap<Arc<Way>, Place<'a>>,
}

impl<'a> Listed<'a> {
    pub fn read(at: Option<Place<'a>>) -> Result<Self> {
        let mut vrfs = BTreeMap::<String, InVrf<'_>>::new();
        let Some(at) = at.filter(|at| at.kind() != Kind::Null) else { return Ok(Self(vrfs)) };
        if at.kind() != Kind::List {
            return Err(at.expected("a list, such as `[a, b]`"));
        }
        at_most(limits::ROUTES, at.items().count(), "routes", at)?;
        for at in at.items() {
            let (vrf, key, way) = Way::of(schema::Route::deserialize(at)?);
            if key.distance == 0 {
                return Err(at.key("distance").error("write a `distance` from 1 to 255; 0 is for connected routes"));
            }
            let InVrf { all, ways } = vrfs.entry(vrf).or_default();
            let way = ways.get_key_value(&way).map(|(known, _)| known.clone()).unwrap_or_else(|| {
                let way = Arc::new(way);
                ways.insert(way.clone(), at);
                way
            });
            all.push((key, at.line(), way));
        }
        vrfs.values_mut().for_each(|vrf| vrf.all.sort_unstable_by_key(|(key, line, _)| (*key, *line)));
        Ok(Self(vrfs))
    }

    /// Each with the first route that names it.
    pub fn vrfs(&self) -> impl Iterator<Item = (&str, Option<Place<'a>>)> {
        self.0.iter().map(|(name, vrf)| (name.as_str(), vrf.ways.first().map(|(_, at)| *at)))
    }

    /// Checks them against `config`, which has their VRFs.
    pub fn check(self, config: &Config, warnings: &mut Vec<ConfigError>) -> Result<Routes> {
        let check = |(name, InVrf { all, ways }): (String, InVrf<'_>)| {
            let table = config.tables.find(&name).expect("their VRFs were defined") as TableId;
            for (way, at) in &ways {
                // A controller's routes may all be on one line.
                let prefix = at.get("prefix").and_then(Place::text).filter(|_| at.is_applied());
                let which = || prefix.map(|prefix| format!(" (the route to {prefix})")).unwrap_or_default();
                let target = config.resolve(table, way).map_err(|(key, why)| at.key(key).error(why + &which()))?;
                if way.family == Family::V6 && opens_the_core(config, table, &target) {
                    warnings.push(at.key("via_vrf").error(format!(
                        "through this route, VRF `{name}` may reach the SIDs of other customers; write `node.blocks`, \
                         and mark its ports `outside`"
                    )));
                }
            }
            let (mut kept, mut last_line) = (Vec::<(RouteKey, _)>::with_capacity(all.len()), 0);
            for (key @ RouteKey { prefix, distance }, line, way) in all {
                let error = |message: String| ways[0].error_on(line, message);
                let is_shadowed = name == DEFAULT_VRF && config.shadows(prefix);
                let is_repeated = kept.last().is_some_and(|(last, _)| *last == key);
                let connected = config.index.connected.get(&(table, prefix)).filter(|_| distance == DEFAULT_DISTANCE);
                if is_shadowed {
                    warnings.push(error(format!("{prefix} is this node's own; the route is not used")));
                } else if is_repeated {
                    return Err(error(format!(
                        "{prefix} already has a route, from line {last_line}; for ECMP, list the next hops in one `via`, \
                         and for a backup, give a higher `distance`"
                    )));
                } else if let Some(port) = connected {
                    return Err(error(format!(
                        "{prefix} already has a route, as a subnet of port `{}`; for a backup, give a higher `distance`",
                        config.ports[usize::from(*port)].name
                    )));
                }
                if !is_repeated {
                    kept.push((key, way));
                    last_line = line;
                }
            }
            let mut lengths = BTreeSet::new();
            lengths.extend(kept.iter().map(|(key, _)| key.prefix.prefix_len()));
            Ok((name, VrfRoutes { all: kept, ways: ways.into_keys().collect(), lengths }))
        };
        self.0.into_iter().map(check).collect()
    }
}

fn opens_the_core(config: &Config, table: TableId, target: &Target) -> bool {
    let mut ports = config.tables[table.into()].ports.iter();
    let is_guarded = !config.node.blocks.is_empty() && ports.all(|port| config.ports[usize::from(*port)].outside);
    table != DEFAULT_TABLE && matches!(target, Target::Via(path) if path.table == DEFAULT_TABLE) && !is_guarded
}
