//! Routing tables. SIDs and this node's addresses are entries like any other, so that one lookup
//! says what to do with a packet.

use std::{
    collections::HashSet,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    sync::Arc,
};

use ipnet::IpNet;

use super::{
    Action,
    trie::{Entry, Fib},
};
use crate::{
    config::{Config, DEFAULT_TABLE, TableId, Target},
    support::time::Bucket,
};

pub struct Table {
    pub ipv4: Fib<u32>,
    pub ipv6: Fib<u128>,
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
            IpAddr::V4(destination) => self.lookup4(destination),
        }
    }

    #[inline(always)]
    pub fn lookup4(&self, destination: Ipv4Addr) -> Action {
        self.ipv4.lookup(destination.to_bits())
    }

    #[inline(always)]
    pub fn lookup6(&self, destination: Ipv6Addr) -> Action {
        self.ipv6.lookup(destination.to_bits())
    }
}

pub fn build(config: &Config) -> Vec<Table> {
    let mut entries = vec![(Vec::new(), Vec::new()); config.tables.len()];
    for (table, prefix, action) in all_entries(config) {
        let ((ipv4, ipv6), len) = (&mut entries[usize::from(table)], prefix.prefix_len());
        match prefix.addr() {
            IpAddr::V4(start) => ipv4.push(Entry { prefix: start.to_bits(), len, action }),
            IpAddr::V6(start) => ipv6.push(Entry { prefix: start.to_bits(), len, action }),
        }
    }
    entries
        .into_iter()
        .map(|(ipv4, ipv6)| Table { ipv4: Fib::new(ipv4), ipv6: Fib::new(ipv6), limits: Arc::default() })
        .collect()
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
            Target::Policy(policy) => Action::Steer(policy),
        };
        (route.table, route.prefix, action)
    });
    let locators = config.node.locators.iter().map(|locator| (DEFAULT_TABLE, (*locator).into(), Action::UnknownSid));
    let broadcasts = config.ports.iter().flat_map(|port| {
        let subnets = port.addresses.iter().filter(|subnet| subnet.addr().is_ipv4() && subnet.prefix_len() < 31);
        subnets.map(|subnet| (port.table, subnet.broadcast().into(), Action::Broadcast))
    });
    sids.chain(own).chain(broadcasts).chain(routes).chain(locators)
}
