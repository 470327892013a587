//! What a file would be refused for, and a change can bring about between entries that are each right.

use std::collections::BTreeSet;

use super::routes::{self, Layers};
use crate::{
    config::{
        Config, ConfigError, DEFAULT_TABLE, Name,
        prefixes::PrefixMap,
        route::{DEFAULT_DISTANCE, RouteKey, Way},
        validate::loops,
    },
    wire::ip::Family,
};

/// A port's subnet that also has a route.
pub fn subnets<'a>(config: &Config, routes: impl Fn(&str) -> Layers<'a>) -> Result<(), ConfigError> {
    for (&(table, prefix), &port) in &config.index.connected {
        let (vrf, key) = (&config.tables[table.into()].name, RouteKey { prefix, distance: DEFAULT_DISTANCE });
        if routes(vrf).get(key).is_some() && !(table == DEFAULT_TABLE && config.shadows(prefix)) {
            return Err(ConfigError::new(format!(
                "{} would be a subnet of port `{}`, and has a route; delete that, or give it a higher `distance`",
                routes::describe(vrf, key),
                config.ports[port.into()].name
            )));
        }
    }
    Ok(())
}

/// A policy that leads back into itself. Unless `config` is new, only the `default` table's update can have caused that.
pub fn loops(config: &Config, is_new: bool, default: Layers<'_>) -> Result<(), ConfigError> {
    let steered = |way: &Way| {
        way.policy.as_ref().filter(|_| way.family == Family::V6).and_then(|Name(name)| config.policies.find(name))
    };
    let set = default.update.into_iter().flat_map(|update| &update.set.ways);
    let mut starts: BTreeSet<_> = set.filter_map(|way| steered(way)).collect();

    let mut deleted = PrefixMap::default();
    let keys = default.update.into_iter().flat_map(|update| &update.deleted);
    keys.filter(|key| key.prefix.addr().is_ipv6()).for_each(|key| deleted.insert(key.prefix, ()));
    if is_new || !deleted.lengths.is_empty() {
        // Only a policy that something leads into can be in a loop.
        let bound = config.sids.iter().filter_map(|sid| Some(sid.policy()? as usize));
        let is_uncovered = |policy: &usize| {
            let mut firsts = config.policies[*policy].lists.iter().map(|list| std::net::IpAddr::V6(list.segments[0]));
            firsts.any(|first| deleted.covering(first.into()).next().is_some())
        };
        starts
            .extend(bound.chain(default.ways().filter_map(|way| steered(way))).filter(|it| is_new || is_uncovered(it)));
    }
    if starts.is_empty() {
        return Ok(());
    }
    let looped = loops::find(config, starts.into_iter().collect(), default.lengths(), |prefix| default.best(prefix));
    looped.map_or(Ok(()), |policy| Err(ConfigError::new(loops::complaint(&policy.name))))
}
