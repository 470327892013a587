//! `routes:`. Each is read as it is checked, so that a million of them are never held as written.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, LazyLock},
};

use indexmap::IndexMap;

use super::vrfs;
use crate::config::{
    model::*,
    remarks::Remarks,
    route::{DEFAULT_DISTANCE, DEFAULT_VRF, RouteKey, Routes, VrfRoutes, Way},
    schema,
    shape::Shape,
    survey::Damage,
    tidy,
    yaml::Place,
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
    /// Leaves out those that are wrong.
    pub fn read(list: Option<Place<'a>>, remarks: &mut Remarks) -> Self {
        static SHAPE: LazyLock<Shape> = LazyLock::new(Shape::of::<schema::Route>);
        let mut vrfs = BTreeMap::<String, InVrf<'_>>::new();
        for at in list.into_iter().flat_map(tidy::items) {
            let route = tidy::read(at, &SHAPE, remarks).map(Way::of).and_then(|route| match route.1.distance {
                0 => Err(at.key("distance").error("write a `distance` from 1 to 255; 0 is for connected routes")),
                _ => Ok(route),
            });
            let Ok((vrf, key, way)) = route.map_err(|error| remarks.refuse(error)) else {
                if remarks.is_full() { break } else { continue }
            };
            let InVrf { all, ways } = vrfs.entry(vrf).or_default();
            let way = ways.get_key_value(&way).map(|(known, _)| known.clone()).unwrap_or_else(|| {
                let way = Arc::new(way);
                ways.insert(way.clone(), at);
                way
            });
            all.push((key, at.line(), way));
        }
        vrfs.values_mut().for_each(|vrf| vrf.all.sort_unstable_by_key(|(key, line, _)| (*key, *line)));
        Self(vrfs)
    }

    /// Each with the first route that names it.
    pub fn vrfs(&self) -> impl Iterator<Item = (&str, Option<Place<'a>>)> {
        self.0.iter().map(|(name, vrf)| (name.as_str(), vrf.ways.first().map(|(_, at)| *at)))
    }

    /// Checks them against `config`, which has suffered that `damage`.
    pub fn check(self, config: &Config, damage: &Damage, remarks: &mut Remarks) -> Routes {
        let check = |(name, InVrf { all, ways }): (String, InVrf<'_>)| {
            let Some(table) = config.tables.find(&name).map(|id| id as TableId) else {
                remarks.refuse(ways[0].key("vrf").error(vrfs::unlisted(&name, config)));
                return None;
            };
            for (way, at) in &ways {
                // A controller's routes may all be on one line.
                let prefix = at.get("prefix").and_then(Place::text).filter(|_| at.is_applied());
                let which = || prefix.map(|prefix| format!(" (the route to {prefix})")).unwrap_or_default();
                let target = match config.resolve(table, way) {
                    Ok(target) => target,
                    Err((key, why)) => {
                        let error = at.key(key).error(why + &which());
                        if !damage.explains(*at, key, &error) {
                            remarks.refuse(error);
                        }
                        continue;
                    }
                };
                if way.family == Family::V6 && opens_the_core(config, table, &target) {
                    remarks.warn(|| {
                        at.key("via_vrf").error(format!(
                        "through this route, VRF `{name}` may reach the SIDs of other customers; write `node.blocks`, \
                         and mark its ports `outside`"
                    ))
                    });
                }
            }
            let (mut kept, mut last_line) = (Vec::<(RouteKey, _)>::with_capacity(all.len()), 0);
            for (key @ RouteKey { prefix, distance }, line, way) in all {
                let error = |message: String| ways[0].error_on(line, message);
                let is_shadowed = name == DEFAULT_VRF && config.shadows(prefix);
                let is_repeated = kept.last().is_some_and(|(last, _)| *last == key);
                let connected = config.index.connected.get(&(table, prefix)).filter(|_| distance == DEFAULT_DISTANCE);
                if is_shadowed {
                    remarks.warn(|| error(format!("{prefix} is this node's own; the route is not used")));
                } else if is_repeated {
                    remarks.refuse(error(format!(
                        "{prefix} already has a route, from line {last_line}; for ECMP, list the next hops in one `via`, \
                         and for a backup, give a higher `distance`"
                    )));
                } else if let Some(port) = connected {
                    remarks.refuse(error(format!(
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
            Some((name, VrfRoutes { all: kept, ways: ways.into_keys().collect(), lengths }))
        };
        self.0.into_iter().filter_map(check).collect()
    }
}

fn opens_the_core(config: &Config, table: TableId, target: &Target) -> bool {
    let mut ports = config.tables[table.into()].ports.iter();
    let is_guarded = !config.node.blocks.is_empty() && ports.all(|port| config.ports[usize::from(*port)].outside);
    table != DEFAULT_TABLE && matches!(target, Target::Via(path) if path.table == DEFAULT_TABLE) && !is_guarded
}
