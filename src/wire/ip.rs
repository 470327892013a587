//! What IPv4 and IPv6 have in common.

use std::{fmt, net::IpAddr};

use super::{
    View, ethernet,
    extension::{Chain, Piece},
    ipv4::Ipv4Header,
    ipv6::Ipv6Header,
    protocol,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Family {
    V4,
    V6,
}

impl Family {
    pub fn of(address: IpAddr) -> Self {
        if address.is_ipv4() { Self::V4 } else { Self::V6 }
    }

    /// Of the packet that a Next Header field announces.
    #[inline(always)]
    pub fn carried_as(protocol: u8) -> Option<Self> {
        match protocol {
            protocol::IPV4 => Some(Self::V4),
            protocol::IPV6 => Some(Self::V6),
            _ => None,
        }
    }
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::V4 { "IPv4" } else { "IPv6" })
    }
}

/// The header of a packet of either family.
#[derive(Clone, Copy)]
pub enum Ip<'a> {
    V4(&'a Ipv4Header),
    V6(&'a Ipv6Header),
}

impl<'a> Ip<'a> {
    #[inline(always)]
    pub fn of(packet: &'a [u8]) -> Option<Self> {
        match packet.first()? >> 4 {
            4 => Ipv4Header::at(packet, 0).map(Self::V4),
            6 => Ipv6Header::at(packet, 0).map(Self::V6),
            _ => None,
        }
    }

    pub fn family(self) -> Family {
        if matches!(self, Self::V4(_)) { Family::V4 } else { Family::V6 }
    }

    pub fn ethertype(self) -> u16 {
        if matches!(self, Self::V4(_)) { ethernet::IPV4 } else { ethernet::IPV6 }
    }

    pub fn source(self) -> IpAddr {
        match self {
            Self::V4(header) => header.source().into(),
            Self::V6(header) => header.source().into(),
        }
    }

    pub fn destination(self) -> IpAddr {
        match self {
            Self::V4(header) => header.destination().into(),
            Self::V6(header) => header.destination().into(),
        }
    }

    pub fn hop_limit(self) -> u8 {
        match self {
            Self::V4(header) => header.time_to_live(),
            Self::V6(header) => header.hop_limit,
        }
    }

    pub fn packet_len(self) -> usize {
        match self {
            Self::V4(header) => header.packet_len(),
            Self::V6(header) => header.packet_len(),
        }
    }

    /// Whether a router may fragment it.
    pub fn may_fragment(self) -> bool {
        matches!(self, Self::V4(header) if !header.dont_fragment())
    }
}

/// The upper-layer protocol of `packet` and its bytes, unless it is a later fragment or is cut before them.
pub fn payload(packet: &[u8]) -> Option<(u8, &[u8])> {
    let (protocol, at) = match Ip::of(packet)? {
        // With a length of 0, a packet could carry itself.
        Ip::V4(header) if header.header_len() < Ipv4Header::LEN => return None,
        Ip::V4(header) => (header.fragment_offset() == 0).then_some((header.protocol, header.header_len()))?,
        Ip::V6(_) => Chain::of(packet)
            .filter(|chain| chain.piece != Piece::Later)
            .map(|chain| (chain.payload.protocol, chain.payload.at))?,
    };
    Some((protocol, packet.get(at..)?))
}

/// The IP packet that `packet` carries, if its header is there.
pub fn inner(packet: &[u8]) -> Option<&[u8]> {
    let (protocol, inner) = payload(packet)?;
    Family::carried_as(protocol).and(Ip::of(inner)).map(|_| inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_packet_never_carries_itself() {
        let mut packet = Ipv4Header::packet(1.into(), 2.into(), protocol::IPV4, &[]);
        packet[0] = 0x40;
        assert_eq!(inner(&packet), None);
    }
}
