//! The IPv4 header (RFC 791).

use std::net::Ipv4Addr;

use zerocopy::network_endian::U16;

use super::header;

const OFFSET_MASK: u16 = 0x1fff;

header! {
    pub struct Ipv4Header {
        version_length: u8,
        type_of_service: u8,
        total_length: U16,
        pub identification: U16,
        flags_offset: U16,
        time_to_live: u8,
        pub protocol: u8,
        checksum: U16,
        pub source: [u8; 4],
        pub destination: [u8; 4],
    }
}

impl Ipv4Header {
    #[inline(always)]
    pub fn version(&self) -> u8 {
        self.version_length >> 4
    }

    /// With options.
    #[inline(always)]
    pub fn header_len(&self) -> usize {
        usize::from(self.version_length & 0xf) * 4
    }

    #[inline(always)]
    pub fn packet_len(&self) -> usize {
        self.total_length.get().into()
    }

    #[inline(always)]
    pub fn time_to_live(&self) -> u8 {
        self.time_to_live
    }

    /// In bytes.
    pub fn fragment_offset(&self) -> usize {
        usize::from(self.flags_offset.get() & OFFSET_MASK) * 8
    }

    #[inline(always)]
    pub fn source(&self) -> Ipv4Addr {
        self.source.into()
    }

    #[inline(always)]
    pub fn destination(&self) -> Ipv4Addr {
        self.destination.into()
    }
}

/// Whether a router may forward packets to or from `address` (RFC 1812, 5.3.7; RFC 3927, 7).
#[inline(always)]
pub fn is_routable(address: Ipv4Addr) -> bool {
    !matches!(address.octets(), [0 | 127 | 224.., ..] | [169, 254, ..])
}
