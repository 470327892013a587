//! Longest-prefix match: a trie whose nodes skip the bits that all their prefixes share, and then
//! index as many bits as their number warrants (an LC-trie, with the leaves pushed down).
//!
//! Its depth depends on how many prefixes there are, not on how long they are, so a /128 SID costs
//! no more than a /16. An empty one costs nothing.

use arrayvec::ArrayVec;

use super::Action;
use crate::support::memory;

/// An address as a number.
pub trait Key: Copy + Ord {
    const BITS: u32;
    /// The bits from `shift` up, as far as the end of their 64-bit word.
    fn bits_from(self, shift: u32) -> u32;
    fn shared_bits(self, other: Self) -> u32;
}

macro_rules! keys {
    ($($number:ty),*) => {$(
        impl Key for $number {
            const BITS: u32 = <$number>::BITS;

            #[inline(always)]
            fn bits_from(self, shift: u32) -> u32 {
                let word = if shift < 64 { self as u64 } else { (u128::from(self) >> 64) as u64 };
                word.wrapping_shr(shift) as u32
            }

            #[inline(always)]
            fn shared_bits(self, other: Self) -> u32 {
                (self ^ other).leading_zeros()
            }
        }
    )*};
}
keys!(u32, u128);

#[derive(Clone, Copy)]
pub struct Entry<K> {
    pub prefix: K,
    pub len: u8,
    pub action: Action,
}

/// A packed `Action`, or the index of a node with this bit set.
type Slot = u32;
const NODE: Slot = 1 << 31;
const MAX_STRIDE: u32 = 24;

/// Aligned, so that one prefetch brings all of it.
#[derive(Clone, Copy)]
#[repr(align(32))]
struct Node<K> {
    prefix: K,
    /// The slot before it is for keys outside `prefix`.
    first_slot: u32,
    index_mask: u32,
    shift: u8,
    /// Of `prefix`.
    len: u8,
}

impl<K: Key> Node<K> {
    #[inline(always)]
    fn place_of(&self, key: K) -> usize {
        std::hint::select_unpredictable(
            key.shared_bits(self.prefix) >= self.len.into(),
            self.slot_for(key),
            self.first_slot as usize - 1,
        )
    }

    #[inline(always)]
    fn slot_for(&self, key: K) -> usize {
        (self.first_slot + (key.bits_from(self.shift.into()) & self.index_mask)) as usize
    }
}

pub struct Fib<K> {
    root: Slot,
    nodes: Vec<Node<K>>,
    slots: Vec<Slot>,
}

impl<K: Key> Fib<K> {
    /// Of equal prefixes, the first in `entries` wins.
    pub fn new(mut entries: Vec<Entry<K>>) -> Self {
        entries.sort_by_key(|entry| (entry.prefix, entry.len));
        entries.dedup_by_key(|entry| (entry.prefix, entry.len));
        let mut fib = Self { root: 0, nodes: Vec::new(), slots: Vec::new() };
        fib.root = fib.build(&entries, Action::NoRoute.pack());
        memory::prefer_huge_pages(&fib.nodes);
        memory::prefer_huge_pages(&fib.slots);
        fib
    }

    #[inline(always)]
    pub fn lookup(&self, key: K) -> Action {
        let mut slot = self.root;
        while slot & NODE != 0 {
            slot = self.slots[self.node(slot).place_of(key)];
        }
        Action::unpack(slot)
    }

    /// Looks up all `keys`, a level at a time, so that their cache misses overlap. `found` gets each
    /// result, with the number that came with its key.
    #[inline(always)]
    pub fn lookup_all<const N: usize>(&self, keys: &ArrayVec<(usize, K), N>, mut found: impl FnMut(usize, Action)) {
        let (mut slots, mut places) = ([self.root; N], [0; N]);
        let mut open: [u8; N] = std::array::from_fn(|index| index as u8);
        let mut count = if self.root & NODE == 0 { 0 } else { keys.len() };
        // No branch depends on a key, since a wrong guess would throw away the loads behind it.
        while count > 0 {
            for (index, place) in open[..count].iter().map(|index| usize::from(*index)).zip(&mut places) {
                *place = self.node(slots[index]).place_of(keys[index].1);
                memory::prefetch(self.slots.as_ptr().wrapping_add(*place));
            }
            for (turn, place) in places[..std::mem::take(&mut count)].iter().enumerate() {
                let (index, slot) = (open[turn], self.slots[*place]);
                (slots[usize::from(index)], open[count]) = (slot, index);
                let is_node = (slot & NODE != 0) as usize;
                memory::prefetch(self.nodes.as_ptr().wrapping_add((slot & !NODE) as usize * is_node));
                count += is_node;
            }
        }
        slots.iter().zip(keys).for_each(|(slot, (index, _))| found(*index, Action::unpack(*slot)));
    }

