//! The records of SIDs, and the tables of those that are relays.

use std::{collections::HashMap, io, sync::Arc};

use super::{Hardware, Sources};
use crate::{
    config::{self, Config, DEFAULT_TABLE, limits},
    fib::{Action, Behavior, Fib, Layer2, Onward, Relay, Settings, Sid, relay::RelayState},
    relay::{RelayTable, Store},
    support::time::Bucket,
    wire::ip::Family,
};

/// Room for the large tables, and as much again for all those of the default size.
const SLOTS: u32 = 2 * limits::RELAY_ENTRIES;

/// `paths` is the group of each path of the configuration.
pub fn add(fib: &mut Fib, sources: Sources<'_>, paths: &[Action]) -> io::Result<()> {
    let old = sources.old(|old| old.config().sids.iter().map(|sid| sid.prefix).zip(&old.sids[..]));
    let settings = fib.settings.clone();
    let mut relays = settings.relays.iter().cloned();
    for sid in &sources.config.sids {
        let (mut onward, mut decapsulates) = (config::Onward::Table(DEFAULT_TABLE), [false; 2]);
        let behavior = match sid.behavior {
            config::Behavior::End(to) => {
                (onward, decapsulates) = (to, [sid.flavors.usd; 2]);
                Behavior::End
            }
            config::Behavior::Decapsulate(only, to) => {
                (onward, decapsulates) =
                    (to, [Family::V4, Family::V6].map(|family| only.is_none_or(|only| only == family)));
                Behavior::Decapsulate
            }
            config::Behavior::Layer2(config::Layer2::Port(port)) => Behavior::CrossConnect(fib.port(port).link),
            config::Behavior::Layer2(config::Layer2::Vlans(ref ports)) => {
                Behavior::Layer2(Layer2::Vlans(Arc::new(ports.clone().into_iter().collect())))
            }
            config::Behavior::Layer2(config::Layer2::Bridge { bridge, floods }) => {
                Behavior::Layer2(Layer2::Bridge { bridge, floods })
            }
            config::Behavior::Binding { policy, reduced } => Behavior::Binding { policy, reduced },
            config::Behavior::Relay { .. } => Behavior::Relay(relays.next().expect("`relays` made one for each")),
        };
        let onward = match onward {
            config::Onward::Table(table) => Onward::table(table),
            config::Onward::Adjacency(path, port) => {
                Onward::adjacency(paths[path as usize], port, fib.port(port).table)
            }
        };
        let tally = sources.tally(old.get(&sid.prefix).map(|old| &old.tally))?;
        fib.sids.append([Sid { tally_id: tally.id, flavors: sid.flavors, onward, decapsulates, tally, behavior }]);
    }
    Ok(())
}

/// The relays of `config`, and the store of their entries if there is or was one.
pub fn relays(
    config: &Config,
    hardware: &Hardware,
    old: Option<&Settings>,
) -> io::Result<(Option<Arc<Store>>, Vec<Relay>)> {
    let old_relays: HashMap<_, _> =
        old.iter().flat_map(|old| &old.relays).map(|old| (old.more.sid, &old.more)).collect();
    let (mut store, mut relays) = (old.and_then(|old| old.store.clone()), Vec::new());
    for sid in &config.sids {
        let config::Behavior::Relay { policy, relay } = &sid.behavior else { continue };
        let (prefix, space) = (sid.prefix, relay.space);
        let state = match old_relays.get(&prefix).filter(|old| old.settings.space == space) {
            Some(old) => old.state.clone(),
            None => {
                let store = match &mut store {
                    Some(store) => store,
                    none => none.insert(Arc::new(Store::new(SLOTS, hardware.secret.derive("sources"))?)),
                };
                let secret =
                    hardware.secret.derive(("relay", prefix.addr().octets(), prefix.prefix_len(), hardware.reloads));
                let free_bits = prefix.prefix_len() + space.arg_bits - space.return_prefix.prefix_len();
                let table = RelayTable::new(store, free_bits, space.max_entries, secret);
                if space.max_entries > limits::DEFAULT_RELAY_ENTRIES {
                    table.take_all_memory()?;
                }
                Arc::new(RelayState { table, total: Bucket::default() })
            }
        };
        relays.push(Relay::new(prefix, *policy, relay.clone(), state));
    }
    Ok((store, relays))
}
