//! One entry of the table: a cache line that the owner writes and every worker reads.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::Mapping;
use crate::support::{
    sync::{AtomicU32, AtomicU64, Zeroed, fence},
    time::{Bucket, Nanos, SECOND},
};

/// The unit of `Slot::created`, which then wraps after eight years.
const TICK: Nanos = SECOND / 16;

#[derive(Zeroed)]
#[repr(align(64))]
pub struct Slot {
    /// Odd while the slot is in use. The next three fields change only while it is even, so a reader
    /// that sees the same odd value before and after them has read one entry (a sequence lock).
    version: AtomicU32,
    table: AtomicU32,
    source: [AtomicU64; 2],
    arg: AtomicU64,
    last_used: AtomicU64,
    created: AtomicU32,
    relayed: AtomicU32,
    pub limit: Bucket,
    /// The owner's links: to the next slot with this hash, and to the next in a queue.
    pub(super) same_hash: AtomicU32,
    pub(super) queued: AtomicU32,
}

#[inline(always)]
fn halves(address: &[u8; 16]) -> [u64; 2] {
    let bits = u128::from_le_bytes(*address);
    [bits as u64, (bits >> 64) as u64]
}

impl Slot {
    /// The source and the ARG, if it is an entry of `table`.
    #[inline(always)]
    fn read(&self, table: u32) -> Option<([u64; 2], u64)> {
        let version = self.version.load(Acquire);
        if version.is_multiple_of(2) || self.table.load(Relaxed) != table {
            return None;
        }
        let entry = ([self.source[0].load(Relaxed), self.source[1].load(Relaxed)], self.arg.load(Relaxed));
        fence(Acquire);
        (self.version.load(Relaxed) == version).then_some(entry)
    }

    /// The ARG, if it is the entry of `source` in `table`.
    #[inline(always)]
    pub(super) fn arg_of(&self, table: u32, source: &[u8; 16]) -> Option<u64> {
        let ([low, high], arg) = self.read(table)?;
        let [wanted_low, wanted_high] = halves(source);
        (low == wanted_low && high == wanted_high).then_some(arg)
    }

    pub(super) fn mapping(&self, table: u32) -> Option<Mapping<'_>> {
        let ([low, high], arg) = self.read(table)?;
        let source = (u128::from(high) << 64 | u128::from(low)).to_le_bytes().into();
        Some(Mapping { source, arg, slot: self })
    }

    #[inline(always)]
    pub(super) fn touch(&self, now: Nanos, precision: Nanos) {
        if now >= self.last_used().wrapping_add(precision) {
            self.last_used.store(now, Relaxed);
        }
    }

    /// For the owner, on a free slot.
    pub(super) fn fill(&self, table: u32, source: &[u8; 16], arg: u64, now: Nanos) {
        // A reader that sees any of the new entry must also see that the old one was freed.
        fence(Release);
        self.table.store(table, Relaxed);
        self.source.iter().zip(halves(source)).for_each(|(field, half)| field.store(half, Relaxed));
        self.arg.store(arg, Relaxed);
        self.last_used.store(now, Relaxed);
        self.created.store((now / TICK) as u32, Relaxed);
        self.relayed.store(0, Relaxed);
        self.limit.refill();
        self.advance();
    }

    /// For the owner, on a slot in use.
    pub(super) fn free(&self) {
        self.advance();
    }

    fn advance(&self) {
        self.version.store(self.version.load(Relaxed).wrapping_add(1), Release);
    }

    #[inline(always)]
    pub fn last_used(&self) -> Nanos {
        self.last_used.load(Relaxed)
    }

    pub fn age(&self, now: Nanos) -> Nanos {
        // The entry may be younger than the reader's `now`.
        let ticks = ((now.max(self.last_used()) / TICK) as u32).wrapping_sub(self.created.load(Relaxed));
        Nanos::from(ticks) * TICK
    }

    pub fn relayed(&self) -> u32 {
        self.relayed.load(Relaxed)
    }

    pub fn count_relayed(&self) {
        self.relayed.fetch_add(1, Relaxed);
    }
}
