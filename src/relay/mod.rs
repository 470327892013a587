//! The table of a relay SID: one ARG for each source (draft-liu, 5.1).
//!
//! Entries live in `slot`s that every worker reads and only the `owner` hands out. A worker finds
//! the slot of a known source through its own `shard`, and that of a returning ARG by decoding it.
//! Neither takes a lock.

mod arg;
mod owner;
mod shard;
mod slot;
#[cfg(test)]
mod tests;

use std::{io, net::Ipv6Addr, sync::PoisonError};

use crossbeam_utils::CachePadded;

pub use self::slot::Slot;
use self::{
    arg::ArgCodec,
    owner::Owner,
    shard::{Buckets, Shard},
};
use crate::support::{
    keys::{HashKey, Secret},
    memory::{Pages, prefetch},
    sync::{Mutex, MutexGuard},
    time::{Nanos, SECOND},
};

/// How long entries live.
#[derive(Clone, Copy, Debug)]
pub struct Lifetime {
    idle: Nanos,
    /// The last use of an entry is recorded once in this time, so that its cache line stays shared.
    precision: Nanos,
}

impl Lifetime {
    pub fn new(idle: Nanos) -> Self {
        Self { idle, precision: (idle / 128).max(SECOND / 4) }
    }

    /// When an entry has surely been idle for long enough, given its recorded last use.
    fn end(self, last_used: Nanos) -> Nanos {
        last_used.saturating_add(self.precision + self.idle)
    }
}

/// What a new source gets from a full table.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pressure {
    Refuse,
    Evict,
}

/// A live entry, as a notification or an operator finds it.
pub struct Mapping<'a> {
    pub source: Ipv6Addr,
    pub arg: u64,
    pub slot: &'a Slot,
}

pub struct RelayTable {
    key: HashKey,
    codec: ArgCodec,
    slots: Pages<Slot>,
    shards: Box<[Shard]>,
    owner: CachePadded<Mutex<Owner>>,
}

impl RelayTable {
    /// A table whose ARGs are 1 to 2^`arg_bits` - 1.
    pub fn new(arg_bits: u8, max_entries: u32, workers: usize, secret: Secret) -> io::Result<Self> {
        let codec = ArgCodec::new(arg_bits, max_entries, secret.derive("arg"));
        let capacity = max_entries.min(codec.slots());
        Ok(Self {
            key: HashKey::new(secret.derive("source")),
            slots: Pages::zeroed(codec.slots() as usize)?,
            shards: (0..workers).map(|_| Shard::new(capacity)).collect::<Result<_, _>>()?,
            owner: CachePadded::new(Mutex::new(Owner::new(capacity, codec.slots())?)),
            codec,
        })
    }

    fn hash(&self, source: Ipv6Addr) -> u64 {
        hash(self.key, &source.octets())
    }

    /// The shard of `worker`, for data at the time `now`.
    #[inline(always)]
    pub fn lookup(&self, worker: usize, now: Nanos, life: Lifetime) -> Lookup<'_> {
        Lookup {
            key: self.key,
            buckets: self.shards[worker].buckets(),
            slots: &self.slots,
            now,
            precision: life.precision,
        }
    }

    /// The ARG for data from `source`, which keeps its entry alive. `None` if there is no room.
    #[inline(never)]
    pub fn arg_for(
        &self,
        worker: usize,
        source: Ipv6Addr,
        now: Nanos,
        life: Lifetime,
        pressure: Pressure,
    ) -> Option<u64> {
        let (lookup, hash) = (self.lookup(worker, now, life), self.hash(source));
        lookup.buckets.candidates(hash).find_map(|index| lookup.confirm(index, &source.octets())).or_else(|| {
            let (index, arg) = self.owner().find_or_add(self, source, now, life, pressure)?;
            lookup.buckets.remember(hash, index);
            Some(arg)
        })
    }

    /// The entry that `arg` was given to, if it still holds it.
    pub fn find(&self, arg: u64, now: Nanos, life: Lifetime) -> Option<Mapping<'_>> {
        let mapping = self.slots.get(self.codec.slot_of(arg)? as usize)?.mapping()?;
        (mapping.arg == arg && now < life.end(mapping.slot.last_used())).then_some(mapping)
    }

    /// Frees idle entries, looking at `budget` of them at most. Never waits for another worker.
    /// Says whether that was all.
    pub fn expire(&self, now: Nanos, life: Lifetime, budget: usize) -> bool {
        self.owner.try_lock().is_ok_and(|mut owner| owner.expire(self, now, life, budget))
    }

    /// Every entry. It holds the lock only to see how far to look.
    pub fn mappings(&self) -> impl Iterator<Item = Mapping<'_>> {
        let used = self.owner().used_slots();
        self.slots[..used].iter().filter_map(Slot::mapping)
    }

    pub fn len(&self) -> usize {
        self.owner().len()
    }

    fn owner(&self) -> MutexGuard<'_, Owner> {
        // A panic ends the process; the other workers need not add their own.
        self.owner.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[inline(always)]
fn hash(key: HashKey, source: &[u8; 16]) -> u64 {
    // Without the second product, sources that count up leave a pattern in the buckets.
    key.address(*source).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

/// The lookup of a known source in two steps, so that a burst can take all its cache misses at once.
#[derive(Clone, Copy)]
pub struct Lookup<'a> {
    key: HashKey,
    buckets: Buckets<'a>,
    slots: &'a [Slot],
    now: Nanos,
    precision: Nanos,
}

impl Lookup<'_> {
    /// The guess for a source that the shard has not seen.
    pub const STRANGER: u32 = u32::MAX;

    /// The slot that most likely holds `source`. It starts to load.
    #[inline(always)]
    pub fn guess(&self, source: &[u8; 16]) -> u32 {
        let index = self.buckets.candidates(hash(self.key, source)).next().unwrap_or(Self::STRANGER);
        prefetch(self.slots.as_ptr().wrapping_add(index as usize));
        index
    }

    /// The ARG, if the guess was right. The entry is kept alive.
    #[inline(always)]
    pub fn confirm(&self, index: u32, source: &[u8; 16]) -> Option<u64> {
        let slot = self.slots.get(index as usize)?;
        let arg = slot.arg_of((*source).into())?;
        slot.touch(self.now, self.precision);
        Some(arg)
    }
}
