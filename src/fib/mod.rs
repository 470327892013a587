//! What workers read, and the one writer that changes it.
//!
//! Routes, next hops, SIDs and tunnels are records of a cache line or two, in flat arrays, and name
//! each other by index. What changes with traffic (relay entries, rate limits, counts) hangs off
//! them behind `Arc`s, which both twins share and a reload hands on.

mod action;
mod hop;
mod macs;
mod path_mtu;
mod port;
mod relay;
mod senders;
mod sid;
mod table;
mod trie;
mod tunnel;
mod writer;

use std::{
    net::{IpAddr, Ipv6Addr},
    sync::Arc,
};

pub use self::{
    action::{Action, Kind},
    hop::{Exit, GroupId, Groups, Hop, NOWHERE, Reach},
    macs::{Location, MacTable},
    path_mtu::PathMtu,
    port::Port,
    relay::Relay,
    sid::{Behavior, Layer2, Onward, Sid},
    table::Table,
    trie::{Key, Trie, key, key4, key6},
    tunnel::{Policy, Tunnel, Tunnels},
    writer::{Hardware, Writer},
};
use crate::{
    config::{Config, PortId, TableId},
    relay::Store,
    support::{keys::HashKey, publish::Twin, records::Records, time::Nanos},
    wire::ip::Family,
};

pub struct Fib {
    pub settings: Arc<Settings>,
    trie: Records<u32>,
    hops: Records<Hop>,
    tunnels: Records<Tunnel>,
    headers: Records<u8>,
    pub ports: Records<Port>,
    pub tables: Records<Table>,
    pub policies: Records<Policy>,
    pub sids: Records<Sid>,
}

/// What no single change touches, and the usual packet hardly reads.
pub struct Settings {
    pub config: Config,
    pub flow_keys: [HashKey; 2],
    /// Of each bridge.
    pub macs: Vec<Arc<MacTable>>,
    /// The relays among the SIDs, and their entries.
    pub relays: Vec<Relay>,
    pub store: Option<Arc<Store>>,
    senders: senders::Senders,
    pub tunnel_sources: hashbrown::HashSet<Ipv6Addr>,
    /// What a buffer is sure to hold.
    pub longest_packet: usize,
    /// Errors about packets to a SID come from that SID (draft-yang, 2.2).
    pub errors_from_sids: bool,
    pub has_sub_interfaces: bool,
}

impl Twin for Fib {
    fn blank(&self) -> Self {
        Self::empty(self.settings.clone())
    }

    fn catch_up(&mut self, newer: &Self) {
        let Self { settings, trie, hops, tunnels, headers, ports, tables, policies, sids } = self;
        settings.clone_from(&newer.settings);
        trie.catch_up(&newer.trie);
        hops.catch_up(&newer.hops);
        tunnels.catch_up(&newer.tunnels);
        headers.catch_up(&newer.headers);
        ports.catch_up(&newer.ports);
        tables.catch_up(&newer.tables);
        policies.catch_up(&newer.policies);
        sids.catch_up(&newer.sids);
    }
}

impl Fib {
    fn empty(settings: Arc<Settings>) -> Self {
        let (trie, hops, tunnels, headers, ports, tables, policies, sids) = Default::default();
        Self { settings, trie, hops, tunnels, headers, ports, tables, policies, sids }
    }

    #[inline(always)]
    pub fn config(&self) -> &Config {
        &self.settings.config
    }

    #[inline(always)]
    pub fn trie(&self) -> Trie<'_> {
        Trie(&self.trie)
    }

    #[inline(always)]
    pub fn groups(&self) -> Groups<'_> {
        Groups(&self.hops)
    }

    #[inline(always)]
    pub fn tunnels(&self) -> Tunnels<'_> {
        Tunnels { all: &self.tunnels, headers: &self.headers }
    }

    #[inline(always)]
    pub fn port(&self, id: PortId) -> &Port {
        &self.ports[usize::from(id)]
    }

    pub fn table(&self, id: TableId) -> &Table {
        &self.tables[usize::from(id)]
    }

    /// The route of one address. A connected one stays that, whether or not the neighbour is known.
    pub fn lookup(&self, table: TableId, address: IpAddr) -> Action {
        let (table, family, key) = (self.table(table), Family::of(address) as usize, key(address));
        match self.trie().find(table.roots[family], &key) {
            action if action.kind() == Kind::Short => self.trie().find(table.short_roots[family], &key),
            action => action,
        }
    }

    /// The way to an address on the link of `port`.
    pub fn neighbor(&self, port: PortId, address: IpAddr) -> &Hop {
        let root = self.port(port).neighbors[Family::of(address) as usize];
        &self.hops[self.trie().find(root, &key(address)).index()]
    }

    /// The way to a station on the link of `port`, whose MAC address is still to be given.
    #[inline(always)]
    pub fn link(&self, port: PortId) -> &Hop {
        &self.hops[self.port(port).link as usize]
    }

    /// The ways out that `action` gives a packet to `destination`.
    pub fn exits(&self, action: Action, destination: IpAddr) -> &[Hop] {
        match action.kind() {
            Kind::Via | Kind::Balance => self.groups().members(action.index()),
            Kind::Connected => std::slice::from_ref(self.neighbor(action.index() as PortId, destination)),
            _ => &[],
        }
    }
}

impl Settings {
    /// Frees what is due in relay or MAC table number `index`, within a `budget` of entries. Says
    /// whether that was all, or `None` if there is no such table.
    pub fn expire(&self, index: usize, now: Nanos, budget: usize) -> Option<bool> {
        match self.relays.get(index) {
            Some(relay) => Some(relay.expire(now, budget)),
            // It only has to look at them, which is cheap.
            None => self.macs.get(index - self.relays.len()).map(|macs| macs.expire(now, budget.saturating_mul(16))),
        }
    }

    /// Live relay entries.
    pub fn mappings(&self) -> usize {
        self.relays.iter().map(|relay| relay.table().len()).sum()
    }
}
