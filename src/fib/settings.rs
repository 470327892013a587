//! What the FIB has beside its records: the configuration, and the state that traffic leaves.
//!
//! A change makes new settings aside, which take over the counts and entries of the old ones.

use std::{collections::HashMap, io, net::Ipv6Addr, sync::Arc};

use super::{MacTable, PathMtu, Rations, Relay, relay::RelayState, senders::Senders, table::ErrorLimits};
use crate::{
    config::{self, Config, PortId, limits},
    relay::{RelayTable, Store},
    support::{
        keys::{HashKey, Secret},
        tally::{Ledger, Tally},
        time::{Bucket, Nanos},
    },
    wire::ethernet::Mac,
};

/// Room for the large relay tables, and as much again for all those of the default size.
const SLOTS: u32 = 2 * limits::RELAY_ENTRIES;

/// What the tables depend on beside the configuration.
#[derive(Clone)]
pub struct Hardware {
    pub workers: usize,
    pub secret: Secret,
    /// Without an entry, a port has an address made from its index.
    pub devices: HashMap<PortId, Facts>,
    /// What a neighbour is taken to have where none can be asked.
    pub unknown_neighbors: Option<Mac>,
}

/// What a device says of itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Facts {
    pub mac: Mac,
    /// Where another can lower it under us, as on a Linux interface.
    pub mtu: Option<u16>,
}

impl Hardware {
    pub fn simulated(workers: usize, seed: u64) -> Self {
        Self { workers, secret: Secret::from_seed(seed), devices: HashMap::new(), unknown_neighbors: Some(Mac::ZERO) }
    }

    fn facts(&self, device: PortId) -> Facts {
        let [high, low] = (device + 1).to_be_bytes();
        self.devices.get(&device).copied().unwrap_or(Facts { mac: Mac { octets: [2, 0, 0, 0, high, low] }, mtu: None })
    }
}

pub struct Settings {
    pub config: Arc<Config>,
    /// How many settings came before.
    pub generation: u32,
    pub flow_keys: [HashKey; 2],
    /// These five have an item for each slot of the configuration.
    pub ports: Vec<PortState>,
    pub tables: Vec<TableState>,
    pub policies: Vec<PolicyState>,
    pub sids: Vec<SidState>,
    pub macs: Vec<Arc<MacTable>>,
    /// The relays among the SIDs, and their entries.
    pub relays: Vec<Relay>,
    pub store: Option<Arc<Store>>,
    pub senders: Senders,
    pub tunnel_sources: hashbrown::HashSet<Ipv6Addr>,
    /// What a buffer is sure to hold.
    pub longest_packet: usize,
    /// Errors about packets to a SID come from that SID (draft-yang, 2.2).
    pub errors_from_sids: bool,
    pub has_sub_interfaces: bool,
}

#[derive(Clone)]
pub struct PortState {
    pub mac: Mac,
    /// The configured one, unless its device's is lower.
    pub mtu: u16,
    /// The generation since which it is on its link and in its VRF. What was learned before is void.
    pub since: u32,
    pub rx: Arc<Tally>,
    pub tx: Arc<Tally>,
    /// Frames, and in place of bytes the times that the device found no buffer.
    pub missed: Arc<Tally>,
    pub rations: Arc<Rations>,
}

#[derive(Clone)]
pub struct TableState {
    /// The generation since which this slot is this VRF.
    pub since: u32,
    pub limits: Arc<ErrorLimits>,
    pub rations: Arc<Rations>,
}

#[derive(Clone)]
pub struct PolicyState {
    pub tally: Arc<Tally>,
    pub path_mtu: Arc<PathMtu>,
}

#[derive(Clone)]
pub struct SidState {
    pub tally: Arc<Tally>,
    /// Its index in `relays`.
    relay: Option<usize>,
}

impl Settings {
    /// What comes before the first ones.
    pub fn empty(hardware: &Hardware) -> Self {
        let config = Arc::new(Config::empty());
        let (ports, tables, policies, sids, macs, relays, store, tunnel_sources) = Default::default();
        Self {
            generation: 0,
            flow_keys: [0, 1].map(|n| HashKey::new(hardware.secret.derive(("flow", n)))),
            senders: Senders::new(&config),
            config,
            ports,
            tables,
            policies,
            sids,
            macs,
            relays,
            store,
            tunnel_sources,
            longest_packet: 0,
            errors_from_sids: false,
            has_sub_interfaces: false,
        }
    }

