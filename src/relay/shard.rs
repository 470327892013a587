//! A worker's own index from SID and source to slot.
//!
//! It only gives hints: the slot says whose it is. So nobody has to tell a shard that an entry has
//! gone, a hint that was pushed out costs one visit to the owner, and so does each hint of a shard
//! that is swapped for a larger one.

use zerocopy::FromZeros;

use crate::support::memory::{Pages, prefetch};

const WAYS: usize = 6;
/// The lowest bit of each tag in use.
const EACH_TAG: u64 = 0x0000_0101_0101_0101;
const FEWEST_BUCKETS: usize = 128;

#[derive(Default, FromZeros)]
#[repr(align(32))]
struct Bucket {
    /// One byte of each way's hash, the newest lowest.
    tags: u64,
    slots: [u32; WAYS],
}

impl Bucket {
    /// Compares all tags at once: a byte that is 0 after the XOR borrows into its top bit.
    #[inline(always)]
    fn matches(&self, hash: u64) -> u64 {
        let difference = self.tags ^ (EACH_TAG * tag(hash));
        difference.wrapping_sub(EACH_TAG) & !difference & (EACH_TAG << 7)
    }
}

#[derive(Default)]
pub struct Shard(Option<Pages<Bucket>>);

impl Shard {
    #[inline(always)]
    pub fn hints(&self) -> Hints<'_> {
        Hints(self.0.as_deref().unwrap_or_default())
    }

    /// Adds a hint in place of its bucket's oldest. All tables together have `slots` slots.
    pub(super) fn remember(&mut self, hash: u64, slot: u32, slots: u32) {
        // At 1.5 entries a bucket, one in a thousand overflows.
        let (needed, present) = ((slots as usize * 2).div_ceil(3), self.hints().0.len());
        if needed > present {
            let len = needed.max(present + present / 2).max(FEWEST_BUCKETS);
            // Without memory for it, the old one will do.
            self.0 = Pages::reserve(len).map(Pages::in_huge_pages).ok().or(self.0.take());
        }
        let Some(buckets) = self.0.as_deref_mut() else { return };
        let bucket = &mut buckets[place(hash, buckets.len())];
        bucket.tags = bucket.tags << 8 | tag(hash);
        bucket.slots.copy_within(..WAYS - 1, 1);
        bucket.slots[0] = slot;
    }
}

#[derive(Clone, Copy)]
pub struct Hints<'a>(&'a [Bucket]);

impl Hints<'_> {
    /// Starts to load what `candidates` will read.
    #[inline(always)]
    pub fn prefetch(self, hash: u64) {
        prefetch(self.0.as_ptr().wrapping_add(place(hash, self.0.len())));
    }

    /// The first of the `candidates`, or any slot if there is none.
    #[inline(always)]
    pub fn likeliest(self, hash: u64) -> u32 {
        let Some(bucket) = self.0.get(place(hash, self.0.len())) else { return 0 };
        bucket.slots[((bucket.matches(hash) | 1 << (8 * WAYS - 1)).trailing_zeros() as usize / 8).min(WAYS - 1)]
    }

    /// The slots that may hold the source with this hash.
    #[inline(always)]
    pub fn candidates(self, hash: u64) -> impl Iterator<Item = u32> {
        let bucket = self.0.get(place(hash, self.0.len())).unwrap_or(&Bucket { tags: 0, slots: [0; WAYS] });
        let mut matches = bucket.matches(hash);
        std::iter::from_fn(move || {
            let slot = bucket.slots.get(matches.trailing_zeros() as usize / 8)?;
            matches &= matches.wrapping_sub(1);
            Some(*slot)
        })
    }
}

#[inline(always)]
fn place(hash: u64, buckets: usize) -> usize {
    ((u128::from(hash) * buckets as u128) >> 64) as usize
}

/// An empty way has a tag of 0 too, but comes after those in use.
#[inline(always)]
fn tag(hash: u64) -> u64 {
    u64::from((hash >> 24) as u8)
}
