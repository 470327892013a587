//! What comes back to a relay's return address from inside its tunnel (draft-liu-spring-srv6-bsid-relay, 4).

use std::net::Ipv6Addr;

use super::unwrap::Unwrapping;
use crate::{
    config::{Message, schema::Others},
    fib::Sid,
    pipeline::{
        Drop, Packet, Reject, Scope,
        headers::{self, Stop, Until},
    },
    wire::{
        self, DEFAULT_HOP_LIMIT, View, checksum,
        extension::{Chain, ExtensionHeader, Position},
        icmp::{self, IcmpHeader, v6},
        ipv6::Ipv6Header,
        protocol, roce,
        udp::UdpHeader,
    },
};

/// Once the whole SID is over its rate, a flood is not worth decoding ARGs for.
#[inline]
pub fn is_over_total_rate(packet: &Packet, Scope { fib, now, .. }: Scope<'_>) -> bool {
    packet.sid(&fib.sids).ok().and_then(Sid::relay).is_some_and(|relay| {
        let settings = &relay.more.settings;
        let selected = |payload: Position| is_selected(&settings.messages, payload.protocol, packet.from(payload.at));
        !relay.total().has_token(settings.total_rate, now) && Chain::usual_payload(packet.bytes()).is_some_and(selected)
    })
}

pub enum Outcome {
    /// This goes to the recorded source in its place.
    Relayed(Vec<u8>),
    /// It is no notification, or only a piece of one.
    ForThisNode(Position),
}

/// For a packet whose ARG is not 0.
pub fn relay(packet: &Packet, scope: Scope<'_>) -> Result<Outcome, Reject> {
    let Scope { fib, now, .. } = scope;
    let relay = packet.sid(&fib.sids)?.relay().ok_or(Drop::UnknownSid)?;
    let (received, settings) = (*packet.ipv6()?, &relay.more.settings);
    let mapping = relay.mapping(received.destination(), now).ok_or(Drop::UnknownArg)?;
    let Stop::Payload(payload) = headers::process(packet.bytes(), Until::SegmentsLeft)? else {
        return Err(Drop::SegmentsLeft.into());
    };
    if payload.protocol == protocol::FRAGMENT {
        return Ok(Outcome::ForThisNode(payload));
    }
    if !is_selected(&settings.messages, payload.protocol, packet.from(payload.at)) {
        let is_error = payload.protocol == protocol::ICMP6
            && packet.from(payload.at).first().is_some_and(|kind| v6::is_error(*kind));
        return match settings.others {
            Others::Local if !is_error => Ok(Outcome::ForThisNode(payload)),
            _ => Err(Drop::NotSelected.into()),
        };
    }
    // A flood is turned away before it costs a checksum, but only a sound message takes a token.
    let limits = [(&mapping.slot.limit, settings.rate), (relay.total(), settings.total_rate)];
    if !limits.iter().all(|(bucket, rate)| bucket.has_token(*rate, now)) {
        return Err(Drop::RelayRateLimited.into());
    }
    if !wire::is_unicast(received.source().into()) {
        return Err(Drop::BadSource.into());
    }
    if received.hop_limit <= 1 {
        return Err(Drop::HopLimit.into());
    }
    headers::verify(packet, payload)?;

    let policy = &fib.policies[relay.policy as usize];
    let mut header = Ipv6Header::new(policy.source.into(), mapping.source, payload.protocol);
    header.set_traffic_class(received.traffic_class());
    header.hop_limit = (received.hop_limit - 1).min(DEFAULT_HOP_LIMIT);
    let options = destination_options(packet.bytes(), payload, &mut header);
    let relayed = if payload.protocol == protocol::ICMP6 {
        let unwrapping =
            Unwrapping { relay, policy, tunnels: fib.tunnels(), received: &received, source: mapping.source, now };
        let mut message = unwrapping.message(packet.from(payload.at), icmp::MAX_BODY6.saturating_sub(options.len()))?;
        icmp::seal6(header.source(), header.destination(), &mut message);
        header.with_payload(&[&options, &message])
    } else {
        relayed_datagram(packet, payload, header, &options)?
    };

    if !limits.iter().all(|(bucket, rate)| bucket.take(*rate, now)) {
        return Err(Drop::RelayRateLimited.into());
    }
    mapping.slot.count_relayed();
    Ok(Outcome::Relayed(relayed))
}

fn is_selected(messages: &[Message], protocol: u8, message: &[u8]) -> bool {
    messages.iter().any(|selected| match (*selected, protocol) {
        (Message::Icmp(kind), protocol::ICMP6) => IcmpHeader::at(message, 0).is_some_and(|icmp| icmp.kind == kind),
        (Message::Udp(port), protocol::UDP) => {
            UdpHeader::at(message, 0).is_some_and(|udp| udp.destination_port == port)
        }
        (Message::Cnp, protocol::UDP) => roce::is_cnp(message),
        _ => false,
    })
}

/// The Destination Options headers in front of `payload`, chained on from `header`. The other
/// extension headers were for the way here.
fn destination_options(packet: &[u8], payload: Position, header: &mut Ipv6Header) -> Vec<u8> {
    let (mut kept, mut last_at) = (Vec::new(), None);
    let mut this = Ipv6Header::at(packet, 0).map_or(payload, Position::first);
    while let Some(next) = this.next(packet).filter(|_| this.at < payload.at) {
        if this.protocol == protocol::DESTINATION_OPTIONS {
            let naming = last_at.and_then(|at| ExtensionHeader::at_mut(&mut kept, at));
            *naming.map_or(&mut header.next_header, |last| &mut last.next_header) = this.protocol;
            last_at = Some(kept.len());
            kept.extend_from_slice(&packet[this.at..next.at]);
        }
        this = next;
    }
    if let Some(last) = last_at.and_then(|at| ExtensionHeader::at_mut(&mut kept, at)) {
        last.next_header = payload.protocol;
    }
    kept
}

/// The UDP `payload` under a new header, with a new checksum and, for a CNP, a new ICRC.
fn relayed_datagram(packet: &Packet, payload: Position, header: Ipv6Header, options: &[u8]) -> Result<Vec<u8>, Reject> {
    let (mut relayed, udp_at) =
        (header.with_payload(&[options, packet.from(payload.at)]), Ipv6Header::LEN + options.len());
    if roce::is_cnp(packet.from(payload.at)) {
        roce::icrc(packet.bytes(), payload.at)
            .filter(|icrc| packet.bytes().ends_with(icrc))
            .ok_or(Drop::BadChecksum)?;
        let icrc = roce::icrc(&relayed, udp_at).ok_or(Drop::Truncated)?;
        *relayed.last_chunk_mut().ok_or(Drop::Truncated)? = icrc;
    }
    if packet.header::<UdpHeader>(payload.at)?.checksum != 0 {
        seal_udp(header.source(), header.destination(), &mut relayed[udp_at..]).ok_or(Drop::Truncated)?;
    }
    Ok(relayed)
}

fn seal_udp(source: Ipv6Addr, destination: Ipv6Addr, datagram: &mut [u8]) -> Option<()> {
    UdpHeader::at_mut(datagram, 0)?.checksum.set(0);
    let checksum = checksum::over_ipv6(source, destination, protocol::UDP, datagram);
    // 0 would say that there is none.
    UdpHeader::at_mut(datagram, 0)?.checksum.set(if checksum == 0 { 0xffff } else { checksum });
    Some(())
}
