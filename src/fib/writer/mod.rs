//! The one writer of the FIB. It builds one from a configuration, and keeps its next hops in step
//! with links and neighbours.

mod next_hops;
mod policies;
mod ports;
mod routes;
mod sids;

use std::{collections::HashMap, hash::Hash, io, sync::Arc};

use self::next_hops::NextHops;
use super::{Fib, MacTable, Settings, senders::Senders, trie::TrieWriter};
use crate::{
    config::{Bridge, Config, PortId, limits},
    support::{
        keys::{HashKey, Secret},
        memory,
        tally::{Ledger, Tally},
    },
    wire::ethernet::Mac,
};

/// What the tables depend on beside the configuration.
#[derive(Clone)]
pub struct Hardware {
    pub workers: usize,
    pub secret: Secret,
    /// So that a relay SID that is removed and added again does not give out its old ARGs.
    pub reloads: u64,
    /// Of each device.
    pub macs: Vec<Mac>,
    /// What a neighbour is taken to have where none can be asked.
    pub unknown_neighbors: Option<Mac>,
}

impl Hardware {
    /// For ports without devices: the configured MAC address, or one made from the port's index.
    pub fn simulated(config: &Config, workers: usize, seed: u64) -> Self {
        let made_up = |id: PortId| Mac { octets: [2, 0, 0, 0, (id >> 8) as u8, id as u8] };
        let macs = config.devices().iter().zip(1..).map(|(port, id)| port.mac.unwrap_or(made_up(id))).collect();
        Self { workers, secret: Secret::from_seed(seed), reloads: 0, macs, unknown_neighbors: Some(Mac::ZERO) }
    }
}

pub struct Writer {
    trie: TrieWriter,
    next_hops: NextHops,
}

/// What a new FIB is made from.
#[derive(Clone, Copy)]
struct Sources<'a> {
    config: &'a Config,
    hardware: &'a Hardware,
    ledger: &'a Arc<Ledger>,
    previous: Option<&'a Fib>,
}

impl Writer {
    /// A FIB with all links up and only the static neighbours, and its writer. It takes over the
    /// counts and entries of `previous`. Fails only for lack of memory.
    pub fn build(
        config: Config,
        hardware: &Hardware,
        ledger: &Arc<Ledger>,
        previous: Option<&Fib>,
    ) -> io::Result<(Self, Fib)> {
        let settings = Arc::new(settings(config, hardware, previous)?);
        let (mut fib, config) = (Fib::empty(settings.clone()), &settings.config);
        let sources = Sources { config, hardware, ledger, previous };
        let mut writer =
            Self { trie: TrieWriter::default(), next_hops: NextHops::new(&mut fib, hardware.unknown_neighbors) };
        writer.add_ports(&mut fib, sources)?;
        let paths: Vec<_> = config.paths.iter().map(|hops| writer.group(&mut fib, hops)).collect();
        sids::add(&mut fib, sources, &paths)?;
        writer.add_tables(&mut fib, sources, &paths);
        writer.add_policies(&mut fib, sources)?;
        memory::prefer_huge_pages(&fib.trie);
        memory::prefer_huge_pages(&fib.sids);
        Ok((writer, fib))
    }
}

impl<'a> Sources<'a> {
    /// Parts of the previous FIB, under what identifies them across a reload.
    fn old<K: Hash + Eq, V, I: Iterator<Item = (K, V)>>(self, parts: impl FnOnce(&'a Fib) -> I) -> HashMap<K, V> {
        self.previous.map(parts).into_iter().flatten().collect()
    }

    fn tally(self, old: Option<&Arc<Tally>>) -> io::Result<Arc<Tally>> {
        old.cloned().map_or_else(|| self.ledger.open(), Ok)
    }
}

fn settings(config: Config, hardware: &Hardware, previous: Option<&Fib>) -> io::Result<Settings> {
    let old = previous.map(|previous| &*previous.settings);
    let old_bridges = old.iter().flat_map(|old| old.config.bridges.iter().zip(&old.macs));
    let old_bridges: HashMap<_, _> = old_bridges.map(|old| (&old.0.name, old)).collect();
    let macs = config.bridges.iter().map(|bridge| mac_table(bridge, hardware, old_bridges.get(&bridge.name)));
    let (store, relays) = sids::relays(&config, hardware, old)?;
    Ok(Settings {
        flow_keys: [0, 1].map(|n| HashKey::new(hardware.secret.derive(("flow", n)))),
        macs: macs.collect::<Result<_, _>>()?,
        relays,
        store,
        senders: Senders::new(&config),
        tunnel_sources: config.policies.iter().map(|policy| policy.source).collect(),
        longest_packet: limits::packet_room(config.ports.iter().map(|port| port.mtu.into()).max().unwrap_or(0)),
        errors_from_sids: config.policies.iter().any(|policy| policy.from_sid),
        has_sub_interfaces: config.devices().len() < config.ports.len(),
        config,
    })
}

/// The old one, if its entries still mean what they did.
fn mac_table(
    bridge: &Bridge,
    hardware: &Hardware,
    old: Option<&(&Bridge, &Arc<MacTable>)>,
) -> io::Result<Arc<MacTable>> {
    let shape = |bridge: &Bridge| {
        let peers: Vec<_> = bridge.peers.iter().map(|peer| peer.source).collect();
        (bridge.max_macs, bridge.ageing, bridge.ports.clone(), peers)
    };
    match old {
        Some((old, macs)) if shape(old) == shape(bridge) => Ok(Arc::clone(macs)),
        _ => MacTable::new(bridge.max_macs as usize, bridge.ageing, HashKey::new(hardware.secret.derive("macs")))
            .map(Arc::new),
    }
}
