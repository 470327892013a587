//! The one place that gives slots out and takes them back, so that all workers agree on an ARG.
//!
//! Every operation takes a bounded time: the index is chained through the slots and grows by one
//! chain at a time (linear hashing), and expiry looks only at entries that are due.

use std::{collections::BTreeMap, sync::atomic::Ordering::Relaxed};

use super::{ArgCodec, Lifetime, Pressure, RelayTable, Slot, store::CHUNK};
use crate::support::{sync::AtomicU32, time::Nanos};

/// The most entries that one new source looks at for one to replace.
const EVICTION_BUDGET: usize = 1024;

/// Links hold a slot's index plus 1, so that zeroed memory links to nothing.
fn follow(link: &AtomicU32) -> Option<u32> {
    link.load(Relaxed).checked_sub(1)
}

fn point(link: &AtomicU32, to: Option<u32>) {
    link.store(to.map_or(0, |index| index + 1), Relaxed);
}

/// A queue of slots, first in, first out: its head and its tail.
#[derive(Default)]
struct Queue(Option<(u32, u32)>);

impl Queue {
    fn push(&mut self, slots: &[Slot], index: u32) {
        point(&slots[index as usize].queued, None);
        if let Some((_, tail)) = self.0 {
            point(&slots[tail as usize].queued, Some(index));
        }
        self.0 = Some((self.0.map_or(index, |(head, _)| head), index));
    }

    fn pop(&mut self, slots: &[Slot]) -> Option<u32> {
        let (head, tail) = self.0?;
        self.0 = follow(&slots[head as usize].queued).map(|next| (next, tail));
        Some(head)
    }
}

#[derive(Default)]
pub struct Owner {
    capacity: u32,
    live: u32,
    /// The first slot of each chunk that the table has of the store.
    chunks: Vec<u32>,
    free: Queue,
    /// A chain for each slot that has ever been used.
    by_hash: Vec<AtomicU32>,
    /// Live slots, under the end of the period in which they were last seen in use. Workers do not
    /// move a slot that they use; it is filed anew when it comes up.
    by_age: BTreeMap<Nanos, Queue>,
}

impl Owner {
    pub fn new(capacity: u32) -> Self {
        Self { capacity, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.live as usize
    }

    pub fn chunks(&self) -> &[u32] {
        &self.chunks
    }

    /// Takes all the memory that the table can need.
    pub fn take_all(&mut self, table: &RelayTable) -> Option<()> {
        self.by_hash.try_reserve_exact(table.codec.slots() as usize).ok()?;
        while self.chunks.len() < table.codec.slots().div_ceil(CHUNK) as usize {
            let first = table.store.take_chunk()?;
            // Written, so that their pages are there.
            point(&table.slot(first).queued, None);
            table.store.numbers[first as usize].store(0, Relaxed);
            self.chunks.push(first);
        }
        Some(())
    }

    /// Where in the store the table's slot `number` is.
    pub fn place_of(&self, number: u32) -> Option<u32> {
        Some(self.chunks.get((number / CHUNK) as usize)? + number % CHUNK)
    }

    fn chain(&self, hash: u64) -> Option<&AtomicU32> {
        let wide = (hash >> 32) as usize & (self.by_hash.len().next_power_of_two() - 1);
        // A chain that does not exist yet is still part of the one that it will be split from.
        self.by_hash.get(wide).or_else(|| self.by_hash.get(wide - self.by_hash.len().next_power_of_two() / 2))
    }

    fn link(&self, table: &RelayTable, index: u32, hash: u64) {
        if let Some(chain) = self.chain(hash) {
            point(&table.slot(index).same_hash, follow(chain));
            point(chain, Some(index));
        }
    }

    /// Adds a chain, and moves to it the slots that now belong there.
    fn split(&mut self, table: &RelayTable) {
        let added = self.by_hash.len();
        self.by_hash.push(AtomicU32::new(0));
        let old = &self.by_hash[added - self.by_hash.len().next_power_of_two() / 2];
        let mut next = follow(old);
        point(old, None);
        while let Some(index) = next {
            next = follow(&table.slot(index).same_hash);
            self.link(table, index, table.hash_in(index));
        }
    }

    /// A slot that is free, and the number for its next ARG.
    fn vacancy(&mut self, table: &RelayTable) -> Option<(u32, u64)> {
        let used = self.by_hash.len() as u32;
        if used < table.codec.slots() {
            if self.place_of(used).is_none() {
                self.chunks.extend(table.store.take_chunk());
            }
            if let Some(index) = self.place_of(used) {
                self.split(table);
                return Some((index, ArgCodec::first_number(used)));
            }
        }
        let index = self.free.pop(&table.store.slots)?;
        Some((index, table.codec.next_number(table.store.numbers[index as usize].load(Relaxed))))
    }

    /// The slot and ARG of `source`.
    pub fn find_or_add(
        &mut self,
        table: &RelayTable,
        source: &[u8; 16],
        now: Nanos,
        life: Lifetime,
        pressure: Pressure,
    ) -> Option<(u32, u64)> {
        let hash = table.store.hasher().hash(table.id, source);
        let mut next = self.chain(hash).and_then(follow);
        while let Some(index) = next {
            if let Some(arg) = table.store.entries().confirm(index, table.id, source, now, life) {
                return Some((index, arg));
            }
            next = follow(&table.slot(index).same_hash);
        }

        if self.live == self.capacity && pressure == Pressure::Evict {
            (0..EVICTION_BUDGET).find(|_| self.free_or_refile_oldest(table, life))?;
        } else if self.live == self.capacity {
            return None;
        }
        let (index, number) = self.vacancy(table)?;
        let arg = table.codec.encode(number);
        table.store.numbers[index as usize].store(number, Relaxed);
        table.slot(index).fill(table.id, source, arg, now);
        self.link(table, index, hash);
        self.file(table, index, life);
        self.live += 1;
        Some((index, arg))
    }

    pub fn expire(&mut self, table: &RelayTable, now: Nanos, life: Lifetime, budget: usize) -> bool {
        for _ in 0..budget {
            if self.by_age.first_key_value().is_none_or(|(period_end, _)| now < life.end(*period_end)) {
                return true;
            }
            self.free_or_refile_oldest(table, life);
        }
        false
    }

    fn file(&mut self, table: &RelayTable, index: u32, life: Lifetime) {
        let last_used = table.slot(index).last_used();
        let period_end = (last_used - last_used % life.precision).saturating_add(life.precision - 1);
        self.by_age.entry(period_end).or_default().push(&table.store.slots, index);
    }

    /// Frees the entry filed as oldest, unless it was used since. Says whether it did.
    fn free_or_refile_oldest(&mut self, table: &RelayTable, life: Lifetime) -> bool {
        let Some(mut oldest) = self.by_age.first_entry() else { return false };
        let (period_end, popped) = (*oldest.key(), oldest.get_mut().pop(&table.store.slots));
        if oldest.get().0.is_none() {
            oldest.remove();
        }
        let Some(index) = popped else { return false };
        let slot = table.slot(index);
        if slot.last_used() > period_end {
            self.file(table, index, life);
            return false;
        }

        if let Some(mut link) = self.chain(table.hash_in(index)) {
            while let Some(other) = follow(link).filter(|other| *other != index) {
                link = &table.slot(other).same_hash;
            }
            point(link, follow(&slot.same_hash));
        }
        slot.free();
        self.free.push(&table.store.slots, index);
        self.live -= 1;
        true
    }
}
