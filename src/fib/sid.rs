//! Local SIDs.

use std::{io, net::Ipv6Addr, sync::Arc};

use ipnet::Ipv6Net;

use super::{Hardware, Tally};
use crate::{
    config::{self, Flavors, Onward, PolicyId, schema::WhenFull},
    relay::{Lifetime, Lookup, Mapping, Pressure, RelayTable},
    support::time::{Bucket, Nanos},
    wire::ip::Family,
};

/// One cache line.
#[repr(align(64))]
pub struct Sid {
    pub behavior: Behavior,
    pub flavors: Flavors,
    pub tally: Tally,
}

pub enum Behavior {
    End(Onward),
    Decapsulate(Option<Family>, Onward),
    Layer2,
    Binding { policy: PolicyId, reduced: bool },
    Relay(Arc<Relay>),
}

impl Sid {
    pub(super) fn new(sid: &config::Sid, hardware: &Hardware, old: Option<&Self>) -> io::Result<Self> {
        let behavior = match &sid.behavior {
            &config::Behavior::End(onward) => Behavior::End(onward),
            &config::Behavior::Decapsulate(family, onward) => Behavior::Decapsulate(family, onward),
            config::Behavior::Layer2(_) => Behavior::Layer2,
            &config::Behavior::Binding { policy, reduced } => Behavior::Binding { policy, reduced },
            config::Behavior::Relay { policy, relay } => Behavior::Relay(Arc::new(Relay::new(
                sid.prefix,
                *policy,
                relay.clone(),
                hardware,
                old.and_then(Self::relay),
            )?)),
        };
        Ok(Self {
            behavior,
            flavors: sid.flavors,
            tally: old.map_or_else(|| Tally::new(hardware.workers), |old| old.tally.clone()),
        })
    }

    /// The one family that it takes out of a tunnel, if it does not take both, and where that goes.
    #[inline]
    pub fn decapsulates(&self) -> Option<(Option<Family>, Onward)> {
        match self.behavior {
            Behavior::End(onward) if self.flavors.usd => Some((None, onward)),
            Behavior::Decapsulate(family, onward) => Some((family, onward)),
            _ => None,
        }
    }

    pub fn relay(&self) -> Option<&Arc<Relay>> {
        if let Behavior::Relay(relay) = &self.behavior { Some(relay) } else { None }
    }
}

/// An End.B6.Encaps.Relay SID: its settings, its table, and where the ARG lies in an address.
pub struct Relay {
    pub sid: Ipv6Net,
    pub policy: PolicyId,
    pub settings: config::Relay,
    life: Lifetime,
    pressure: Pressure,
    /// All bits of the ARG, with those that the return prefix fixes, as they lie in a packet.
    arg_mask: u128,
    pub addresses: ReturnAddresses,
    state: Arc<RelayState>,
}

#[derive(Clone, Copy)]
pub struct ReturnAddresses {
    prefix: u128,
    /// An ARG of 1.
    unit: u128,
}

impl ReturnAddresses {
    #[inline(always)]
    pub fn of(self, arg: u64) -> u128 {
        // Cheaper than a shift of 128 bits.
        self.prefix | u128::from(arg).wrapping_mul(self.unit)
    }
}

struct RelayState {
    table: RelayTable,
    total: Bucket,
}

impl Relay {
    fn new(
        sid: Ipv6Net,
        policy: PolicyId,
        settings: config::Relay,
        hardware: &Hardware,
        old: Option<&Arc<Self>>,
    ) -> io::Result<Self> {
        let space = settings.space;
        let arg_end = sid.prefix_len() + space.arg_bits;
        let state = match old.filter(|old| old.settings.space == space) {
            Some(old) => old.state.clone(),
            None => {
                let secret = hardware.secret.derive(("relay", sid.addr().octets(), sid.prefix_len(), hardware.reloads));
                let free_bits = arg_end - space.return_prefix.prefix_len();
                let table = RelayTable::new(free_bits, space.max_entries, hardware.workers, secret)?;
                Arc::new(RelayState { table, total: Bucket::default() })
            }
        };
        Ok(Self {
            sid,
            policy,
            life: Lifetime::new(settings.idle_timeout),
            pressure: if settings.when_full == WhenFull::Evict { Pressure::Evict } else { Pressure::Refuse },
            arg_mask: u128::to_be(((1 << space.arg_bits) - 1) << (128 - arg_end)),
            addresses: ReturnAddresses { prefix: space.return_prefix.addr().to_bits(), unit: 1 << (128 - arg_end) },
            state,
            settings,
        })
    }

    #[inline(always)]
    pub fn table(&self) -> &RelayTable {
        &self.state.table
    }

    /// The limit on what the whole SID relays.
    pub fn total(&self) -> &Bucket {
        &self.state.total
    }

    /// Whether `destination` has an ARG of 0.
    #[inline(always)]
    pub fn is_data(&self, destination: &[u8; 16]) -> bool {
        u128::from_ne_bytes(*destination) & self.arg_mask == 0
    }

    #[inline(always)]
    pub fn lookup(&self, worker: usize, now: Nanos) -> Lookup<'_> {
        self.table().lookup(worker, now, self.life)
    }

    /// The ARG for data from `source`, if the table has or gets an entry for it.
    #[cold]
    #[inline(never)]
    pub fn arg_for(&self, worker: usize, source: Ipv6Addr, now: Nanos) -> Option<u64> {
        self.table().arg_for(worker, source, now, self.life, self.pressure)
    }

    /// The entry whose return address is `address`.
    pub fn mapping(&self, address: Ipv6Addr, now: Nanos) -> Option<Mapping<'_>> {
        let arg = ((address.to_bits() ^ self.addresses.prefix) >> self.addresses.unit.trailing_zeros()) as u64;
        self.table().find(arg, now, self.life).filter(|_| self.addresses.of(arg) == address.to_bits())
    }

    pub fn expire(&self, now: Nanos, budget: usize) -> bool {
        self.table().expire(now, self.life, budget)
    }
}
