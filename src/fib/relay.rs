//! An End.B6.Encaps.Relay SID: its settings, its table, and where the ARG lies in an address.

use std::{net::Ipv6Addr, sync::Arc};

use ipnet::Ipv6Net;

use crate::{
    config::{self, PolicyId, schema::WhenFull},
    relay::{Lifetime, Mapping, Pressure, RelayTable, Shard},
    support::time::{Bucket, Nanos},
};

/// What data needs. The rest is behind `more`.
#[derive(Clone)]
pub struct Relay {
    pub policy: PolicyId,
    pub table_id: u32,
    pub life: Lifetime,
    /// All bits of the ARG, with those that the return prefix fixes, as they lie in a packet.
    /// None where the return prefix is outside the SID's.
    arg_mask: [u8; 16],
    return_prefix: [u64; 2],
    /// An ARG of 1.
    unit: [u64; 2],
    pub more: Arc<RelayDetails>,
}

pub struct RelayDetails {
    pub sid: Ipv6Net,
    pub settings: config::Relay,
    pub(super) state: Arc<RelayState>,
}

/// What outlasts a change of the settings.
pub struct RelayState {
    pub table: RelayTable,
    /// The limit on what the whole SID relays.
    pub total: Bucket,
}

fn halves(number: u128) -> [u64; 2] {
    [number as u64, (number >> 64) as u64]
}

#[inline(always)]
fn whole([low, high]: [u64; 2]) -> u128 {
    u128::from(high) << 64 | u128::from(low)
}

impl Relay {
    pub(super) fn new(sid: Ipv6Net, policy: PolicyId, settings: config::Relay, state: Arc<RelayState>) -> Self {
        let space = settings.space;
        let after_arg = 128 - space.return_prefix.prefix_len() - space.free_bits;
        let bits_in_sid = if sid.contains(&space.return_prefix) { space.arg_bits } else { 0 };
        Self {
            policy,
            table_id: state.table.id,
            life: Lifetime::new(settings.idle_timeout),
            arg_mask: u128::to_be_bytes(((1 << bits_in_sid) - 1) << after_arg),
            return_prefix: halves(space.return_prefix.addr().to_bits()),
            unit: halves(1 << after_arg),
            more: Arc::new(RelayDetails { sid, settings, state }),
        }
    }

    pub fn table(&self) -> &RelayTable {
        &self.more.state.table
    }

    pub fn total(&self) -> &Bucket {
        &self.more.state.total
    }

    /// Whether `destination`, which is in the SID's prefix, is no return address.
    #[inline(always)]
    pub fn is_data(&self, destination: &[u8; 16]) -> bool {
        u128::from_ne_bytes(*destination) & u128::from_ne_bytes(self.arg_mask) == 0
    }

    #[inline(always)]
    pub fn return_address(&self, arg: u64) -> Ipv6Addr {
        // Cheaper than a shift of 128 bits.
        (whole(self.return_prefix) | u128::from(arg).wrapping_mul(whole(self.unit))).into()
    }

    /// The ARG for data from `source`, if the table has or gets an entry for it.
    pub fn arg_for(&self, shard: &mut Shard, source: &[u8; 16], now: Nanos) -> Option<u64> {
        let evicts = self.more.settings.when_full == WhenFull::Evict;
        self.table().arg_for(shard, source, now, self.life, if evicts { Pressure::Evict } else { Pressure::Refuse })
    }

    /// The entry whose return address is `address`.
    pub fn mapping(&self, address: Ipv6Addr, now: Nanos) -> Option<Mapping<'_>> {
        let arg = ((address.to_bits() ^ whole(self.return_prefix)) >> whole(self.unit).trailing_zeros()) as u64;
        self.table().find(arg, now, self.life).filter(|_| self.return_address(arg) == address)
    }

    pub fn clear(&self) {
        self.table().clear(self.life);
    }

    pub fn expire(&self, now: Nanos, budget: usize) -> bool {
        self.table().expire(now, self.life, budget)
    }
}
