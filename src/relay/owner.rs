//! The one place that gives slots out and takes them back, so that all workers agree on an ARG.
//!
//! Every operation takes a bounded time: the index is chained through the slots and never grows or
//! rehashes, and expiry looks only at entries that are due.

use std::{collections::BTreeMap, io, net::Ipv6Addr, sync::atomic::Ordering::Relaxed};

use super::{Lifetime, Pressure, RelayTable, Slot};
use crate::support::{memory::Pages, sync::AtomicU32, time::Nanos};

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

pub struct Owner {
    capacity: u32,
    live: u32,
    /// Slots from here on have never been used.
    fresh: u32,
    free: Queue,
    /// What each slot's last ARG encodes.
    numbers: Pages<u64>,
    by_hash: Pages<AtomicU32>,
    /// Live slots, under the end of the period in which they were last seen in use. Workers do not
    /// move a slot that they use; it is filed anew when it comes up.
    by_age: BTreeMap<Nanos, Queue>,
}

impl Owner {
    pub fn new(capacity: u32, slots: u32) -> io::Result<Self> {
        let by_hash = Pages::zeroed(capacity.next_power_of_two() as usize)?;
        Ok(Self {
            capacity,
            live: 0,
            fresh: 0,
            free: Queue::default(),
            numbers: Pages::zeroed(slots as usize)?,
            by_hash,
            by_age: BTreeMap::new(),
        })
    }

    pub fn len(&self) -> usize {
        self.live as usize
    }

    pub fn used_slots(&self) -> usize {
        self.fresh as usize
    }

    fn chain(&self, table: &RelayTable, source: Ipv6Addr) -> &AtomicU32 {
        &self.by_hash[table.hash(source) as usize & (self.by_hash.len() - 1)]
    }

    /// The slot and ARG of `source`.
    pub fn find_or_add(
        &mut self,
        table: &RelayTable,
        source: Ipv6Addr,
        now: Nanos,
        life: Lifetime,
        pressure: Pressure,
    ) -> Option<(u32, u64)> {
        let mut link = self.chain(table, source);
        while let Some(index) = follow(link) {
            let slot = &table.slots[index as usize];
            if let Some(arg) = slot.arg_of(source) {
                slot.touch(now, life.precision);
                return Some((index, arg));
            }
            link = &slot.same_hash;
        }

        if self.live == self.capacity && pressure == Pressure::Evict {
            (0..EVICTION_BUDGET).find(|_| self.free_or_refile_oldest(table, life))?;
        } else if self.live == self.capacity {
            return None;
        }
        let index = if (self.fresh as usize) < table.slots.len() {
            self.fresh += 1;
            self.fresh - 1
        } else {
            self.free.pop(&table.slots)?
        };
        let slot = &table.slots[index as usize];
        let arg = table.codec.next(index, &mut self.numbers[index as usize]);
        slot.fill(source, arg, now);
        let chain = self.chain(table, source);
        point(&slot.same_hash, follow(chain));
        point(chain, Some(index));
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
        let last_used = table.slots[index as usize].last_used();
        let period_end = (last_used - last_used % life.precision).saturating_add(life.precision - 1);
        self.by_age.entry(period_end).or_default().push(&table.slots, index);
    }

    /// Frees the entry filed as oldest, unless it was used since. Says whether it did.
    fn free_or_refile_oldest(&mut self, table: &RelayTable, life: Lifetime) -> bool {
        let Some(mut oldest) = self.by_age.first_entry() else { return false };
        let (period_end, popped) = (*oldest.key(), oldest.get_mut().pop(&table.slots));
        if oldest.get().0.is_none() {
            oldest.remove();
        }
        let Some(index) = popped else { return false };
        let slot = &table.slots[index as usize];
        if slot.last_used() > period_end {
            self.file(table, index, life);
            return false;
        }

        if let Some(mapping) = slot.mapping() {
            let mut link = self.chain(table, mapping.source);
            while let Some(other) = follow(link).filter(|other| *other != index) {
                link = &table.slots[other as usize].same_hash;
            }
            point(link, follow(&slot.same_hash));
        }
        slot.free();
        self.free.push(&table.slots, index);
        self.live -= 1;
        true
    }
}
