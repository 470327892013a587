//! The pipeline's clock, and rate limits on it.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A time since the node started, or a duration, in nanoseconds.
pub type Nanos = u64;
pub const SECOND: Nanos = 1_000_000_000;

pub fn seconds(time: Nanos) -> f64 {
    time as f64 / SECOND as f64
}

/// The settings of a token bucket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rate {
    /// The time that one token takes to come back.
    interval: Nanos,
    /// The time that an empty bucket takes to fill.
    depth: Nanos,
}

impl Rate {
    /// A rate or a burst of 0 lets nothing pass.
    pub fn new(per_second: u32, burst: u32) -> Self {
        match SECOND.checked_div(per_second.into()) {
            Some(interval) => Self { interval: interval.max(1), depth: interval.max(1) * Nanos::from(burst) },
            None => Self { interval: 1, depth: 0 },
        }
    }
}

/// A token bucket that all workers share, kept as the time at which it will be full again.
/// A refusal writes nothing, so a flood does not bounce the cache line between cores.
#[derive(Default, zerocopy::FromZeros)]
pub struct Bucket(AtomicU64);

impl Bucket {
    pub fn has_token(&self, rate: Rate, now: Nanos) -> bool {
        Self::after_taking(self.0.load(Relaxed), rate, now).is_some()
    }

    pub fn take(&self, rate: Rate, now: Nanos) -> bool {
        self.0.fetch_update(Relaxed, Relaxed, |full_at| Self::after_taking(full_at, rate, now)).is_ok()
    }

    pub fn refill(&self) {
        self.0.store(0, Relaxed);
    }

    fn after_taking(full_at: Nanos, rate: Rate, now: Nanos) -> Option<Nanos> {
        let full_at = full_at.max(now).saturating_add(rate.interval);
        (full_at - now <= rate.depth).then_some(full_at)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_gives_its_burst_and_then_its_rate() {
        let (bucket, rate) = (Bucket::default(), Rate::new(10, 3));
        let taken = |now| (0..20).filter(|_| bucket.take(rate, now)).count();
        assert_eq!([taken(0), taken(SECOND / 10), taken(SECOND / 10 + 1), taken(9 * SECOND)], [3, 1, 0, 3]);
        assert!(!Bucket::default().take(Rate::new(0, 3), SECOND));
    }
}
