//! The NEXT-CSID and REPLACE-CSID flavors (RFC 9800, 4).

use std::net::Ipv6Addr;

use crate::{
    pipeline::{
        Aside, Drop, Packet,
        headers::{self, Stop, Until},
    },
    wire::{
        csid::{Csid, Flavor},
        ipv6::Ipv6Header,
        srh::Srh,
    },
};

/// Moves on to the next CSID. Says whether there is one; if not, the plain behaviour applies.
#[inline(always)]
pub fn advance(packet: &mut Packet, csid: Csid, psp: bool) -> Result<bool, Aside> {
    match csid.flavor {
        // 4.1.1, N01-N09.
        Flavor::Next => {
            let Some(next) = csid.shifted(packet.ipv6()?.destination()) else { return Ok(false) };
            headers::stop::<false>(packet.bytes(), Until::Routing)?;
            packet.may_go_on::<Ipv6Header>()?;
            packet.redirect(&next.octets())?;
            Ok(true)
        }
        Flavor::Replace => replace(packet, csid, psp),
    }
}

/// 4.2.1, with the PSP flavor (4.2.8).
#[inline(always)]
fn replace(packet: &mut Packet, csid: Csid, psp: bool) -> Result<bool, Aside> {
    let Stop::Segments(position) = headers::stop::<false>(packet.bytes(), Until::AnySrh)? else { return Ok(false) };
    let (destination, srh) = (packet.ipv6()?.destination(), *packet.header::<Srh>(position.at)?);
    let segment = |packet: &Packet, index| {
        Srh::segment(packet.bytes(), position.at, index).map(|segment| Ipv6Addr::from(*segment))
    };
    let last_container = segment(packet, 0).filter(|_| srh.length >= 2).unwrap_or(Ipv6Addr::UNSPECIFIED);
    let is_last =
        |segments_left, index: u8| segments_left == 0 && (index == 0 || csid.at(last_container, index - 1) == 0);
    let (mut segments_left, mut index) = (srh.segments_left, csid.index(destination));
    // S02.
    if is_last(segments_left, index) {
        return Ok(false);
    }
    packet.may_go_on::<Ipv6Header>()?;
    // R03 and R14. With an index, the container in use must be in the list.
    if !srh.is_consistent() || (index != 0 && segments_left > srh.last_entry) {
        return Err(Drop::BadSrh.pointing_at(position.at + Srh::SEGMENTS_LEFT_AT).into());
    }
    let packed = |packet: &Packet, segments_left, index| {
        segment(packet, segments_left).map(|container| csid.at(container, index)).ok_or(Drop::BadSrh)
    };
    let next = if index != 0 && packed(packet, segments_left, index - 1)? == 0 {
        // R06-R11: the container has ended early, and a full SID follows.
        (segments_left, index) = (segments_left - 1, 0);
        segment(packet, segments_left).ok_or(Drop::BadSrh)?
    } else {
        // R05, or R17-R18; then R20.
        (segments_left, index) =
            if index != 0 { (segments_left, index - 1) } else { (segments_left - 1, csid.positions() - 1) };
        csid.replaced(destination, packed(packet, segments_left, index)?, index)
    };
    packet.redirect(&next.octets())?;
    packet.set_segments_left(position.at, segments_left)?;
    if psp && is_last(segments_left, index) {
        packet.pop(position)?;
    }
    Ok(true)
}
