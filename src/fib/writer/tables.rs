//! The tries of the routing tables.

use ipnet::IpNet;

use super::Writer;
use crate::{
    config::{DEFAULT_TABLE, TableId},
    fib::{Action, Entries, Fib, Kind, Prefix, Table, table::SHORTEST_IN_MAIN_TRIE},
    wire::ip::Family,
};

/// One of the four tries of a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TrieId {
    pub table: TableId,
    pub family: Family,
    /// Not the one for the short prefixes.
    pub is_main: bool,
}

impl TrieId {
    pub fn of(table: TableId, prefix: IpNet) -> Self {
        Self { table, family: Family::of(prefix.addr()), is_main: prefix.prefix_len() >= SHORTEST_IN_MAIN_TRIE }
    }
}

pub fn add(fib: &mut Fib, id: usize) {
    fib.tables.put(id, Table { roots: [Action::new(Kind::Short, id as u32); 2], short_roots: [Action::NO_ROUTE; 2] });
}

impl Writer {
    /// Follows any changes of `entries` within `region`, which have added `growth` to their number.
    pub fn repaint(&mut self, fib: &mut Fib, trie: TrieId, entries: &impl Entries, region: Prefix, growth: i32) {
        let table = fib.tables.write_one(trie.table.into());
        let (root, otherwise) = match trie.is_main {
            true => (&mut table.roots[trie.family as usize], Action::new(Kind::Short, trie.table.into())),
            false => (&mut table.short_roots[trie.family as usize], Action::NO_ROUTE),
        };
        self.trie.wide_root = trie.is_main && trie.table == DEFAULT_TABLE;
        *root = self.trie.update(&mut fib.trie, *root, otherwise, entries, (region, growth));
        self.trie.wide_root = false;
    }
}
