//! What each origin has asked for, what depends on what, and what is usable now.
//!
//! Every change of the FIB goes through here, and costs what it changes: a route the prefixes under
//! it, and a failure the groups and lists that there are, however many prefixes use them.
//!
//! It may use `support`, `wire`, `config` and `fib`.

mod chains;
mod change;
mod edit;
mod policies;
mod prefixes;
mod routes;
#[cfg(test)]
mod tests;
mod view;

use std::{collections::BTreeMap, net::IpAddr, sync::Arc};

use hashbrown::{HashMap, HashSet};
use ipnet::IpNet;

use self::{
    chains::{Chains, Choice},
    change::{Edit, STEP},
    policies::Policies,
    prefixes::{Entry, Prefixes},
};
pub use self::{change::Change, routes::Way, view::Listed};
use crate::{
    config::{self, NextHop, Path, PolicyId, PortId, SidId, TableId, Verb},
    fib::{Fib, Hardware, Prefix, Presence, Reach, TrieId, Writer},
    wire::ip::Family,
};

/// Something that has become usable, or has ceased to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notice {
    Policy(PolicyId, bool),
    Sid(SidId, bool),
}

pub struct Rib {
    writer: Writer,
    tries: BTreeMap<TrieId, Prefixes>,
    chains: Chains,
    policies: Policies,
    inactive_sids: HashSet<SidId>,
    route_counts: HashMap<(TableId, config::Origin), isize>,
    /// The prefixes that keep their old next hops, under the new ones that they wait for.
    moves: HashMap<Arc<Path>, Vec<(TrieId, Prefix)>>,
    /// Since the caller last took them.
    pub notices: Vec<Notice>,
}

impl Rib {
    /// With a FIB that has nothing in it. Its methods that take a FIB to change need this one, as
    /// they last left it.
    pub fn new(hardware: &Hardware) -> (Self, Fib) {
        let (writer, fib) = Writer::new(hardware);
        let (tries, chains, policies, inactive_sids, route_counts, moves, notices) = Default::default();
        (Self { writer, tries, chains, policies, inactive_sids, route_counts, moves, notices }, fib)
    }

    /// Makes the next step of `change`. Says whether that was the last.
    pub fn step(&mut self, fib: &mut Fib, change: &mut Change) -> bool {
        if let Some(new) = change.reconfiguration.as_ref().filter(|_| !change.has_begun) {
            self.policies.configure(fib.config(), &new.settings.config, &new.policies);
            let new_sids = new.sids.iter().filter(|(_, verb)| *verb == Verb::Added);
            new_sids.for_each(|(id, _)| _ = self.inactive_sids.remove(&(*id as SidId)));
            self.writer.configure(fib, new);
        }
        change.has_begun = true;
        let moving = |rib: &Self| rib.moves.values().map(Vec::len).sum::<usize>();
        let before = moving(self);
        self.edit(fib, &change.steps.pop_front().unwrap_or_default());
        change.has_moved_a_route |= moving(self) > before;
        if change.steps.is_empty() {
            let policies = change.reconfiguration.iter().flat_map(|new| &new.policies);
            policies.filter(|(_, verb)| *verb == Verb::Deleted).for_each(|(id, _)| self.writer.remove_policy(fib, *id));
        }
        self.settle(fib);
        change.steps.is_empty()
    }

    pub fn has_carrier(&self, device: PortId) -> bool {
        self.writer.has_carrier(device)
    }

    pub fn is_active(&self, sid: SidId) -> bool {
        !self.inactive_sids.contains(&sid)
    }

    /// Takes what has become of links and neighbours.
    pub fn learn(&mut self, fib: &mut Fib, carriers: &[(PortId, bool)], neighbors: &[(NextHop, Presence)]) {
        carriers.iter().for_each(|(device, up)| self.writer.set_carrier(fib, *device, *up));
        neighbors.iter().for_each(|(hop, presence)| self.writer.set_neighbor(fib, *hop, *presence));
        self.settle(fib);
    }

