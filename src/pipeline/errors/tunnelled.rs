//! Errors tunnelled to the egress (draft-ali-6man-srv6-vpn-icmp-error-handling, 2).
//!
//! A P router has no route to a customer. So it puts its error behind copies of the packet's own
//! transport headers, and the egress PE routes it back.

use super::may_report_from_afar;
use crate::{
    config::{Node, TunnelledErrors},
    pipeline::{IpHeader, reject::Problem},
    wire::{
        DEFAULT_HOP_LIMIT, View, ecn,
        extension::{Chain, Piece},
        ip::{Family, Ip},
        ipv4::{self, Ipv4Header},
        ipv6::{self, Ipv6Header},
        protocol,
    },
};

/// `None` if the ordinary error is due.
pub fn error(packet: &[u8], problem: Problem, settings: &TunnelledErrors, node: &Node) -> Option<Vec<u8>> {
    let (starts, end) = transport_headers(packet, settings)?;
    let inner = &packet[end..];
    let ip = Ip::of(inner).filter(|_| may_report_from_afar(inner))?;
    let (len, least, reporter) = match ip {
        Ip::V4(_) => (
            Ipv4Header::checked_len::<false>(inner),
            ipv4::MIN_MTU,
            node.address4.map_or(node.address.into(), Into::into),
        ),
        Ip::V6(_) => (Ipv6Header::checked_len::<false>(inner), ipv6::MIN_MTU, node.address.into()),
    };
    let problem = match problem {
        Problem::TimeExceeded => problem,
        // Only if the customer can act on it.
        Problem::TooBig { mtu } if !ip.may_fragment() && usize::from(mtu) >= end + least => {
            Problem::TooBig { mtu: mtu - end as u16 }
        }
        _ => return None,
    };

    let error = problem.about(&inner[..len.ok()?], reporter, ipv6::MIN_MTU.checked_sub(end)?)?;
    let mut tunnelled = [&packet[..end], &error].concat();
    for at in starts {
        let len = tunnelled.len() - at;
        let header = Ipv6Header::at_mut(&mut tunnelled, at)?;
        header.set_packet_len(len);
        // A copied hop limit of 1 would end the error at the first tunnel exit.
        header.hop_limit = DEFAULT_HOP_LIMIT;
        // So would a congestion mark, which the error cannot take over (RFC 6040, 4.2).
        if header.traffic_class() & ecn::MASK == ecn::CE {
            header.set_traffic_class(header.traffic_class() & !ecn::MASK);
        }
        if at == 0 && settings.from_node {
            header.source = node.address.octets();
        }
    }
    Some(tunnelled)
}

/// Where each transport header starts, and where the customer's packet does. `None` if there is no
/// such header, or they cannot be copied.
fn transport_headers(packet: &[u8], settings: &TunnelledErrors) -> Option<(Vec<usize>, usize)> {
    let (mut starts, mut at) = (Vec::new(), 0);
    while let Ip::V6(header) = Ip::of(&packet[at..])?
        && settings
            .blocks
            .as_ref()
            .is_none_or(|blocks| blocks.iter().any(|block| block.contains(&header.destination())))
        && let Some(chain) = Chain::of(&packet[at..])
        && matches!(chain.payload.protocol, protocol::IPV4 | protocol::IPV6 | protocol::ETHERNET)
    {
        starts.push(at);
        at += chain.payload.at;
        if chain.piece != Piece::Whole || Family::carried_as(chain.payload.protocol)? != Ip::of(&packet[at..])?.family()
        {
            return None;
        }
    }
    (at > 0).then_some((starts, at))
}
