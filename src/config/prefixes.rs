//! Prefixes, to be searched by what they contain.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;

#[derive(Debug)]
pub struct PrefixMap<T> {
    values: BTreeMap<IpNet, Vec<T>>,
    pub lengths: BTreeSet<u8>,
}

impl<T> Default for PrefixMap<T> {
    fn default() -> Self {
        Self { values: BTreeMap::new(), lengths: BTreeSet::new() }
    }
}

impl<T> PrefixMap<T> {
    pub fn insert(&mut self, prefix: IpNet, value: T) {
        self.values.entry(prefix.trunc()).or_default().push(value);
        self.lengths.insert(prefix.prefix_len());
    }

    pub fn at(&self, prefix: IpNet) -> &[T] {
        self.values.get(&prefix).map_or(&[], Vec::as_slice)
    }

    /// The prefixes that lie in `outer`.
    pub fn within(&self, outer: IpNet) -> impl Iterator<Item = IpNet> {
        self.values.range(outer.trunc()..).map(|(prefix, _)| *prefix).take_while(move |prefix| outer.contains(prefix))
    }

    /// The values of the prefixes that contain `inner`, the longest first.
    pub fn covering(&self, inner: IpNet) -> impl Iterator<Item = &T> {
        let prefixes =
            self.lengths.range(..=inner.prefix_len()).rev().flat_map(move |len| IpNet::new(inner.addr(), *len));
        prefixes.flat_map(|prefix| self.at(prefix.trunc()))
    }
}
