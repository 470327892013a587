//! A worker's own index from source to slot.
//!
//! It only gives hints: the slot says whose it is. So nobody has to tell a shard that an entry has
//! gone, and a hint that was pushed out costs one visit to the owner.

use std::{io, sync::atomic::Ordering::Relaxed};

use crate::support::{
    memory::Pages,
    sync::{AtomicU32, AtomicU64, Zeroed},
};

const WAYS: usize = 6;
/// The lowest bit of each tag in use.
const EACH_TAG: u64 = 0x0000_0101_0101_0101;

/// Only one worker uses it. The atomics, which compile to plain moves, let it live in the shared
/// table and so outlast a reload.
#[derive(Zeroed)]
#[repr(align(32))]
struct Bucket {
    /// One byte of each way's hash, the newest lowest.
    tags: AtomicU64,
    slots: [AtomicU32; WAYS],
}

pub struct Shard(Pages<Bucket>);

impl Shard {
    pub fn new(capacity: u32) -> io::Result<Self> {
        // At 1.5 entries a bucket, one in a thousand overflows.
        Pages::zeroed((capacity as usize * 2).div_ceil(3)).map(Self)
    }

    #[inline(always)]
    pub fn buckets(&self) -> Buckets<'_> {
        Buckets(&self.0)
    }
}

#[derive(Clone, Copy)]
pub struct Buckets<'a>(&'a [Bucket]);

impl<'a> Buckets<'a> {
    #[inline(always)]
    fn bucket(self, hash: u64) -> &'a Bucket {
        &self.0[(((hash >> 32) * self.0.len() as u64) >> 32) as usize]
    }

    /// The slots that may hold the source with this hash.
    #[inline(always)]
    pub fn candidates(self, hash: u64) -> impl Iterator<Item = u32> {
        let bucket = self.bucket(hash);
        // Compares all tags at once: a byte that is 0 after the XOR borrows into its top bit.
        let difference = bucket.tags.load(Relaxed) ^ (EACH_TAG * tag(hash));
        let mut matches = difference.wrapping_sub(EACH_TAG) & !difference & (EACH_TAG << 7);
        std::iter::from_fn(move || {
            let way = bucket.slots.get(matches.trailing_zeros() as usize / 8)?;
            matches &= matches.wrapping_sub(1);
            Some(way.load(Relaxed))
        })
    }

    /// Adds a hint in place of the bucket's oldest.
    pub fn remember(self, hash: u64, slot: u32) {
        let bucket = self.bucket(hash);
        bucket.tags.store(bucket.tags.load(Relaxed) << 8 | tag(hash), Relaxed);
        bucket.slots.iter().fold(slot, |newer, way| {
            let older = way.load(Relaxed);
            way.store(newer, Relaxed);
            older
        });
    }
}

/// Never 0, which marks an empty way.
#[inline(always)]
fn tag(hash: u64) -> u64 {
    u64::from((hash >> 24) as u8 | 1)
}
