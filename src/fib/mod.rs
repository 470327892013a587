//! The immutable snapshot that workers read.
//!
//! All that depends only on the configuration is worked out here, once. What changes with traffic
//! (relay entries, rate limits, counts) hangs off it behind `Arc`s, which a reload hands on.

mod action;
mod adjacency;
mod macs;
mod path_mtu;
mod routing;
mod senders;
mod sid;
mod tally;
mod trie;
mod tunnel;

use std::{collections::HashMap, hash::Hash, io, net::Ipv6Addr, sync::Arc};

pub use self::{
    action::Action,
    adjacency::{Adjacencies, Adjacency, Reach, choose},
    macs::{Location, MacTable},
    path_mtu::PathMtu,
    routing::Table,
    sid::{Behavior, Relay, Sid},
    tally::{Count, Tally},
    tunnel::{Inner, Payload, Policy, Template, Tunnel},
};
use crate::{
    config::{Bridge, Config, DEFAULT_TABLE, PortId, TableId, limits},
    support::{
        keys::{HashKey, Secret},
        time::Nanos,
    },
    wire::ethernet::Mac,
};

/// What a worker needs for one burst.
pub struct Snapshot {
    pub tables: Arc<Tables>,
    /// Apart from the tables, so that a change of neighbour does not rebuild a million routes.
    pub adjacencies: Adjacencies,
}

/// What the tables depend on beside the configuration.
#[derive(Clone)]
pub struct Hardware {
    pub workers: usize,
    pub secret: Secret,
    /// So that a relay SID that is removed and added again does not give out its old ARGs.
    pub reloads: u64,
    /// Of each device.
    pub macs: Vec<Mac>,
}

impl Hardware {
    /// For ports without devices: the configured MAC address, or one made from the port's index.
    pub fn simulated(config: &Config, workers: usize, seed: u64) -> Self {
        let made_up = |id: PortId| Mac { octets: [2, 0, 0, 0, (id >> 8) as u8, id as u8] };
        let macs = config.devices().iter().zip(1..).map(|(port, id)| port.mac.unwrap_or(made_up(id))).collect();
        Self { workers, secret: Secret::from_seed(seed), reloads: 0, macs }
    }
}

pub struct Port {
    pub mac: Mac,
    pub table: TableId,
    /// Its sub-interfaces.
    pub vlans: hashbrown::HashMap<u16, PortId>,
    /// It has none, and routes.
    pub plain: bool,
}

pub struct Tables {
    pub config: Config,
    pub ports: Vec<Port>,
    routing: Vec<Table>,
    pub policies: Vec<Policy>,
    pub sids: Vec<Sid>,
    /// Of each bridge.
    pub macs: Vec<Arc<MacTable>>,
    /// The relays among `sids`.
    pub relays: Vec<Arc<Relay>>,
    pub flow_keys: [HashKey; 2],
    senders: senders::Senders,
    pub tunnel_sources: hashbrown::HashSet<Ipv6Addr>,
    /// What a buffer is sure to hold.
    pub longest_packet: usize,
    /// Errors about packets to a SID come from that SID (draft-yang, 2.2).
    pub errors_from_sids: bool,
}

impl Tables {
    /// Fails only if the system has no memory for a relay table.
    pub fn new(config: Config, hardware: &Hardware, previous: Option<&Self>) -> io::Result<Self> {
        let old_tables = by_key(previous, |old| old.config.tables.iter().map(|table| &table.name).zip(&old.routing));
        let old_policies =
            by_key(previous, |old| old.config.policies.iter().map(|policy| &policy.name).zip(&old.policies));
        let old_bridges =
            by_key(previous, |old| old.config.bridges.iter().zip(&old.macs).map(|old| (&old.0.name, old)));
        let old_sids = by_key(previous, |old| old.config.sids.iter().map(|sid| sid.prefix).zip(&old.sids));

        let mut routing = routing::build(&config);
        for (table, configured) in routing.iter_mut().zip(&config.tables) {
            if let Some(old) = old_tables.get(&configured.name) {
                table.limits = old.limits.clone();
            }
        }
        let default = &routing[usize::from(DEFAULT_TABLE)];
        let policies: Vec<_> = config
            .policies
            .iter()
            .map(|policy| Policy::new(policy, default, hardware, old_policies.get(&policy.name).copied()))
            .collect();
        let sids: Vec<_> = config
            .sids
            .iter()
            .map(|sid| Sid::new(sid, hardware, old_sids.get(&sid.prefix).copied()))
            .collect::<Result<_, _>>()?;
        Ok(Self {
            ports: ports(&config, hardware),
            macs: config
                .bridges
                .iter()
                .map(|bridge| mac_table(bridge, hardware, old_bridges.get(&bridge.name)))
                .collect::<Result<_, _>>()?,
            relays: sids.iter().filter_map(Sid::relay).cloned().collect(),
            flow_keys: [0, 1].map(|n| HashKey::new(hardware.secret.derive(("flow", n)))),
            senders: senders::Senders::new(&config),
            tunnel_sources: config.policies.iter().map(|policy| policy.source).collect(),
            longest_packet: limits::packet_room(config.ports.iter().map(|port| port.mtu.into()).max().unwrap_or(0)),
            errors_from_sids: config.policies.iter().any(|policy| policy.from_sid),
            config,
            routing,
            policies,
            sids,
        })
    }

    #[inline(always)]
    pub fn table(&self, id: TableId) -> &Table {
        &self.routing[usize::from(id)]
    }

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

fn ports(config: &Config, hardware: &Hardware) -> Vec<Port> {
    let mut ports = Vec::<Port>::new();
    for (port, id) in config.ports.iter().zip(0..) {
        let device = usize::from(port.parent.map_or(id, |(device, _)| device));
        ports.push(Port {
            mac: hardware.macs[device],
            table: port.table,
            vlans: Default::default(),
            plain: port.circuit.is_none(),
        });
        if let Some((_, vlan)) = port.parent {
            ports[device].vlans.insert(vlan, id);
            ports[device].plain = false;
        }
    }
    ports
}

/// The old one, if its entries still mean what they did.
fn mac_table(
    bridge: &Bridge,
    hardware: &Hardware,
    old: Option<&(&Bridge, &Arc<MacTable>)>,
) -> io::Result<Arc<MacTable>> {
    let shape = |bridge: &Bridge| {
        (
            bridge.max_macs,
            bridge.ageing,
            bridge.ports.clone(),
            bridge.peers.iter().map(|peer| peer.source).collect::<Vec<_>>(),
        )
    };
    match old {
        Some((old, macs)) if shape(old) == shape(bridge) => Ok(Arc::clone(macs)),
        _ => MacTable::new(bridge.max_macs as usize, bridge.ageing, HashKey::new(hardware.secret.derive("macs")))
            .map(Arc::new),
    }
}

/// Parts of the previous tables, under what identifies them across a reload.
fn by_key<'a, K: Hash + Eq, V, I: Iterator<Item = (K, V)>>(
    previous: Option<&'a Tables>,
    parts: impl FnOnce(&'a Tables) -> I,
) -> HashMap<K, V> {
    previous.map(parts).into_iter().flatten().collect()
}
