//! The lowest MTU that a policy's tunnel has reported.
//!
//! It is used only for packets whose source cannot be asked to send less: IPv4 without DF, and IPv6
//! of up to 1280 bytes. A small link further in would otherwise lose them for ever.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::{
    support::time::{Nanos, SECOND},
    wire::ipv6,
};

const REMEMBERED: Nanos = 600 * SECOND;
const MTU_MASK: u64 = 0xffff;

/// The time at which it is forgotten, with the MTU in place of the low 16 bits.
#[derive(Default)]
pub struct PathMtu(AtomicU64);

impl PathMtu {
    #[inline(always)]
    pub fn get(&self, now: Nanos) -> Option<usize> {
        Self::unpack(self.0.load(Relaxed), now)
    }

    pub fn learn(&self, mtu: usize, now: Nanos) {
        let mtu = mtu.clamp(ipv6::MIN_MTU, MTU_MASK as usize);
        let lowest = |packed| Self::unpack(packed, now).is_none_or(|known| mtu <= known);
        _ = self.0.fetch_update(Relaxed, Relaxed, |packed| {
            lowest(packed).then_some((now + REMEMBERED) & !MTU_MASK | mtu as u64)
        });
    }

    #[inline(always)]
    fn unpack(packed: u64, now: Nanos) -> Option<usize> {
        (now < packed).then_some((packed & MTU_MASK) as usize)
    }
}
