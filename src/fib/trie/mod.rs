//! Longest-prefix match: a trie whose nodes skip the bits that all their prefixes share, and then
//! index as many bits as their number warrants (an LC-trie, with the leaves pushed down).
//!
//! Its depth depends on how many prefixes there are, not on how long they are. The nodes of all
//! tables and both families lie in one array, so one loop serves any burst. A table is only the
//! `Action` at its root, and an empty one costs nothing.

mod prefix;
#[cfg(test)]
mod tests;
mod writer;

pub use self::{
    prefix::{Key, Prefix, key, key4, key6},
    writer::{Entry, TrieWriter},
};
use super::{Action, Kind};

/// A node's index counts in this many words.
const ALIGNMENT: usize = 8;
/// Four words of `Shape`, and two that only the writer reads. The slots follow.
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
    fn read([low, high, slots, place]: [u32; 4]) -> Self {
        Self { first: u64::from(high) << 32 | u64::from(low), slots, shift: place as u8, word: (place >> 8) as u8 }
    }

    fn words(self) -> [u32; 4] {
        [self.first as u32, (self.first >> 32) as u32, self.slots, u32::from(self.word) << 8 | u32::from(self.shift)]
    }

    /// One subtraction checks the skipped bits and gives the index.
    #[inline(always)]
    fn slot_of(self, key: &Key) -> usize {
        let bits = key[usize::from(self.word % 2)].wrapping_shr(self.shift.into());
        bits.wrapping_sub(self.first).min(self.slots.into()) as usize
    }
}

#[derive(Clone, Copy)]
pub struct Trie<'a>(pub(super) &'a [u32]);

impl Trie<'_> {
    /// One level down from `node`, with no branch on the key.
    #[inline(always)]
    pub fn step(self, node: Action, key: &Key) -> Option<Action> {
        let at = node.index() * ALIGNMENT;
        let shape = Shape::read(*self.0.get(at..at + 4)?.first_chunk()?);
        self.0.get(at + HEADER + shape.slot_of(key)).copied().map(Action)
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
