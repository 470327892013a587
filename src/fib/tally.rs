//! Counts that each worker writes alone and a reader sums.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

/// A count with one writer, which therefore needs no locked instruction.
#[derive(Default)]
pub struct Count(AtomicU64);

impl Count {
    #[inline(always)]
    pub fn add(&self, amount: usize) {
        self.0.store(self.get().wrapping_add(amount as u64), Relaxed);
    }

    #[inline(always)]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

#[derive(Default)]
#[repr(align(64))]
struct Share {
    packets: Count,
    bytes: Count,
}

/// Packets and bytes, on a cache line for each worker.
#[derive(Clone)]
pub struct Tally(Arc<[Share]>);

impl Tally {
    pub fn new(workers: usize) -> Self {
        Self((0..workers).map(|_| Share::default()).collect())
    }

    #[inline(always)]
    pub fn add(&self, worker: usize, packets: usize, bytes: usize) {
        let share = &self.0[worker];
        share.packets.add(packets);
        share.bytes.add(bytes);
    }

    #[inline(always)]
    pub fn prefetch(&self, worker: usize) {
        crate::support::memory::prefetch(self.0.as_ptr().wrapping_add(worker));
    }

    pub fn packets(&self) -> u64 {
        self.0.iter().map(|share| share.packets.get()).sum()
    }

    pub fn bytes(&self) -> u64 {
        self.0.iter().map(|share| share.bytes.get()).sum()
    }
}
