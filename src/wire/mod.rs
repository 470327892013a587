//! Typed views of headers, checksums and printing. Nothing here keeps state.
//!
//! It may use no other part.

pub mod checksum;
pub mod csid;
pub mod ethernet;
pub mod extension;
pub mod icmp;
pub mod ip;
pub mod ipv4;
pub mod ipv6;
pub mod isis;
pub mod mld;
pub mod multipart;
pub mod neighbor;
pub mod offload;
pub mod print;
pub mod roce;
pub mod router;
pub mod srh;
pub mod udp;

use std::net::IpAddr;

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

/// A fixed-size header, read in place after one length check.
pub trait View: FromBytes + IntoBytes + KnownLayout + Immutable + Unaligned + Sized {
    const LEN: usize = size_of::<Self>();

    #[inline(always)]
    fn at(bytes: &[u8], offset: usize) -> Option<&Self> {
        Self::ref_from_prefix(bytes.get(offset..)?).ok().map(|(header, _)| header)
    }

    #[inline(always)]
    fn at_mut(bytes: &mut [u8], offset: usize) -> Option<&mut Self> {
        Self::mut_from_prefix(bytes.get_mut(offset..)?).ok().map(|(header, _)| header)
    }
}

/// Declares a header whose fields lie as they do on the wire.
macro_rules! header {
    ($(#[$doc:meta])* pub struct $name:ident { $($fields:tt)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[derive(zerocopy::FromBytes, zerocopy::IntoBytes, zerocopy::Unaligned)]
        #[derive(zerocopy::KnownLayout, zerocopy::Immutable)]
        #[repr(C)]
        pub struct $name { $($fields)* }

        impl $crate::wire::View for $name {}
    };
}
pub(crate) use header;

/// A value for each byte. Reading one is cheaper than comparing with several.
pub const fn table<T: Copy>(otherwise: T, mut bytes: &[u8], value: T) -> [T; 256] {
    let mut all = [otherwise; 256];
    while let [byte, rest @ ..] = bytes {
        (all[*byte as usize], bytes) = (value, rest);
    }
    all
}

/// IP protocol numbers.
pub mod protocol {
    pub const HOP_BY_HOP: u8 = 0;
    pub const ICMP4: u8 = 1;
    pub const IPV4: u8 = 4;
    pub const TCP: u8 = 6;
    pub const UDP: u8 = 17;
    pub const IPV6: u8 = 41;
    pub const ROUTING: u8 = 43;
    pub const FRAGMENT: u8 = 44;
    pub const GRE: u8 = 47;
    pub const ICMP6: u8 = 58;
    pub const NO_NEXT: u8 = 59;
    pub const DESTINATION_OPTIONS: u8 = 60;
    pub const OSPF: u8 = 89;
    pub const VRRP: u8 = 112;
    pub const SCTP: u8 = 132;
    pub const ETHERNET: u8 = 143;
}

/// The codepoints in the low two bits of a traffic class (RFC 3168).
pub mod ecn {
    pub const MASK: u8 = 3;
    pub const NOT_ECT: u8 = 0;
    pub const ECT1: u8 = 1;
    pub const ECT0: u8 = 2;
    pub const CE: u8 = 3;
}

/// The hop limit or TTL of packets that this node makes.
pub const DEFAULT_HOP_LIMIT: u8 = 64;

/// Whether a router may forward packets to or from `address`.
pub fn is_routable(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => ipv4::is_routable(address),
        IpAddr::V6(address) => ipv6::is_routable(&address.octets()),
    }
}

#[inline(always)]
pub fn is_link_local(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    }
}

/// Whether `address` names one node, here or far away.
pub fn is_unicast(address: IpAddr) -> bool {
    is_routable(address) || is_link_local(address)
}
