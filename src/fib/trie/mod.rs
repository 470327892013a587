//! Longest-prefix match: a trie whose nodes skip the bits that all their prefixes share, and then
//! index as many bits as their number warrants (an LC-trie, with the leaves pushed down).
//!
//! Its depth depends on how many prefixes there are, not on how long they are. The nodes of all
//! tables and both families lie in one array, so one loop serves any burst. A table is only the
//! `Action` at its root, and an empty one costs nothing.
//!
//! It may use `support` and `wire`.

mod prefix;
#[cfg(test)]
mod tests;
mod writer;

pub use self::{
    prefix::{Key, Prefix, key, key4, key6},
    writer::{Entries, TrieWriter},
};
use super::{Action, Kind};
use crate::support::memory::prefetch;

/// A node's index counts in this many words.
const ALIGNMENT: usize = 8;
/// Four words of `Shape`, and two that only the writer reads. The slots follow, so that the node of a
/// lone prefix has eight words.
const HEADER: usize = 6;

/// Which slot of a node a key has.
#[derive(Clone, Copy)]
struct Shape {
    /// What the key of its first slot is after the shift.
    first: u64,
    /// One more slot follows these, for all other keys.
    slots: u32,
    shift: u8,
    word: u8,
}

impl Shape {
    #[inline(always)]
    fn read(&[low, high, slots, bits]: &[u32; 4]) -> Self {
        let [shift, word, ..] = bits.to_le_bytes();
        Self { first: u64::from(high) << 32 | u64::from(low), slots, shift, word }
    }

    fn words(self) -> [u32; 4] {
        [self.first as u32, (self.first >> 32) as u32, self.slots, u32::from_le_bytes([self.shift, self.word, 0, 0])]
    }

    #[inline(always)]
    fn slot_of(self, key: &Key) -> usize {
        self.slot_in(key[usize::from(self.word % 2)])
    }

    /// One subtraction checks the skipped bits and gives the index.
    #[inline(always)]
    fn slot_in(self, word: u64) -> usize {
        word.wrapping_shr(self.shift.into()).wrapping_sub(self.first).min(self.slots.into()) as usize
    }
}

#[inline(always)]
fn start_of(node: Action) -> usize {
    // Its `Kind` is 0, and need not be masked.
    node.0 as usize / (Action::KINDS / ALIGNMENT)
}

#[derive(Clone, Copy)]
pub struct Trie<'a>(pub(super) &'a [u32]);

/// The first level of one table, for a loop whose packets all start there.
#[derive(Clone, Copy)]
pub struct Root<'a> {
    shape: Shape,
    slots: &'a [u32],
}

impl Root<'_> {
    #[inline(always)]
    pub fn step(self, key: &Key) -> Action {
        self.slots.get(self.shape.slot_in(key[0])).map_or(Action::NO_ROUTE, |slot| Action(*slot))
    }
}

impl<'a> Trie<'a> {
    #[inline(always)]
    pub fn root(self, root: &'a Action) -> Root<'a> {
        let node = || {
            let (header, slots) = self.0.get(root.index() * ALIGNMENT..)?.split_at_checked(HEADER)?;
            Some((Shape::read(header.first_chunk()?), slots))
        };
        let leaf = (Shape { first: 0, slots: 0, shift: 0, word: 0 }, std::slice::from_ref(&root.0));
        let (shape, slots) = if root.kind() == Kind::Node { node().unwrap_or(leaf) } else { leaf };
        Root { shape, slots: &slots[..=shape.slots as usize] }
    }

    /// One level down from `node`, with no branch on the key.
    #[inline(always)]
    pub fn step(self, node: Action, key: &Key) -> Option<Action> {
        self.slot(node, |shape| shape.slot_of(key))
    }

    /// The first level, if `root` has any.
    #[inline(always)]
    pub fn enter(self, root: Action, key: &Key) -> Option<Action> {
        if root.list() == Kind::Node as usize { self.slot(root, |shape| shape.slot_in(key[0])) } else { Some(root) }
    }

    #[inline(always)]
    fn slot(self, node: Action, which: impl FnOnce(Shape) -> usize) -> Option<Action> {
        self.0.get(self.place(node, which)?).copied().map(Action)
    }

    #[inline(always)]
    fn place(self, node: Action, which: impl FnOnce(Shape) -> usize) -> Option<usize> {
        let at = start_of(node);
        Some(at + HEADER + which(Shape::read(self.0.get(at..at + 4)?.first_chunk()?)))
    }

    /// Whether its nodes are likely to miss the cache.
    #[inline(always)]
    pub fn is_large(self) -> bool {
        size_of_val(self.0) > 2 << 20
    }

    /// These two start to load what `step` will read. The second needs the first.
    #[inline(always)]
    pub fn prefetch_header(self, node: Action) {
        prefetch(self.0.as_ptr().wrapping_add(start_of(node)));
    }

    #[inline(always)]
    pub fn prefetch_slot(self, node: Action, key: &Key) {
        prefetch(self.0.as_ptr().wrapping_add(self.place(node, |shape| shape.slot_of(key)).unwrap_or(0)));
    }

    /// All the way down from `root`.
    pub fn find(self, root: Action, key: &Key) -> Action {
        let mut action = root;
        while action.kind() == Kind::Node {
            action = self.step(action, key).unwrap_or(Action::NO_ROUTE);
        }
        action
    }
}
