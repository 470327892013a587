//! The one writer of the FIB. It changes records in place, and keeps next hops in step with links
//! and neighbours. Which route and which list to use, it is told by the RIB.
//!
//! It may use `config`, `fib::trie`, `support` and `wire`.

mod neighbors;
mod next_hops;
mod policies;
mod ports;
mod sids;
mod tables;

use std::sync::Arc;

use self::{neighbors::Neighbors, next_hops::NextHops, policies::Lists};
pub use self::{neighbors::Presence, tables::TrieId};
use super::{Fib, Hardware, Hop, Settings, trie::TrieWriter};
use crate::{
    config::{PortId, Verb},
    wire::ethernet::Mac,
};

pub struct Writer {
    trie: TrieWriter,
    next_hops: NextHops,
    neighbors: Neighbors,
    lists: Lists,
    /// The devices whose link is down.
    no_carrier: hashbrown::HashSet<PortId>,
    unknown_neighbors: Option<Mac>,
    /// Some link or next hop has come or gone since the RIB last took this.
    pub reach_changed: bool,
}

/// New settings, and the slots in which they differ from those before.
pub struct Reconfiguration {
    pub settings: Arc<Settings>,
    pub ports: Vec<(usize, Verb)>,
    pub tables: Vec<(usize, Verb)>,
    pub policies: Vec<(usize, Verb)>,
    pub sids: Vec<(usize, Verb)>,
}

impl Reconfiguration {
    pub fn new(old: &Settings, new: Settings) -> Self {
        let (old, config) = (&old.config, &new.config);
        Self {
            ports: config.ports.changes(&old.ports),
            tables: config.tables.changes(&old.tables),
            policies: config.policies.changes(&old.policies),
            sids: config.sids.changes(&old.sids),
            settings: Arc::new(new),
        }
    }
}

impl Writer {
    /// With a FIB that has nothing in it.
    pub fn new(hardware: &Hardware) -> (Self, Fib) {
        let mut fib = Fib::empty(Arc::new(Settings::empty(hardware)));
        fib.hops.append([Hop::nowhere()]);
        let (trie, next_hops, neighbors, lists, no_carrier) = Default::default();
        let unknown_neighbors = hardware.unknown_neighbors;
        (Self { trie, next_hops, neighbors, lists, no_carrier, unknown_neighbors, reach_changed: false }, fib)
    }

    /// Policies that are deleted stay until `remove_policy`, since routes may still lead into them.
    pub fn configure(&mut self, fib: &mut Fib, change: &Reconfiguration) {
        let old = std::mem::replace(&mut fib.settings, change.settings.clone());
        change.tables.iter().filter(|(_, verb)| *verb == Verb::Added).for_each(|(id, _)| tables::add(fib, *id));
        self.write_ports(fib, &old, &change.ports);
        change
            .policies
            .iter()
            .filter(|(_, verb)| *verb != Verb::Deleted)
            .for_each(|(id, _)| self.write_policy(fib, *id));
        change.sids.iter().for_each(|(id, verb)| self.write_sid(fib, &old, *id, *verb));
        self.reach_changed = true;
    }
}
