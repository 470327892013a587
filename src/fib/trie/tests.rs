use std::collections::BTreeMap;

use proptest::prelude::*;

use super::*;
use crate::support::records::Records;

type Routes = BTreeMap<Prefix, Action>;

fn prefix(bits: u128, len: u8) -> Prefix {
    Prefix { key: key6(&bits.to_be_bytes()), len: 128 }.cut_to(len)
}

fn scan(routes: &Routes, host: Prefix) -> Action {
    let matching = routes.iter().filter(|(prefix, _)| prefix.covers(host));
    matching.max_by_key(|(prefix, _)| prefix.len).map_or(Action::NO_ROUTE, |(_, action)| *action)
}

struct Table {
    words: Records<u32>,
    writer: TrieWriter,
    routes: Routes,
    root: Action,
}

impl Table {
    fn new(routes: Routes) -> Self {
        let (mut words, mut writer) = (Records::default(), TrieWriter::default());
        let root =
            writer.update(&mut words, Action::NO_ROUTE, Action::NO_ROUTE, &routes, (prefix(0, 0), routes.len() as i32));
        Self { words, writer, routes, root }
    }

    fn set(&mut self, prefix: Prefix, action: Option<Action>) {
        let before = self.routes.len() as i32;
        match action {
            Some(action) => self.routes.insert(prefix, action),
            None => self.routes.remove(&prefix),
        };
        let change = (prefix, self.routes.len() as i32 - before);
        self.root = self.writer.update(&mut self.words, self.root, Action::NO_ROUTE, &self.routes, change);
    }

    fn find(&self, host: Prefix) -> Action {
        Trie(&self.words).find(self.root, &{ host.key })
    }

    fn depth(&self, host: Prefix) -> usize {
        let step =
            |node: &Action| Trie(&self.words).step(*node, &{ host.key }).filter(|next| next.kind() == Kind::Node);
        std::iter::successors(Some(self.root), step).count()
    }
}

/// Few bits differ, so prefixes nest and share long runs. The later ones differ in more.
fn hosts() -> impl Strategy<Value = Vec<(u128, u8)>> {
    let keys = prop::collection::vec((any::<u128>(), prop_oneof![0..=128u8, 100..=128u8]), 1..400);
    (any::<[u128; 3]>(), 0..128u32, keys).prop_map(|([a, b, c], narrow, keys)| {
        let mask = |n| (a & b & c) >> if n < keys.len() / 2 { narrow } else { 0 };
        keys.iter()
            .enumerate()
            .map(|(n, (key, len))| (key & mask(n), (*len).max(if n < keys.len() / 2 { narrow as u8 } else { 0 })))
            .collect()
    })
}

proptest! {
    #![proptest_config(crate::seeded(256))]

    #[test]
    fn agrees_with_a_scan_after_any_changes(
        hosts in hosts(),
        changes in prop::collection::vec((any::<prop::sample::Index>(), any::<bool>()), 0..300),
    ) {
        let route = |(&(bits, len), n)| (prefix(bits, len), Action::new(Kind::Via, n));
        let mut table = Table::new(hosts[..hosts.len() / 2].iter().zip(0..).map(route).collect());
        let agrees = |table: &Table, bits| table.find(prefix(bits, 128)) == scan(&table.routes, prefix(bits, 128));
        prop_assert!(hosts.iter().all(|(bits, _)| agrees(&table, *bits)));
        for ((which, adds), n) in changes.iter().zip(1000..) {
            let (bits, len) = *which.get(&hosts);
            table.set(prefix(bits, len), adds.then_some(Action::new(Kind::Via, n)));
            prop_assert!(agrees(&table, bits));
        }
        prop_assert!(hosts.iter().all(|(bits, _)| agrees(&table, *bits)));
        table.routes.clone().into_keys().for_each(|prefix| table.set(prefix, None));
        prop_assert_eq!(table.root, Action::NO_ROUTE);
    }
}

#[test]
fn routes_that_come_one_by_one_make_a_shallow_trie_and_churn_takes_no_more_memory() {
    let locator = |n: u128| prefix(0x5f00 << 112 | (n * 389 % 1000) << 80, 48);
    let mut table = Table::new(Routes::new());
    let mut fill_and_empty = || {
        (0..1000).for_each(|n| table.set(locator(n), Some(Action::new(Kind::Via, n as u32))));
        assert!((0..1000).all(|n| table.depth(locator(n)) <= 2));
        (0..1000).for_each(|n| table.set(locator(n), None));
        table.words.len()
    };
    assert_eq!(fill_and_empty(), fill_and_empty());
}
