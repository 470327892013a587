//! The IPv6 header (RFC 8200, 3).

use std::{mem::offset_of, net::Ipv6Addr};

use zerocopy::{
    IntoBytes,
    network_endian::{U16, U32},
};

use super::{DEFAULT_HOP_LIMIT, View, header};

/// Every IPv6 link carries this much.
pub const MIN_MTU: usize = 1280;
pub const FLOW_LABEL_MASK: u32 = 0xf_ffff;

header! {
    pub struct Ipv6Header {
        version_class_label: U32,
        pub payload_length: U16,
        pub next_header: u8,
        pub hop_limit: u8,
        pub source: [u8; 16],
        pub destination: [u8; 16],
    }
}

impl Ipv6Header {
    pub const PAYLOAD_LENGTH_AT: usize = offset_of!(Self, payload_length);
    pub const NEXT_HEADER_AT: usize = offset_of!(Self, next_header);
    /// Where the source address ends: a quote this long shows it.
    pub const SOURCE_END: usize = offset_of!(Self, destination);

    pub fn new(source: Ipv6Addr, destination: Ipv6Addr, next_header: u8) -> Self {
        Self {
            version_class_label: U32::new(6 << 28),
            payload_length: U16::ZERO,
            next_header,
            hop_limit: DEFAULT_HOP_LIMIT,
            source: source.octets(),
            destination: destination.octets(),
        }
    }

    /// A packet of this header and `parts`.
    pub fn with_payload(mut self, parts: &[&[u8]]) -> Vec<u8> {
        let len = Self::LEN + parts.iter().map(|part| part.len()).sum::<usize>();
        self.set_packet_len(len);
        let mut packet = Vec::with_capacity(len);
        packet.extend_from_slice(self.as_bytes());
        parts.iter().for_each(|part| packet.extend_from_slice(part));
        packet
    }

    /// The source address of a header that may be cut right after it.
    pub fn source_of(quote: &[u8]) -> Option<Ipv6Addr> {
        Some(Ipv6Addr::from(*quote.get(..Self::SOURCE_END)?.last_chunk::<16>()?))
    }

    #[inline(always)]
    pub fn version(&self) -> u8 {
        self.version_class_label.as_bytes()[0] >> 4
    }

    #[inline(always)]
    pub fn traffic_class(&self) -> u8 {
        (self.version_class_label.get() >> 20) as u8
    }

    #[inline(always)]
    pub fn flow_label(&self) -> u32 {
        self.version_class_label.get() & FLOW_LABEL_MASK
    }

    /// The bits of the flow label, in 24 bits and in no order: enough to hash.
    #[inline(always)]
    pub fn flow_label_bits(&self) -> u32 {
        u32::from_le_bytes(self.version_class_label.to_bytes()) >> 8 & 0xff_ff0f
    }

    #[inline(always)]
    pub fn set_class_and_label(&mut self, class: u8, label: u32) {
        self.version_class_label.set(6 << 28 | u32::from(class) << 20 | label);
    }

    pub fn set_traffic_class(&mut self, class: u8) {
        self.set_class_and_label(class, self.flow_label());
    }

    #[inline(always)]
    pub fn packet_len(&self) -> usize {
        Self::LEN + usize::from(self.payload_length.get())
    }

    #[inline(always)]
    pub fn set_packet_len(&mut self, len: usize) {
        self.payload_length.set((len - Self::LEN) as u16);
    }

    #[inline(always)]
    pub fn source(&self) -> Ipv6Addr {
        self.source.into()
    }

    #[inline(always)]
    pub fn destination(&self) -> Ipv6Addr {
        self.destination.into()
    }
}

/// Whether a router may forward packets to or from `address`.
#[inline(always)]
pub fn is_routable(address: &[u8; 16]) -> bool {
    // The first byte nearly always tells: it is not 0xfe, 0xff or 0.
    if address[0].wrapping_add(2) > 2 {
        return true;
    }
    std::hint::cold_path();
    let address = Ipv6Addr::from(*address);
    !(address.is_multicast() || address.is_unicast_link_local() || address.to_bits() <= 1)
}