    /// Those of `config`, which was made after its own. Fails only for lack of memory.
    pub fn next(&self, config: Arc<Config>, hardware: &Hardware, ledger: &Arc<Ledger>) -> io::Result<Self> {
        let (old, generation) = (&*self.config, self.generation + 1);
        let tally = |old: Option<&Arc<Tally>>| old.cloned().map_or_else(|| ledger.open(), Ok);
        let ports = config.ports.carry_over((&old.ports, &self.ports), |id, port, before| -> io::Result<_> {
            let device = config.device_of(id as PortId);
            let place = |config: &Config, port: &config::Port| {
                let device = config.ports[config.device_of(id as PortId).into()].device.clone();
                (device, port.parent, port.table, port.circuit.is_some())
            };
            let stays = before.filter(|(before, _)| place(old, before) == place(&config, port));
            let (state, facts) = (before.map(|(_, state)| state), hardware.facts(device));
            Ok(PortState {
                mac: config.ports[device.into()].mac.unwrap_or(facts.mac),
                mtu: port.mtu.min(facts.mtu.unwrap_or(u16::MAX)),
                since: stays.map_or(generation, |(_, state)| state.since),
                rx: tally(state.map(|state| &state.rx))?,
                tx: tally(state.map(|state| &state.tx))?,
                missed: tally(state.map(|state| &state.missed))?,
                rations: state.map(|state| state.rations.clone()).unwrap_or_default(),
            })
        })?;
        let tables = config.tables.carry_over((&old.tables, &self.tables), |_, _, before| -> io::Result<_> {
            Ok(before.map_or_else(
                || TableState { since: generation, limits: Arc::default(), rations: Arc::default() },
                |(_, it)| it.clone(),
            ))
        })?;
        let policies =
            config.policies.carry_over((&old.policies, &self.policies), |_, _, before| -> io::Result<_> {
                let path_mtu = before.map(|(_, state)| state.path_mtu.clone()).unwrap_or_default();
                Ok(PolicyState { tally: tally(before.map(|(_, state)| &state.tally))?, path_mtu })
            })?;
        let macs = config.bridges.carry_over((&old.bridges, &self.macs), |_, bridge, before| match before {
            Some((before, macs)) if before.max_macs == bridge.max_macs && before.ageing == bridge.ageing => {
                Ok(macs.clone())
            }
            _ => MacTable::new(bridge.max_macs as usize, bridge.ageing, HashKey::new(hardware.secret.derive("macs")))
                .map(Arc::new),
        })?;
        let (mut store, mut relays) = (self.store.clone(), Vec::new());
        let sids = config.sids.carry_over((&old.sids, &self.sids), |_, sid, before| -> io::Result<_> {
            let (state, index) = (before.map(|(_, state)| state), relays.len());
            relays.extend(self.next_relay(sid, state, &mut store, hardware.secret)?);
            Ok(SidState {
                tally: tally(state.map(|state| &state.tally))?,
                relay: (index < relays.len()).then_some(index),
            })
        })?;
        Ok(Self {
            generation,
            flow_keys: self.flow_keys,
            ports,
            tables,
            policies,
            sids,
            macs,
            relays,
            store,
            senders: Senders::new(&config),
            tunnel_sources: config.policies.iter().map(|policy| policy.source).collect(),
            longest_packet: limits::packet_room(config.ports.iter().map(|port| port.mtu.into()).max().unwrap_or(0)),
            errors_from_sids: config.policies.iter().any(|policy| policy.from_sid),
            has_sub_interfaces: config.devices().count() < config.ports.len(),
            config: config.clone(),
        })
    }

    /// If `sid` is one. It keeps its entries unless its ARGs change.
    fn next_relay(
        &self,
        sid: &config::Sid,
        before: Option<&SidState>,
        store: &mut Option<Arc<Store>>,
        secret: Secret,
    ) -> io::Result<Option<Relay>> {
        let config::Behavior::Relay { policy, relay } = &sid.behavior else { return Ok(None) };
        let (prefix, space) = (sid.prefix, relay.space);
        let before = before.and_then(|state| state.relay).map(|index| &self.relays[index].more);
        let state = match before.filter(|before| before.settings.space == space) {
            Some(before) => before.state.clone(),
            None => {
                let store = match store {
                    Some(store) => store,
                    none => none.insert(Arc::new(Store::new(SLOTS, secret.derive("sources"))?)),
                };
                // With the generation, a SID that is deleted and added again does not give out its old ARGs.
                let secret =
                    secret.derive(("relay", prefix.addr().octets(), prefix.prefix_len(), u64::from(self.generation)));
                let table = RelayTable::new(store, space.free_bits, space.max_entries, secret);
                if space.max_entries > limits::DEFAULT_RELAY_ENTRIES {
                    table.take_all_memory()?;
                }
                Arc::new(RelayState { table, total: Bucket::default() })
            }
        };
        Ok(Some(Relay::new(prefix, *policy, relay.clone(), state)))
    }

    /// For a SID that has not been deleted.
    pub fn relay_of(&self, sid: usize) -> Option<&Relay> {
        self.sids[sid].relay.map(|index| &self.relays[index])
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

    /// Of all ports, SIDs and policies.
    pub fn tallies(&self) -> impl Iterator<Item = &Arc<Tally>> {
        let ports = self.ports.iter().flat_map(|port| [&port.rx, &port.tx, &port.missed]);
        ports.chain(self.sids.iter().map(|sid| &sid.tally)).chain(self.policies.iter().map(|policy| &policy.tally))
    }

    /// Live relay entries.
    pub fn mappings(&self) -> usize {
        self.relays.iter().map(|relay| relay.table().len()).sum()
    }
}
