//! Routing tables. SIDs and this node's addresses are entries like any other, so that one lookup
//! says what to do with a packet.

use std::{
    collections::HashSet,
    net::{IpAddr, Ipv6Addr},
    sync::Arc,
};

use ipnet::IpNet;

use super::{
    Action,
    fib::{Entry, Fib},
};
use crate::{
    config::{Config, DEFAULT_TABLE, TableId, Target},
    time::Bucket,
};

pub struct Table {
    ipv6: Fib<u128>,
    pub limits: Arc<ErrorLimits>,
}

/// Packet Too Big has a limit of its own, so that a traceroute cannot starve path MTU discovery.
#[derive(Default)]
pub struct ErrorLimits {
    pub too_big: Bucket,
    pub others: Bucket,
}

impl Table {
    pub fn lookup(&self, destination: IpAddr) -> Action {
        match destination {
            IpAddr::V6(destination) => self.lookup6(destination),
            IpAddr::V4(_) => Action::NoRoute,
        }
    }

    #[inline(always)]
    pub fn lookup6(&self, destination: Ipv6Addr) -> Action {
        self.ipv6.lookup(destination.to_bits())
    }
}

pub fn build(config: &Config) -> Vec<Table> {
    let mut entries = vec![Vec::new(); config.tables.len()];
    for (table, prefix, action) in all_entries(config) {
        if let IpNet::V6(prefix) = prefix {
            entries[usize::from(table)].push(Entry {
                prefix: prefix.addr().to_bits(),
                len: prefix.prefix_len(),
                action,
            });
        }
    }
    entries.into_iter().map(|entries| Table { ipv6: Fib::new(entries), limits: Arc::default() }).collect()
}

/// In order of precedence.
fn all_entries(config: &Config) -> impl Iterator<Item = (TableId, IpNet, Action)> {
    let sids = config.sids.iter().zip(0..).map(|(sid, id)| (DEFAULT_TABLE, sid.prefix.into(), Action::Sid(id)));

    // An address that is also the start of a SID's prefix must not hide that SID.
    let sid_addresses: HashSet<IpAddr> = config.sids.iter().map(|sid| sid.prefix.addr().into()).collect();
    let node = [Some(config.node.address.into()), config.node.address4.map(IpAddr::from)].into_iter().flatten();
    let tunnel_sources = config.policies.iter().map(|policy| policy.source.into());
    let of_ports =
        config.ports.iter().flat_map(|port| port.addresses.iter().map(|address| (port.table, address.addr())));
    let own = (node.chain(tunnel_sources).map(|address| (DEFAULT_TABLE, address)).chain(of_ports))
        .filter(move |(table, address)| *table != DEFAULT_TABLE || !sid_addresses.contains(address))
        .map(|(table, address)| (table, address.into(), Action::Local));

    let routes = config.routes.iter().map(|route| {
        let action = match route.target {
            Target::Connected(port) => Action::Connected(port),
            Target::Via(path) => Action::Via(path),
        };
        (route.table, route.prefix, action)
    });
    let locators = config.node.locators.iter().map(|locator| (DEFAULT_TABLE, (*locator).into(), Action::UnknownSid));
    sids.chain(own).chain(routes).chain(locators)
}