    /// The next hops that may have come into use or gone out of it, and whether each is in use now.
    pub fn take_next_hops(&mut self) -> Vec<(NextHop, bool)> {
        self.writer.take_named()
    }

    /// Whether some prefix still uses its old next hops.
    pub fn is_moving(&self, fib: &Fib) -> bool {
        self.moves.keys().any(|path| self.awaits(path, fib))
    }

    fn awaits(&self, path: &Arc<Path>, fib: &Fib) -> bool {
        self.writer.is_held(path) && self.writer.reach(fib, path) == Reach::Unresolved
    }

    /// A change that has some prefixes forget the next hops that they no longer wait to leave.
    pub fn tidy(&mut self, fib: &Fib) -> Option<Change> {
        let arrived: Vec<_> = self.moves.keys().filter(|path| !self.awaits(path, fib)).take(STEP).cloned().collect();
        let mut edits = Vec::new();
        for path in arrived {
            let prefixes = self.moves.entry(path).or_default();
            let step = prefixes.drain(prefixes.len().saturating_sub(STEP - edits.len())..);
            edits.extend(step.map(|(trie, prefix)| Edit { trie, prefix, route: None }));
        }
        self.moves.retain(|_, prefixes| !prefixes.is_empty());
        (!edits.is_empty()).then(|| Change::of(edits))
    }

    /// Brings all that depends on routes, links and neighbours up to date.
    fn settle(&mut self, fib: &mut Fib) {
        let reach_changed = std::mem::take(&mut self.writer.reach_changed);
        let all = self.aim_lists(fib, reach_changed) || reach_changed;
        let Self { chains, writer, policies, .. } = self;
        chains.set_detours(all, writer, fib, |way, fib| policies.reach(way, writer, fib));
        if all {
            self.notice_sids(fib);
        }
    }

    fn notice_sids(&mut self, fib: &Fib) {
        for (id, sid) in fib.config().sids.with_ids().map(|(id, sid)| (id as SidId, sid)) {
            let is_active = self.has_adjacency(sid, fib) && sid.policy().is_none_or(|it| self.policies.is_valid(it));
            if if is_active { self.inactive_sids.remove(&id) } else { self.inactive_sids.insert(id) } {
                self.notices.push(Notice::Sid(id, is_active));
            }
        }
    }

    /// Whether the next hops or the port that it sends to are usable, if it has any.
    fn has_adjacency(&self, sid: &config::Sid, fib: &Fib) -> bool {
        match sid.behavior {
            config::Behavior::Layer2(config::Layer2::Port(port)) => fib.link(port).state != Reach::LinkDown,
            _ => sid.adjacency().is_none_or(|path| self.writer.reach(fib, path).is_usable()),
        }
    }

    /// The prefixes that match `address` in the main trie, and then in the other, the longest first.
    fn matches(&self, table: TableId, address: IpAddr) -> [impl Iterator<Item = (Prefix, Entry)>; 2] {
        [true, false].map(|is_main| {
            let prefixes = self.tries.get(&TrieId { table, family: Family::of(address), is_main });
            prefixes.into_iter().flat_map(move |prefixes| prefixes.matches(IpNet::from(address).into()))
        })
    }

    /// The way of a packet to `address`, and whether that is usable.
    fn way_to(&self, table: TableId, address: IpAddr, reach: &mut impl FnMut(&Way) -> Reach) -> Option<(&Way, bool)> {
        let mut best = None;
        for (_, Entry { chain, .. }) in self.matches(table, address).into_iter().filter_map(|mut all| all.next()) {
            best = best.or(self.chains.first(chain));
            match self.chains.choose(chain, reach) {
                Choice::Use(way) => return Some((way, true)),
                Choice::Shorter => {}
                Choice::Nothing => break,
            }
        }
        best.map(|way| (way, false))
    }
}
