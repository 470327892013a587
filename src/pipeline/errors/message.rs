//! What an error looks like, in either family.

use std::net::IpAddr;

use crate::{
    pipeline::reject::Problem,
    wire::{
        View,
        icmp::{self, IcmpHeader, v4, v6},
        ip::Ip,
        ipv4::{self, Ipv4Header},
        ipv6::Ipv6Header,
        multipart,
    },
};

impl Problem {
    fn header6(self) -> IcmpHeader {
        match self {
            Self::NoRoute => IcmpHeader::new(v6::DESTINATION_UNREACHABLE, v6::NO_ROUTE, 0),
            Self::PortUnreachable => IcmpHeader::new(v6::DESTINATION_UNREACHABLE, v6::PORT_UNREACHABLE, 0),
            Self::AddressUnreachable => IcmpHeader::new(v6::DESTINATION_UNREACHABLE, v6::ADDRESS_UNREACHABLE, 0),
            Self::TooBig { mtu } => IcmpHeader::new(v6::PACKET_TOO_BIG, 0, mtu.into()),
            Self::TimeExceeded => IcmpHeader::new(v6::TIME_EXCEEDED, 0, 0),
            Self::Parameter { code, pointer } | Self::UnknownPayload { code, pointer } => {
                IcmpHeader::new(v6::PARAMETER_PROBLEM, code, pointer.into())
            }
        }
    }

    fn header4(self) -> IcmpHeader {
        let unreachable = |code, word| IcmpHeader::new(v4::DESTINATION_UNREACHABLE, code, word);
        match self {
            Self::NoRoute => unreachable(v4::NET_UNREACHABLE, 0),
            Self::AddressUnreachable | Self::Parameter { .. } => unreachable(v4::HOST_UNREACHABLE, 0),
            Self::UnknownPayload { .. } => unreachable(v4::PROTOCOL_UNREACHABLE, 0),
            Self::PortUnreachable => unreachable(v4::PORT_UNREACHABLE, 0),
            Self::TooBig { mtu } => unreachable(v4::FRAGMENTATION_NEEDED, mtu.into()),
            Self::TimeExceeded => IcmpHeader::new(v4::TIME_EXCEEDED, 0, 0),
        }
    }

    pub(super) fn is_answer(self) -> bool {
        matches!(self, Self::PortUnreachable | Self::UnknownPayload { .. })
    }

    /// The error about the packet `quote`, in its family and in at most `room` bytes. A `reporter`
    /// with only an IPv6 address speaks to IPv4 as 192.0.0.8, and names itself in the extension.
    pub(super) fn about(self, quote: &[u8], reporter: IpAddr, room: usize) -> Option<Vec<u8>> {
        let cut = |header_len: usize, most: usize| {
            let room = room.checked_sub(header_len + IcmpHeader::LEN).filter(|room| *room >= header_len)?.min(most);
            Some((&quote[..quote.len().min(room)], room))
        };
        match (Ip::of(quote)?, reporter) {
            (Ip::V6(about), IpAddr::V6(reporter)) => {
                Some(self.header6().in_ipv6(reporter, about.source(), cut(Ipv6Header::LEN, icmp::MAX_BODY6)?.0))
            }
            (Ip::V4(about), IpAddr::V4(reporter)) => {
                Some(self.header4().in_ipv4(reporter, about.source(), cut(Ipv4Header::LEN, icmp::MAX_BODY4)?.0))
            }
            (Ip::V4(about), IpAddr::V6(reporter)) => {
                let (mut header, (quote, room)) = (self.header4(), cut(Ipv4Header::LEN, icmp::MAX_BODY4)?);
                // Older readers look for the extension at exactly this offset (RFC 4884, 5).
                let quote = &quote[..quote.len().min(multipart::MIN_QUOTE)];
                let body = multipart::ICMP4.join(&mut header, quote, &multipart::naming(&[], reporter), room);
                Some(header.in_ipv4(ipv4::DUMMY_ADDRESS, about.source(), &body))
            }
            (Ip::V6(_), IpAddr::V4(_)) => None,
        }
    }
}
