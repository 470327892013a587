//! Addresses and prefixes of both families, as the trie sees them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use crate::wire::ip::Family;

/// An address in two words. IPv4 fills the top of the first.
pub type Key = [u64; 2];

#[inline(always)]
pub fn key6(address: &[u8; 16]) -> Key {
    let bits = u128::from_be_bytes(*address);
    [(bits >> 64) as u64, bits as u64]
}

#[inline(always)]
pub fn key4(address: &[u8; 4]) -> Key {
    [u64::from(u32::from_be_bytes(*address)) << 32, 0]
}

pub fn key(address: IpAddr) -> Key {
    match address {
        IpAddr::V4(address) => key4(&address.octets()),
        IpAddr::V6(address) => key6(&address.octets()),
    }
}

/// A prefix sorts right before those that it covers. It is packed, since the RIB holds millions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(C, packed(2))]
pub struct Prefix {
    pub key: Key,
    pub len: u8,
}

impl From<IpNet> for Prefix {
    fn from(prefix: IpNet) -> Self {
        Self { key: key(prefix.network()), len: prefix.prefix_len() }
    }
}

impl Prefix {
    fn bits(self) -> u128 {
        u128::from(self.key[0]) << 64 | u128::from(self.key[1])
    }

    pub fn net(self, family: Family) -> IpNet {
        let address = match family {
            Family::V4 => Ipv4Addr::from((self.key[0] >> 32) as u32).into(),
            Family::V6 => Ipv6Addr::from(self.bits()).into(),
        };
        IpNet::new_assert(address, self.len)
    }

    /// The one of `len` bits that covers it.
    pub fn cut_to(self, len: u8) -> Self {
        let bits = self.bits() & !u128::MAX.unbounded_shr(len.into());
        Self { key: [(bits >> 64) as u64, bits as u64], len }
    }

    /// The length of the longest prefix that covers both.
    pub fn shared_len(self, other: Self) -> u8 {
        ((self.bits() ^ other.bits()).leading_zeros() as u8).min(self.len).min(other.len)
    }

    pub fn covers(self, other: Self) -> bool {
        self.shared_len(other) == self.len
    }
}
