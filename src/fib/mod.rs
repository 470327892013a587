//! What workers read, and the one writer that changes it.
//!
//! Routes, next hops, SIDs and tunnels are records of a cache line or two, in flat arrays, and name
//! each other by index. What changes with traffic (relay entries, rate limits, counts) hangs off
//! them behind `Arc`s, which both twins share and a change hands on.
//!
//! It may use `support`, `wire`, `config` and `relay`.

mod action;
mod forms;
mod hop;
mod macs;
mod path_mtu;
mod port;
mod rations;
mod relay;
mod senders;
mod settings;
mod sid;
mod spread;
mod table;
mod trie;
mod tunnel;
mod writer;

use std::{net::IpAddr, sync::Arc};

pub use self::{
    action::{Action, Kind},
    hop::{Exit, GroupId, Groups, Hop, NOWHERE, Reach},
    macs::{Location, MacTable},
    path_mtu::PathMtu,
    port::Port,
    rations::{Class, Rations},
    relay::Relay,
    settings::{Facts, Hardware, PortState, Settings},
    sid::{Behavior, Layer2, Onward, Sid, kind_of},
    table::Table,
    trie::{Entries, Key, Prefix, Trie, key, key4, key6},
    tunnel::{Policy, Tunnel, Tunnels},
    writer::{Presence, Reconfiguration, TrieId, Writer},
};
use crate::{
    config::{Config, PolicyId, PortId, TableId},
    support::{publish::Twin, records::Records},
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
    /// How many groups have a detour that leads somewhere. While none has, no packet looks.
    pub detours: usize,
}

impl Twin for Fib {
    fn blank(&self) -> Self {
        Self::empty(self.settings.clone())
    }

    fn catch_up(&mut self, newer: &Self) {
        let Self { settings, trie, hops, tunnels, headers, ports, tables, policies, sids, detours } = self;
        *detours = newer.detours;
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
        Self { settings, trie, hops, tunnels, headers, ports, tables, policies, sids, detours: 0 }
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
        let action = match self.trie().find(table.roots[family], &key) {
            action if action.kind() == Kind::Short => self.trie().find(table.short_roots[family], &key),
            action => action,
        };
        self.give_way(action, table.short_roots[family], &key)
    }

    /// What to do in place of `action` if its next hops have failed. With nothing to give way to, it stays.
    pub fn give_way(&self, action: Action, short_root: Action, key: &Key) -> Action {
        let detour = |action: Action| match action.kind() {
            Kind::Via | Kind::Balance | Kind::Connected => self.hops[action.index()].detour,
            _ => Action::NO_DETOUR,
        };
        let or_detour = |action| Some(detour(action)).filter(|it| *it != Action::NO_DETOUR).unwrap_or(action);
        let instead = match or_detour(action) {
            shorter if shorter.kind() == Kind::Short => or_detour(self.trie().find(short_root, key)),
            instead => instead,
        };
        if instead == Action::NO_ROUTE { action } else { instead }
    }

    pub fn set_detour(&mut self, group: GroupId, detour: Action) {
        let (old, leads) =
            (self.hops[group as usize].detour, |it| usize::from(it != Action::NO_DETOUR && it != Action::NO_ROUTE));
        if old != detour {
            self.hops.write_one(group as usize).detour = detour;
            self.detours = self.detours + leads(detour) - leads(old);
        }
    }

    pub fn set_steering_tables(&mut self, policy: PolicyId, tables: Vec<TableId>) {
        self.policies.write_one(policy as usize).steering_tables = Arc::new(tables);
    }

    /// What sends a packet to its destination on the link of `port`.
    pub fn connected(&self, port: PortId) -> Action {
        Action::new(Kind::Connected, self.port(port).link)
    }

    /// The port of such an action.
    #[inline(always)]
    pub fn port_of(&self, connected: Action) -> PortId {
        self.hops[connected.index()].exit.port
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
    pub fn exits(&self, action: Action, destination: IpAddr) -> Vec<&Hop> {
        match action.kind() {
            Kind::Via | Kind::Balance => self.groups().members(action.index()).collect(),
            Kind::Connected => vec![self.neighbor(self.port_of(action), destination)],
            _ => Vec::new(),
        }
    }
}
