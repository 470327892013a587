//! Changes the routes of prefixes, and has the trie follow.

use super::{
    Rib,
    change::Edit,
    prefixes::{Entry, Leaves},
    routes::{RouteSet, Way},
};
use crate::fib::{Fib, Prefix, TrieId};

impl Rib {
    /// `edits` are in order.
    pub(super) fn edit(&mut self, fib: &mut Fib, edits: &[Edit]) {
        edits.chunk_by(|a, b| a.trie == b.trie).for_each(|edits| self.edit_trie(fib, edits));
    }

    /// Takes edits that lie close together as one, unless that would mean going over many prefixes
    /// that they do not touch.
    fn edit_trie(&mut self, fib: &mut Fib, edits: &[Edit]) {
        let (trie, first) = (edits[0].trie, edits[0].prefix);
        let region = first.cut_to(first.shared_len(edits[edits.len() - 1].prefix));
        let prefixes = self.tries.entry(trie).or_default();
        let before = prefixes.entries.len();
        if region != first && prefixes.has_more_within(region, 3 * edits.len()) {
            let (left, right) =
                edits.split_at(edits.partition_point(|edit| first.shared_len(edit.prefix) > region.len));
            self.edit_trie(fib, left);
            return self.edit_trie(fib, right);
        }
        edits.chunk_by(|a, b| a.prefix == b.prefix).for_each(|edits| self.edit_prefix(fib, edits));
        self.chain(fib, trie, region);
        let prefixes = &self.tries[&trie];
        let growth = prefixes.entries.len() as i32 - before as i32;
        self.writer.repaint(fib, trie, &Leaves(prefixes, &self.chains), region, growth);
        if prefixes.entries.is_empty() {
            self.tries.remove(&trie);
        }
        self.policies.routes_changed(trie, region);
    }

    fn edit_prefix(&mut self, fib: &mut Fib, edits: &[Edit]) {
        let Self { tries, chains, writer, policies, moves, route_counts, .. } = self;
        let (&Edit { trie, prefix, .. }, none) = (&edits[0], RouteSet::default());
        let prefixes = tries.entry(trie).or_default();
        let entry = prefixes.entries.get(&prefix).copied();
        let old = entry.map_or(&none, |entry| chains.set(entry.set));
        let mut set = old.clone();
        edits.iter().filter_map(|edit| edit.route.clone()).for_each(|(rank, way)| set.put(rank, way));
        if let Some(awaited) = set.leave(old, &mut |way| policies.reach(way, writer, fib)) {
            moves.entry(awaited).or_default().push((trie, prefix));
        }
        for (set, count) in [(&set, 1), (old, -1)] {
            for route in set.routes.iter().filter(|route| !route.is_own()) {
                *route_counts.entry((trie.table, route.origin)).or_default() += count;
                if let Way::Policy(policy) = route.way {
                    policies.count_steering(policy, trie.table, count);
                }
            }
        }

        let chain = entry.map_or(Entry::UNCHAINED, |entry| entry.chain);
        if !set.routes.is_empty() {
            prefixes.insert(prefix, Entry { set: chains.hold_set(set, writer, fib), chain });
        } else if prefixes.entries.remove(&prefix).is_some() {
            chains.release(chain, writer, fib);
        }
        entry.inspect(|entry| chains.release_set(entry.set, writer, fib));
    }

    /// Gives each prefix within `region` the chain that it should have.
    fn chain(&mut self, fib: &mut Fib, trie: TrieId, region: Prefix) {
        let Self { tries, chains, writer, .. } = self;
        let prefixes = tries.entry(trie).or_default();
        let mut covers = Vec::from_iter(prefixes.covers(region).next().map(|(cover, entry)| (cover, entry.chain)));
        for (prefix, entry) in prefixes.entries.range_mut(region..).take_while(|(prefix, _)| region.covers(**prefix)) {
            while covers.pop_if(|(cover, _)| !cover.covers(*prefix)).is_some() {}
            let chain = chains.hold(entry.set, covers.last().map(|(_, chain)| *chain), trie.is_main, writer, fib);
            let old = std::mem::replace(&mut entry.chain, chain);
            if old != Entry::UNCHAINED {
                chains.release(old, writer, fib);
            }
            covers.push((*prefix, chain));
        }
    }
}
