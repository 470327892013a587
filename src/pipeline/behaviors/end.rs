//! The behaviours that move a packet on to its next segment (RFC 8986, 4.1-4.3, 4.13 and 4.14).
//!
//! Each stage gives the packets that had no next segment, which `decapsulate` then takes.

use multiversion::multiversion;

use super::{compressed, encapsulate};
use crate::{
    config::Flavors,
    fib::{Behavior, Fib, Sid, Table, key6},
    pipeline::{
        Burst, Drop, List, Packet, Reject,
        headers::{self, Stop, Until},
    },
    wire::{ip::Family, ipv6::Ipv6Header, srh::Srh},
};

/// End, End.X and End.T.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe"))]
pub fn end(burst: &mut Burst, list: List, sids: &[Sid], tables: &[Table]) -> List {
    let mut last = List::EMPTY;
    let passed = burst.packets.each(list, |packet, this| {
        let sid = packet.visit(sids)?;
        if !advance(packet, &sid.flavors)? {
            last |= this;
            return Ok(());
        }
        // S15: a lookup in the SID's table, or End.X's adjacency.
        packet.look_up(key6(&packet.ipv6()?.destination), Family::V6, sid.onward.table, tables)?;
        packet.action = sid.onward.or(packet.action);
        burst.needs.add(packet.action, this);
        Ok(())
    });
    burst.paid |= passed - last;
    last
}

/// End.B6.Encaps and End.B6.Encaps.Red.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe"))]
pub fn binding(burst: &mut Burst, list: List, fib: &Fib) -> List {
    let (sids, policies, keys, mut last) = (&fib.sids[..], &fib.policies[..], &fib.settings.flow_keys, List::EMPTY);
    let passed = burst.packets.each(list, |packet, this| {
        let sid = packet.visit(sids)?;
        let Behavior::Binding { policy, reduced } = sid.behavior else { return Err(Drop::UnknownSid.into()) };
        if !advance(packet, &sid.flavors)? {
            last |= this;
            return Ok(());
        }
        // S15-S19.
        packet.outer.source = policies.get(policy as usize).ok_or(Drop::NoRoute)?.source;
        encapsulate::prepare::<Ipv6Header>(packet, policy, reduced, keys)
    });
    burst.entering |= passed - last;
    last
}

/// Moves on to the next segment (4.1, S01-S14), as the SID's flavors have it. Says whether there is one.
#[inline(always)]
pub fn advance(packet: &mut Packet, flavors: &Flavors) -> Result<bool, Reject> {
    if let Some(csid) = flavors.csid
        && compressed::advance(packet, csid, flavors.psp)?
    {
        return Ok(true);
    }
    let Stop::Segments(position) = headers::process(packet.bytes(), Until::SegmentsLeft)? else { return Ok(false) };
    packet.spend_hop::<Ipv6Header>()?;
    let srh = packet.header::<Srh>(position.at)?;
    if !srh.is_consistent() {
        return Err(Drop::BadSrh.pointing_at(position.at + Srh::SEGMENTS_LEFT_AT));
    }
    let segments_left = srh.segments_left - 1;
    let segment = *Srh::segment(packet.bytes(), position.at, segments_left).ok_or(Drop::BadSrh)?;
    packet.set_segments_left(position.at, segments_left)?;
    packet.set_destination(&segment)?;
    // 4.16.1.
    if flavors.psp && segments_left == 0 {
        packet.pop(position)?;
    }
    Ok(true)
}
