//! The table of a relay SID: one ARG for each source (draft-liu, 5.1).
//!
//! Entries live in `slot`s of the node's `store`. Every worker reads them, and only a table's `owner`
//! hands them out. A worker finds the slot of a known source through its own `shard`, without a
//! lock, and that of a returning ARG by decoding it.
//!
//! It may use `support`.

mod arg;
mod owner;
mod shard;
mod slot;
mod store;
#[cfg(test)]
mod tests;

use std::{
    io,
    net::Ipv6Addr,
    sync::{Arc, PoisonError},
};

use crossbeam_utils::CachePadded;

use self::{arg::ArgCodec, owner::Owner, store::CHUNK};
pub use self::{
    shard::Shard,
    slot::Slot,
    store::{Entries, Store},
};
use crate::support::{
    keys::Secret,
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
    /// What its slots are marked with.
    pub id: u32,
    store: Arc<Store>,
    codec: ArgCodec,
    owner: CachePadded<Mutex<Owner>>,
}

impl RelayTable {
    /// A table whose ARGs are 1 to 2^`arg_bits` - 1.
    pub fn new(store: &Arc<Store>, arg_bits: u8, max_entries: u32, secret: Secret) -> Self {
        let codec = ArgCodec::new(arg_bits, max_entries, secret.derive("arg"));
        let owner = CachePadded::new(Mutex::new(Owner::new(max_entries.min(codec.slots()))));
        Self { id: store.new_table(), store: store.clone(), codec, owner }
    }

    /// Takes its memory now and not as it fills, so that no worker waits for the kernel.
    pub fn take_all_memory(&self) -> io::Result<()> {
        self.owner().take_all(self).ok_or(io::ErrorKind::OutOfMemory.into())
    }

    fn slot(&self, index: u32) -> &Slot {
        &self.store.slots[index as usize]
    }

    /// The hash of the source in one of its live slots.
    fn hash_in(&self, index: u32) -> u64 {
        self.slot(index)
            .mapping(self.id)
            .map_or(0, |mapping| self.store.hasher().hash(self.id, &mapping.source.octets()))
    }

    /// The ARG for data from `source`, which keeps its entry alive. `None` if there is no room.
    pub fn arg_for(
        &self,
        shard: &mut Shard,
        source: &[u8; 16],
        now: Nanos,
        life: Lifetime,
        pressure: Pressure,
    ) -> Option<u64> {
        let hash = self.store.hasher().hash(self.id, source);
        let hinted = shard
            .hints()
            .candidates(hash)
            .find_map(|index| self.store.entries().confirm(index, self.id, source, now, life));
        hinted.or_else(|| {
            let (index, arg) = self.owner().find_or_add(self, source, now, life, pressure)?;
            shard.remember(hash, index, self.store.taken());
            Some(arg)
        })
    }

    /// The entry that `arg` was given to, if it still holds it.
    pub fn find(&self, arg: u64, now: Nanos, life: Lifetime) -> Option<Mapping<'_>> {
        let number = self.codec.slot_of(arg)?;
        let index = self.owner().place_of(number)?;
        let mapping = self.slot(index).mapping(self.id)?;
        (mapping.arg == arg && now < life.end(mapping.slot.last_used())).then_some(mapping)
    }

    /// Frees idle entries, looking at `budget` of them at most. Never waits for another worker.
    /// Says whether that was all.
    pub fn expire(&self, now: Nanos, life: Lifetime, budget: usize) -> bool {
        self.owner.try_lock().is_ok_and(|mut owner| owner.expire(self, now, life, budget))
    }

    /// Frees as many entries as it has now, the oldest first, and holds the lock for a few at a time.
    pub fn clear(&self, life: Lifetime) {
        let mut left = self.len();
        while left > 0 {
            let mut owner = self.owner();
            let before = owner.len();
            if owner.expire(self, Nanos::MAX, life, 64) {
                return;
            }
            left = left.saturating_sub(before - owner.len());
        }
    }

    /// Every entry. It holds the lock only to see where the next few are.
    pub fn mappings(&self) -> impl Iterator<Item = Mapping<'_>> {
        let chunks = (0..).map_while(|number| self.owner().chunks().get(number).copied());
        chunks.flat_map(|first| first..first + CHUNK).filter_map(|index| self.slot(index).mapping(self.id))
    }

    pub fn len(&self) -> usize {
        self.owner().len()
    }

    fn owner(&self) -> MutexGuard<'_, Owner> {
        // A panic ends the process; the other workers need not add their own.
        self.owner.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for RelayTable {
    fn drop(&mut self) {
        self.mappings().for_each(|mapping| mapping.slot.free());
        self.store.return_chunks(self.owner().chunks());
    }
}
