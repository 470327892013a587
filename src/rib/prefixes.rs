//! The prefixes of one trie.

use std::collections::BTreeMap;

use super::chains::{ChainId, Chains, SetId};
use crate::fib::{Action, Entries, Prefix};

#[derive(Clone, Copy)]
pub struct Entry {
    pub set: SetId,
    pub chain: ChainId,
}

impl Entry {
    /// The chain of a new one, until its cover is known.
    pub const UNCHAINED: ChainId = ChainId::MAX;
}

#[derive(Default)]
pub struct Prefixes {
    pub entries: BTreeMap<Prefix, Entry>,
    /// A bit for each length below 128 that it has had, so that few need be tried.
    lengths: u128,
}

impl Prefixes {
    pub fn insert(&mut self, prefix: Prefix, entry: Entry) {
        self.lengths |= 1u128.unbounded_shl(prefix.len.into());
        self.entries.insert(prefix, entry);
    }

    /// Those that cover `prefix` and are shorter, the longest first.
    pub fn covers(&self, prefix: Prefix) -> impl Iterator<Item = (Prefix, Entry)> {
        // A cover also covers whatever comes right before it.
        let before = self.entries.range(..prefix).next_back();
        let lengths =
            before.into_iter().flat_map(move |(before, _)| (0..prefix.len.min(before.shared_len(prefix) + 1)).rev());
        let covers = lengths.filter(|len| self.lengths >> len & 1 == 1).map(move |len| prefix.cut_to(len));
        covers.filter_map(|cover| Some((cover, *self.entries.get(&cover)?)))
    }

    /// The same with `host` itself.
    pub fn matches(&self, host: Prefix) -> impl Iterator<Item = (Prefix, Entry)> {
        self.entries.get(&host).map(|entry| (host, *entry)).into_iter().chain(self.covers(host))
    }

    pub fn has_more_within(&self, region: Prefix, count: usize) -> bool {
        self.entries.range(region..).take_while(|(prefix, _)| region.covers(**prefix)).nth(count).is_some()
    }
}

/// What the trie is to hold.
pub struct Leaves<'a>(pub &'a Prefixes, pub &'a Chains);

impl Entries for Leaves<'_> {
    fn starting_at(&self, first: Prefix) -> impl Iterator<Item = (Prefix, Action)> {
        self.0.entries.range(first..).map(|(prefix, entry)| (*prefix, self.1.action(entry.chain)))
    }

    fn cover(&self, prefix: Prefix, shortest: u8) -> Option<Action> {
        let (_, entry) = self.0.covers(prefix).next().filter(|(cover, _)| cover.len >= shortest)?;
        Some(self.1.action(entry.chain))
    }
}