    #[inline(always)]
    fn node(&self, slot: Slot) -> &Node<K> {
        &self.nodes[(slot & !NODE) as usize]
    }

    /// The slot for sorted `entries`, where keys that match none of them get `outside`.
    fn build(&mut self, entries: &[Entry<K>], outside: Slot) -> Slot {
        let (Some(first), Some(last)) = (entries.first(), entries.last()) else { return outside };
        // A prefix that covers all the others sorts first.
        let shared = first.prefix.shared_bits(last.prefix).min(first.len.into());
        let covers = u32::from(first.len) == shared;
        let (inside, mut rest) = if covers { (first.action.pack(), &entries[1..]) } else { (outside, entries) };

        // An index within one word is a single shift away.
        let stride = stride(rest, shared).min(64 - shared % 64);
        let end = shared + stride;
        self.slots.push(outside);
        let node = Node {
            prefix: first.prefix,
            len: shared as u8,
            first_slot: self.slots.len() as u32,
            shift: (K::BITS - end) as u8,
            index_mask: (1 << stride) - 1,
        };
        let index = self.nodes.len() as Slot;
        self.nodes.push(node);
        self.slots.resize(self.slots.len() + (1 << stride), inside);

        while let Some(entry) = rest.first() {
            let slot = node.slot_for(entry.prefix);
            let taken = if let Some(spare_bits) = end.checked_sub(entry.len.into()) {
                self.slots[slot..slot + (1 << spare_bits)].fill(entry.action.pack());
                1
            } else {
                let longer = rest.iter().take_while(|other| node.slot_for(other.prefix) == slot).count();
                self.slots[slot] = self.build(&rest[..longer], self.slots[slot]);
                longer
            };
            rest = &rest[taken..];
        }
        NODE | index
    }
}

/// How many bits a node indexes after the `shared` ones: enough to end most of its prefixes if that
/// takes no more than 32 slots for each, else enough to tell most of them apart.
fn stride<K>(entries: &[Entry<K>], shared: u32) -> u32 {
    let mut lengths: Vec<_> = entries.iter().map(|entry| u32::from(entry.len) - shared).collect();
    if lengths.is_empty() {
        return 0;
    }
    let most = *lengths.select_nth_unstable(entries.len() * 7 / 8).1;
    let count_bits = entries.len().next_power_of_two().ilog2();
    if most <= (count_bits + 5).min(MAX_STRIDE) { most } else { (count_bits + 2).min(MAX_STRIDE) }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn agrees_with_a_scan<K: Key + Into<u128> + TryFrom<u128>>(keys: &[(K, u8)]) -> bool {
        let cut = |key: K, len: u8| {
            K::try_from(key.into() & !((u128::MAX >> (128 - K::BITS)).unbounded_shr(len.into()))).ok().unwrap()
        };
        let entries: Vec<_> = (keys[..keys.len() / 2].iter().zip(0..))
            .map(|((key, len), n)| Entry { prefix: cut(*key, *len), len: *len, action: Action::Via(n) })
            .collect();
        let fib = Fib::new(entries.clone());
        keys.iter().all(|(key, _)| {
            let matching = entries.iter().rev().filter(|entry| cut(*key, entry.len) == entry.prefix);
            fib.lookup(*key) == matching.max_by_key(|entry| entry.len).map_or(Action::NoRoute, |entry| entry.action)
        })
    }

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn ipv4(keys in prop::collection::vec((any::<u32>().prop_map(|key| key & 0xc3f1_08c3), 0..=32u8), 0..400)) {
            prop_assert!(agrees_with_a_scan(&keys));
        }

        #[test]
        fn ipv6(mask: (u128, u128, u128), keys in prop::collection::vec((any::<u128>(), 0..=128u8), 0..400)) {
            // Few bits differ, so prefixes nest and share long runs.
            let keys: Vec<_> = keys.iter().map(|(key, len)| (key & mask.0 & mask.1 & mask.2, *len)).collect();
            prop_assert!(agrees_with_a_scan(&keys));
        }
    }
}
