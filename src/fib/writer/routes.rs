//! The tries of the routing tables.

use std::{collections::HashSet, net::IpAddr};

use ipnet::IpNet;

use super::{Sources, Writer};
use crate::{
    config::{Config, DEFAULT_TABLE, TableId, Target},
    fib::{Action, Fib, Kind, Sid, Table, table::SHORTEST_IN_MAIN_TRIE, trie::Entry},
    wire::ip::Family,
};

impl Writer {
    pub(super) fn add_tables(&mut self, fib: &mut Fib, sources: Sources<'_>, paths: &[Action]) {
        let old = sources.old(|old| old.config().tables.iter().map(|table| &table.name).zip(&old.tables[..]));
        let mut entries = vec![[Vec::<Entry>::new(), Vec::new()]; sources.config.tables.len()];
        for (table, prefix, action) in all_entries(sources.config, &fib.sids, paths) {
            entries[usize::from(table)][Family::of(prefix.addr()) as usize].push((prefix.into(), action));
        }
        for ((table, families), id) in sources.config.tables.iter().zip(entries).zip(0..) {
            let [ipv4, ipv6] = families.map(|mut entries| {
                // Of equal prefixes, the first wins.
                entries.sort_by_key(|(prefix, _)| *prefix);
                entries.dedup_by_key(|(prefix, _)| *prefix);
                let short: Vec<_> = entries.extract_if(.., |(prefix, _)| prefix.len < SHORTEST_IN_MAIN_TRIE).collect();
                self.trie.wide_root = id == u32::from(DEFAULT_TABLE);
                let main = self.trie.build(&mut fib.trie, &entries, Action::new(Kind::Short, id));
                self.trie.wide_root = false;
                (main, self.trie.build(&mut fib.trie, &short, Action::NO_ROUTE))
            });
            let limits = old.get(&table.name).map(|old| old.limits.clone()).unwrap_or_default();
            fib.tables.append([Table { roots: [ipv4.0, ipv6.0], short_roots: [ipv4.1, ipv6.1], limits }]);
        }
    }
}

/// In order of precedence.
fn all_entries(config: &Config, records: &[Sid], paths: &[Action]) -> impl Iterator<Item = (TableId, IpNet, Action)> {
    let sids = config.sids.iter().zip(records).zip(0..);
    let sids = sids.map(|((sid, record), id)| (DEFAULT_TABLE, sid.prefix.into(), Action::new(record.kind(), id)));

    // An address that is also the start of a SID's prefix must not hide that SID.
    let sid_addresses: HashSet<IpAddr> = config.sids.iter().map(|sid| sid.prefix.addr().into()).collect();
    let node = [Some(config.node.address.into()), config.node.address4.map(IpAddr::from)].into_iter().flatten();
    let tunnel_sources = config.policies.iter().map(|policy| policy.source.into());
    let of_ports =
        config.ports.iter().flat_map(|port| port.addresses.iter().map(|address| (port.table, address.addr())));
    let own = (node.chain(tunnel_sources).map(|address| (DEFAULT_TABLE, address)).chain(of_ports))
        .filter(move |(table, address)| *table != DEFAULT_TABLE || !sid_addresses.contains(address))
        .map(|(table, address)| (table, address.into(), Action::new(Kind::Local, 0)));

    let routes = config.routes.iter().map(|route| {
        let action = match route.target {
            Target::Connected(port) => Action::new(Kind::Connected, port.into()),
            Target::Via(path) => paths[path as usize],
            Target::Policy(policy) => Action::new(Kind::Steer, policy),
        };
        (route.table, route.prefix, action)
    });
    let unknown = Action::new(Kind::UnknownSid, 0);
    let locators = config.node.locators.iter().map(move |locator| (DEFAULT_TABLE, (*locator).into(), unknown));
    let broadcasts = config.ports.iter().flat_map(|port| {
        let subnets = port.addresses.iter().filter(|subnet| subnet.addr().is_ipv4() && subnet.prefix_len() < 31);
        subnets.map(|subnet| (port.table, subnet.broadcast().into(), Action::new(Kind::Broadcast, 0)))
    });
    sids.chain(own).chain(broadcasts).chain(routes).chain(locators)
}
