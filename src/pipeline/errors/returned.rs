//! Errors that return to a headend, and go on to the source of the packet inside (RFC 2473, 8).
//!
//! This needs no state: the quote says which tunnel it was, and the routes say whose.

use std::net::{IpAddr, Ipv6Addr};

use super::{
    may_report_from_afar, reporter, take_token,
    unwrap::{Located, locate},
};
use crate::{
    config::{HopLimit, PolicyId},
    fib::Fib,
    pipeline::{Context, Drop, Event, Next, Origin, Packet, Reject, Scope, reject::Problem},
    wire::{
        self,
        extension::{Chain, Piece},
        icmp::{IcmpHeader, v6},
        ip::{Family, Ip},
        ipv4, ipv6,
        multipart::{self, NodeId},
        protocol,
    },
};

/// Where in `quote` a tunnel of this node from `source` starts, with its headers and the policies that it may be.
fn tunnel_of(quote: &[u8], source: Ipv6Addr, fib: &Fib) -> Result<(usize, Chain, Vec<PolicyId>), Drop> {
    let front = match locate(quote, source) {
        Located::At(at) => at,
        Located::Cut => return Err(Drop::BadQuote),
        Located::Absent => return Err(Drop::UnmatchedError),
    };
    let chain = Chain::of(&quote[front..]).ok_or(Drop::BadQuote)?;
    let policies = fib.policies_of(&quote[front..], chain.routing_at);
    if policies.iter().any(|policy| fib.sends_from(*policy, source)) {
        Ok((front, chain, policies))
    } else {
        Err(Drop::UnmatchedError)
    }
}

/// Linux's own packets may have the same source, and even a tunnel's last segment as their destination.
pub fn is_about_a_tunnel(packet: &Packet, error: &IcmpHeader, body: &[u8], fib: &Fib) -> bool {
    let tunnel = packet.ipv6().and_then(|ip| tunnel_of(multipart::ICMP6.split(error, body).0, ip.destination(), fib));
    tunnel.is_ok_and(|(_, Chain { payload, .. }, _)| {
        matches!(payload.protocol, protocol::IPV4 | protocol::IPV6 | protocol::ETHERNET)
    })
}

/// For an ICMPv6 error to an address or SID in the default table.
pub fn pass_on(packet: &Packet, error: &IcmpHeader, body: &[u8], scope: Scope<'_>) -> Result<Next, Reject> {
    let Scope { fib, now, .. } = scope;
    let (received, (quote, extension)) = (packet.ipv6()?, multipart::ICMP6.split(error, body));
    let source = received.destination();
    let (front, chain, policies) = tunnel_of(quote, source, fib)?;
    if chain.piece == Piece::Later || chain.payload.protocol == protocol::ETHERNET {
        return Err(Drop::ErrorEndsHere.into());
    }
    let removed = front + chain.payload.at;
    let (ip, inner) = inner_packet(&quote[removed..], chain.payload.protocol).ok_or(Drop::BadQuote)?;

    let senders: Vec<_> = policies.iter().flat_map(|policy| fib.senders(*policy, source, ip)).collect();
    let sender = senders.first().ok_or(Drop::UnmatchedError)?;
    let reported_mtu = error.word.get().min(u16::MAX.into()) as usize;
    if error.kind == v6::PACKET_TOO_BIG {
        // It is the tunnel's MTU, whoever sent the packet.
        for sender in &senders {
            fib.policies[sender.policy as usize].path_mtu.learn(reported_mtu.saturating_sub(front), now);
        }
    }
    if senders.iter().any(|other| other.table != sender.table) {
        return Err(Drop::AmbiguousError.into());
    }

    let uniform = fib.config().policies[sender.policy as usize].hop_limit == HopLimit::Uniform;
    let least = if ip.family() == Family::V4 { ipv4::MIN_MTU } else { ipv6::MIN_MTU };
    let problem = match error.kind {
        _ if !may_report_from_afar(inner) => return Err(Drop::ErrorEndsHere.into()),
        v6::PACKET_TOO_BIG if ip.may_fragment() => return Err(Drop::ErrorEndsHere.into()),
        v6::PACKET_TOO_BIG => Problem::TooBig { mtu: reported_mtu.saturating_sub(removed).max(least) as u16 },
        v6::TIME_EXCEEDED if uniform => Problem::TimeExceeded,
        _ => Problem::AddressUnreachable,
    };
    if !take_token(sender.table, problem, scope) {
        return Err(Drop::ErrorOverRate.into());
    }

    let port = sender.port.unwrap_or(packet.context.port);
    let context = Context { table: sender.table, port, origin: Origin::Reply, ..packet.context };
    // Speaking as the reporter is what makes traceroute show the core.
    let named = NodeId::find(extension).and_then(|id| id.address).unwrap_or(received.source().into());
    let usable = |reporter: &IpAddr| {
        uniform && wire::is_routable(*reporter) && (reporter.is_ipv6() || ip.family() == Family::V4)
    };
    let reporter = Some(named).filter(usable).unwrap_or_else(|| reporter(context, ip.family(), fib));
    Ok(Next::Reply(problem.about(inner, reporter, ipv6::MIN_MTU).ok_or(Drop::BadQuote)?, context, Event::ErrorPassedOn))
}

/// The header of the packet that a tunnel carried as `protocol`, and what `quote` has of that
/// packet, without padding.
fn inner_packet(quote: &[u8], protocol: u8) -> Option<(Ip<'_>, &[u8])> {
    let ip = Ip::of(quote).filter(|ip| Some(ip.family()) == Family::carried_as(protocol))?;
    let quote = quote.get(..ip.packet_len()).unwrap_or(quote);
    match ip {
        Ip::V4(header) if quote.len() < header.header_len() || !header.has_right_checksum(quote) => None,
        _ => Some((ip, quote)),
    }
}
