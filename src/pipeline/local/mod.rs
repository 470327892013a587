//! Packets that end at this node: ping and traceroute to its addresses and SIDs (RFC 9259).
//!
//! It may use `config`, `fib`, `pipeline::errors`, `pipeline::reassembly` and `wire`.

mod link;
mod linux;

pub use self::link::{at_link_address, not_routed};
use super::{
    Drop, Event, Next, Packet, Reject, Scope, Start,
    errors::{
        notification::{self, Outcome},
        returned,
    },
    headers::{self, Stop, Until, verify},
    reassembly::Piece,
    reject::Problem,
};
use crate::{
    config::DEFAULT_TABLE,
    fib::{Action, Kind},
    wire::{
        self, View, checksum,
        extension::Position,
        icmp::{IcmpHeader, v4, v6},
        ip::Ip,
        ipv4::Ipv4Header,
        mld, neighbor, protocol, roce, router,
        srh::Srh,
        udp::UdpHeader,
    },
};

const AN_ADDRESS: Action = Action::new(Kind::Local, 0);

/// At an address that is no SID.
pub fn at_address(packet: &Packet, scope: Scope<'_>) -> Result<Next, Reject> {
    packet.trace.note(|| "an address of this node".into());
    if let Ip::V4(_) = packet.ip()? {
        return linux::at_address(packet, scope).unwrap_or_else(|| deliver4(packet, scope));
    }
    match headers::process(packet.bytes(), Until::SegmentsLeft)? {
        // RFC 8754, 4.3.2.
        Stop::Segments(srh) => Err(Drop::SegmentsLeft.pointing_at(srh.at + Srh::ROUTING_TYPE_AT)),
        Stop::Payload(payload) => {
            linux::at_address(packet, scope).unwrap_or_else(|| deliver(packet, payload, false, scope))
        }
    }
}

/// At a relay's return address.
pub fn at_return_address(packet: &Packet, scope: Scope<'_>) -> Result<Next, Reject> {
    match notification::relay(packet, scope)? {
        Outcome::Relayed(relayed) => Ok(Next::reply(packet, relayed, Event::Relayed)),
        Outcome::ForThisNode(payload) => deliver(packet, payload, true, scope),
    }
}

/// Upper-layer processing, which at a SID is that of RFC 8986, 4.1.1.
pub fn deliver(packet: &Packet, payload: Position, at_sid: bool, scope: Scope<'_>) -> Result<Next, Reject> {
    let problem = match payload.protocol {
        protocol::ICMP6 => return icmp6(packet, payload, scope),
        protocol::FRAGMENT => {
            let piece = Piece::of_ipv6(packet.bytes(), payload)?;
            return reassemble(packet, &piece, if at_sid { packet.action } else { AN_ADDRESS }, scope);
        }
        protocol::UDP if roce::is_cnp(packet.from(payload.at)) => return Err(Drop::LocalCnp.into()),
        protocol::UDP => verify(packet, payload).map(|()| Problem::PortUnreachable)?,
        // RFC 8986, 4.1.1.
        _ if at_sid => Problem::UnknownPayload { code: v6::SR_UPPER_LAYER, pointer: payload.at as u16 },
        protocol::NO_NEXT => return Err(Drop::NoService.into()),
        _ => Problem::UnknownPayload { code: v6::UNKNOWN_NEXT_HEADER, pointer: payload.named_at as u16 },
    };
    may_answer(packet, scope)?;
    Err(Drop::NoService.telling(problem))
}

fn icmp6(packet: &Packet, payload: Position, scope: Scope<'_>) -> Result<Next, Reject> {
    verify(packet, payload)?;
    let (ip, header) = (packet.ipv6()?, packet.header::<IcmpHeader>(payload.at)?);
    let body = packet.from(payload.at + IcmpHeader::LEN);
    match header.kind {
        v6::ECHO_REQUEST => {
            may_answer(packet, scope)?;
            let reply = IcmpHeader::new(v6::ECHO_REPLY, 0, header.word.get());
            Ok(Next::reply(packet, reply.in_ipv6(ip.destination(), ip.source(), body), Event::EchoAnswered))
        }
        kind if is_of_link(kind, packet, scope) => link::discovery(packet, payload, scope),
        v6::ECHO_REPLY if scope.lane.mailbox.answers_a_ping(packet, header.word.get()) => Ok(Next::Done),
        kind if v6::is_error(kind) && is_about_a_ping(packet, body, scope) => Ok(Next::Done),
        kind if v6::is_error(kind) && packet.context.table == DEFAULT_TABLE => {
            returned::pass_on(packet, header, body, scope)
        }
        kind if v6::is_error(kind) => Err(Drop::UnmatchedError.into()),
        _ => Err(Drop::NoService.into()),
    }
}

