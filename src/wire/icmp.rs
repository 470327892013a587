//! ICMPv6 (RFC 4443) and ICMPv4 (RFC 792), which share a header.

use std::net::{Ipv4Addr, Ipv6Addr};

use zerocopy::{
    IntoBytes,
    network_endian::{U16, U32},
};

use super::{View, checksum, header, ipv4::Ipv4Header, ipv6, ipv6::Ipv6Header, protocol};

header! {
    pub struct IcmpHeader {
        pub kind: u8,
        pub code: u8,
        pub checksum: U16,
        /// The MTU, pointer, RFC 4884 length, or identifier and sequence number.
        pub word: U32,
    }
}

pub mod v6 {
    pub const DESTINATION_UNREACHABLE: u8 = 1;
    pub const PACKET_TOO_BIG: u8 = 2;
    pub const TIME_EXCEEDED: u8 = 3;
    pub const PARAMETER_PROBLEM: u8 = 4;
    pub const ECHO_REQUEST: u8 = 128;
    pub const ECHO_REPLY: u8 = 129;
    pub const REDIRECT: u8 = 137;

    // Codes of Destination Unreachable.
    pub const NO_ROUTE: u8 = 0;
    pub const ADDRESS_UNREACHABLE: u8 = 3;
    pub const PORT_UNREACHABLE: u8 = 4;

    // Codes of Parameter Problem.
    pub const BAD_FIELD: u8 = 0;
    pub const UNKNOWN_NEXT_HEADER: u8 = 1;
    pub const UNKNOWN_OPTION: u8 = 2;
    pub const SR_UPPER_LAYER: u8 = 4;

    pub fn is_error(kind: u8) -> bool {
        kind < ECHO_REQUEST
    }

    /// Whether this is one of the errors whose body is known to be a quote.
    pub fn has_quote(kind: u8) -> bool {
        (DESTINATION_UNREACHABLE..=PARAMETER_PROBLEM).contains(&kind)
    }
}

pub mod v4 {
    pub const ECHO_REPLY: u8 = 0;
    pub const DESTINATION_UNREACHABLE: u8 = 3;
    const SOURCE_QUENCH: u8 = 4;
    const REDIRECT: u8 = 5;
    pub const ECHO_REQUEST: u8 = 8;
    pub const TIME_EXCEEDED: u8 = 11;
    pub const PARAMETER_PROBLEM: u8 = 12;

    // Codes of Destination Unreachable.
    pub const NET_UNREACHABLE: u8 = 0;
    pub const HOST_UNREACHABLE: u8 = 1;
    pub const PROTOCOL_UNREACHABLE: u8 = 2;
    pub const PORT_UNREACHABLE: u8 = 3;
    pub const FRAGMENTATION_NEEDED: u8 = 4;

    pub fn is_error(kind: u8) -> bool {
        matches!(kind, DESTINATION_UNREACHABLE | SOURCE_QUENCH | REDIRECT | TIME_EXCEEDED | PARAMETER_PROBLEM)
    }
}

/// The most that the body of an ICMPv6 error holds.
pub const MAX_BODY6: usize = ipv6::MIN_MTU - Ipv6Header::LEN - IcmpHeader::LEN;

/// The same for ICMPv4 (RFC 1812, 4.3.2.3).
pub const MAX_BODY4: usize = 576 - Ipv4Header::LEN - IcmpHeader::LEN;

impl IcmpHeader {
    pub fn new(kind: u8, code: u8, word: u32) -> Self {
        Self { kind, code, checksum: U16::ZERO, word: word.into() }
    }

    /// This header followed by `body`, with the checksum still 0.
    pub fn with_body(self, body: &[u8]) -> Vec<u8> {
        [Self { checksum: U16::ZERO, ..self }.as_bytes(), body].concat()
    }

    /// A whole ICMPv4 packet.
    pub fn in_ipv4(self, source: Ipv4Addr, destination: Ipv4Addr, body: &[u8]) -> Vec<u8> {
        let mut message = self.with_body(body);
        let checksum = checksum::of(&message);
        set_checksum(&mut message, checksum);
        Ipv4Header::packet(source, destination, protocol::ICMP4, &message)
    }

    /// A whole ICMPv6 packet.
    pub fn in_ipv6(self, source: Ipv6Addr, destination: Ipv6Addr, body: &[u8]) -> Vec<u8> {
        let mut message = self.with_body(body);
        seal6(source, destination, &mut message);
        Ipv6Header::new(source, destination, protocol::ICMP6).with_payload(&[&message])
    }
}

/// Writes the checksum of an ICMPv6 message.
pub fn seal6(source: Ipv6Addr, destination: Ipv6Addr, message: &mut [u8]) {
    set_checksum(message, 0);
    set_checksum(message, checksum::over_ipv6(source, destination, protocol::ICMP6, message));
}

fn set_checksum(message: &mut [u8], checksum: u16) {
    if let Some(header) = IcmpHeader::at_mut(message, 0) {
        header.checksum.set(checksum);
    }
}
