//! The checks of a packet that is addressed to this node: its extension headers (RFC 8200, 4), and the
//! checksum of what follows them.

use super::{Aside, Drop, Packet, Reject, reject::Problem};
use crate::wire::{
    View, checksum,
    extension::{self, Chain, MAX_HEADERS, Position},
    icmp::v6,
    ipv6::Ipv6Header,
    protocol, roce,
    srh::{self, Srh},
    udp::UdpHeader,
};

/// The first header that this node has to act on.
#[derive(Clone, Copy)]
pub enum Stop {
    /// An SRH. It is all there, but its fields are unchecked.
    Segments(Position),
    /// An upper-layer header, or a Fragment header.
    Payload(Position),
}

/// How far to go.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Until {
    /// Through the options in front.
    Routing,
    /// To an SRH, even one with no segments left.
    AnySrh,
    SegmentsLeft,
}

/// `process`. A quick loop takes an SRH alone or no extension header at all, as nearly every packet has.
#[inline(always)]
pub fn stop<const QUICK: bool>(packet: &[u8], until: Until) -> Result<Stop, Aside> {
    match usual_stop(packet, until) {
        Some(stop) => Ok(stop),
        None if QUICK => Err(Aside::Unusual),
        None => Ok(process(packet, until)?),
    }
}

/// `Chain::usual_payload` of a packet with segments left. A quick loop takes only those that have one.
#[inline(always)]
pub fn payload_after_srh<const QUICK: bool>(packet: &[u8]) -> Result<Option<Position>, Aside> {
    if !QUICK {
        return Ok(Chain::usual_payload(packet));
    }
    let Some(Stop::Segments(srh)) = usual_stop(packet, Until::SegmentsLeft) else { return Err(Aside::Unusual) };
    srh.next(packet).filter(|payload| !payload.is_extension()).map(Some).ok_or(Aside::Unusual)
}

/// What `process` finds in a packet of the usual shape, without a loop.
#[inline(always)]
fn usual_stop(packet: &[u8], until: Until) -> Option<Stop> {
    let first = Position::first(Ipv6Header::at(packet, 0)?);
    if first.protocol != protocol::ROUTING {
        return (!first.is_extension()).then_some(Stop::Payload(first));
    }
    if until == Until::Routing {
        return Some(Stop::Payload(first));
    }
    let srh = Srh::at(packet, first.at).filter(|srh| srh.routing_type == srh::ROUTING_TYPE)?;
    let next = Position::USUAL_SRH.next(packet)?;
    if srh.segments_left > 0 || until == Until::AnySrh {
        return Some(Stop::Segments(Position::USUAL_SRH));
    }
    (!next.is_extension()).then_some(Stop::Payload(next))
}

#[inline(never)]
pub fn process(packet: &[u8], until: Until) -> Result<Stop, Reject> {
    let mut this = Position::first(Ipv6Header::at(packet, 0).ok_or(Drop::Truncated)?);
    for count in 0..=MAX_HEADERS {
        if !this.is_extension()
            || this.protocol == protocol::FRAGMENT
            || (until == Until::Routing && this.protocol == protocol::ROUTING)
        {
            return Ok(Stop::Payload(this));
        }
        let next = this.next(packet).ok_or(Drop::BadExtension)?;
        match this.protocol {
            protocol::ROUTING => match Srh::at(packet, this.at).ok_or(Drop::BadExtension)? {
                Srh { routing_type: srh::ROUTING_TYPE, .. } if until == Until::AnySrh => {
                    return Ok(Stop::Segments(this));
                }
                Srh { segments_left: 0, .. } => {}
                Srh { routing_type: srh::ROUTING_TYPE, .. } => return Ok(Stop::Segments(this)),
                _ => return Err(Drop::UnknownRouting.pointing_at(this.at + Srh::ROUTING_TYPE_AT)),
            },
            protocol::HOP_BY_HOP if count > 0 => {
                let problem = Problem::Parameter { code: v6::UNKNOWN_NEXT_HEADER, pointer: this.named_at as u16 };
                return Err(Drop::BadExtension.telling(problem));
            }
            _ => options(packet, this.at)?,
        }
        this = next;
    }
    Err(Drop::BadExtension.into())
}

/// The options that this node knows may all be skipped, so the action bits decide (RFC 8200, 4.2).
fn options(packet: &[u8], header_at: usize) -> Result<(), Reject> {
    for option in extension::options(packet, header_at) {
        let option = option.ok_or(Drop::BadExtension)?;
        let problem = Problem::Parameter { code: v6::UNKNOWN_OPTION, pointer: option.at as u16 };
        match option.kind >> 6 {
            0 => {}
            1 => return Err(Drop::UnknownOption.into()),
            _ => return Err(Drop::UnknownOption.telling(problem)),
        }
    }
    Ok(())
}

/// Checks the checksum of an ICMPv6 or UDP `payload`, and the length of the latter.
pub fn verify(packet: &Packet, payload: Position) -> Result<(), Reject> {
    let (ip, message) = (packet.ipv6()?, packet.from(payload.at));
    let mut summed = true;
    if payload.protocol == protocol::UDP {
        let udp = packet.header::<UdpHeader>(payload.at)?;
        if usize::from(udp.length.get()) != message.len() {
            return Err(Drop::Truncated.into());
        }
        // Over IPv6 only RoCE goes without one: it has its ICRC.
        summed = udp.checksum != 0;
    }
    match summed {
        true if checksum::over_ipv6(ip.source(), ip.destination(), payload.protocol, message) == 0 => Ok(()),
        false if roce::is_cnp(message) => Ok(()),
        _ => Err(Drop::BadChecksum.into()),
    }
}