fn deliver4(packet: &Packet, scope: Scope<'_>) -> Result<Next, Reject> {
    let ip = packet.header::<Ipv4Header>(0)?;
    let message = packet.from(ip.header_len());
    let problem = match (ip.protocol, IcmpHeader::at(message, 0)) {
        _ if ip.is_fragment() => return reassemble(packet, &Piece::of_ipv4(packet.bytes())?, AN_ADDRESS, scope),
        (protocol::ICMP4, _) if checksum::of(message) != 0 => return Err(Drop::BadChecksum.into()),
        (protocol::ICMP4, Some(request)) if request.kind == v4::ECHO_REQUEST => {
            may_answer(packet, scope)?;
            let reply = IcmpHeader::new(v4::ECHO_REPLY, 0, request.word.get());
            let reply = reply.in_ipv4(ip.destination(), ip.source(), &message[IcmpHeader::LEN..]);
            return Ok(Next::reply(packet, reply, Event::EchoAnswered));
        }
        (protocol::ICMP4, Some(reply))
            if reply.kind == v4::ECHO_REPLY && scope.lane.mailbox.answers_a_ping(packet, reply.word.get()) =>
        {
            return Ok(Next::Done);
        }
        (protocol::ICMP4, Some(error))
            if v4::is_error(error.kind) && is_about_a_ping(packet, &message[IcmpHeader::LEN..], scope) =>
        {
            return Ok(Next::Done);
        }
        (protocol::ICMP4, Some(error)) if v4::is_error(error.kind) => return Err(Drop::UnmatchedError.into()),
        (protocol::ICMP4, _) => return Err(Drop::NoService.into()),
        (protocol::UDP, _) if roce::is_cnp(message) => return Err(Drop::LocalCnp.into()),
        (protocol::UDP, _)
            if packet.header::<UdpHeader>(ip.header_len())?.checksum != 0
                && checksum::over_ipv4(ip.source(), ip.destination(), protocol::UDP, message) != 0 =>
        {
            return Err(Drop::BadChecksum.into());
        }
        (protocol::UDP, _) => Problem::PortUnreachable,
        _ => Problem::UnknownPayload { code: 0, pointer: 0 },
    };
    may_answer(packet, scope)?;
    Err(Drop::NoService.telling(problem))
}

fn reassemble(packet: &Packet, piece: &Piece<'_>, here: Action, scope: Scope<'_>) -> Result<Next, Reject> {
    let (Scope { fib, lane, now }, place) = (scope, (packet.context, here));
    let whole = lane.reassembly.add(piece, place, fib.settings.longest_packet, now, lane.counters)?;
    let Some(whole) = whole else { return Ok(Next::Done) };
    lane.count(&packet.trace, Event::Reassembled);
    Ok(Next::Pieces(vec![whole], Start::Reassembled(here)))
}

/// Whether an ICMPv6 message of that `kind` is for `link::discovery`.
fn is_of_link(kind: u8, packet: &Packet, scope: Scope<'_>) -> bool {
    match kind {
        neighbor::SOLICITATION | neighbor::ADVERTISEMENT | mld::QUERY => true,
        router::SOLICITATION => scope.fib.config().ports[usize::from(packet.context.port)].advertising.is_some(),
        _ => false,
    }
}

fn is_about_a_ping(error: &Packet, quote: &[u8], scope: Scope<'_>) -> bool {
    match wire::ip::payload(quote) {
        Some(
            (protocol::ICMP6, request @ [v6::ECHO_REQUEST, ..]) | (protocol::ICMP4, request @ [v4::ECHO_REQUEST, ..]),
        ) => IcmpHeader::at(request, 0)
            .is_some_and(|request| scope.lane.mailbox.answers_a_ping(error, request.word.get())),
        _ => false,
    }
}

fn may_answer(packet: &Packet, scope: Scope<'_>) -> Result<(), Drop> {
    if !wire::is_unicast(packet.ip()?.source()) {
        return Err(Drop::BadSource);
    }
    if scope.fib.config().icmp.answer { Ok(()) } else { Err(Drop::AnswersOff) }
}
