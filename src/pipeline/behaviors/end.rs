//! The behaviours that move a packet on to its next segment (RFC 8986, 4.1-4.3, 4.13 and 4.14).
//!
//! Each stage gives the packets that had no next segment, which `decapsulate` then takes.

use multiversion::multiversion;

use super::{compressed, encapsulate};
use crate::{
    config::Flavors,
    fib::{Behavior, Fib, key6},
    pipeline::{
        Aside, Burst, Drop, List, Packet,
        headers::{self, Stop, Until},
    },
    wire::{
        View, extension,
        ip::Family,
        ipv6::Ipv6Header,
        protocol,
        srh::{self, Srh},
    },
};

/// End, End.X and End.T.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe+popcnt"))]
pub fn end<const QUICK: bool>(burst: &mut Burst, list: List, fib: &Fib) -> List {
    let (sids, tables, trie, mut last) = (&fib.sids[..], &fib.tables[..], fib.trie(), List::EMPTY);
    let passed = burst.packets.each_of::<QUICK>(list, |packet, this| {
        let sid = packet.visit(sids)?;
        if !advance::<QUICK>(packet, &sid.flavors)? {
            last |= this;
            return Ok(());
        }
        // S15: a lookup in the SID's table, or End.X's adjacency.
        packet.enter_table(sid.onward.table, Family::V6, tables)?;
        packet.look_up(key6(&packet.ipv6()?.destination), trie)?;
        packet.action = sid.onward.or(packet.action);
        burst.needs.add(packet.action, this);
        Ok(())
    });
    burst.paid |= passed - last;
    last
}

/// For the trace of a packet that has moved on.
pub fn describe(packet: &Packet) -> Option<String> {
    let popped = if packet.popped().is_some() { ", without its SRH" } else { "" };
    Some(format!("on to {}{popped}", packet.ipv6().ok()?.destination()))
}

/// End.B6.Encaps and End.B6.Encaps.Red.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe+popcnt"))]
pub fn binding<const QUICK: bool>(burst: &mut Burst, list: List, fib: &Fib) -> List {
    let (sids, policies, keys, mut last) = (&fib.sids[..], &fib.policies[..], fib.settings.flow_keys, List::EMPTY);
    let passed = burst.packets.each_of::<QUICK>(list, |packet, this| {
        let (sid, payload) = (packet.visit(sids)?, headers::payload_after_srh::<QUICK>(packet.bytes())?);
        let Behavior::Binding { policy, reduced } = sid.behavior else { return Err(Drop::UnknownSid.into()) };
        if !advance::<QUICK>(packet, &sid.flavors)? {
            last |= this;
            return Ok(());
        }
        // S15-S19.
        packet.outer.source = policies.get(policy as usize).ok_or(Drop::NoRoute)?.source;
        encapsulate::prepare::<Ipv6Header>(packet, payload, policy, reduced, &keys)
    });
    burst.entering |= passed - last;
    last
}

/// Moves on to the next segment (4.1, S01-S14), as the SID's flavors have it. Says whether there is one.
#[inline(always)]
pub fn advance<const QUICK: bool>(packet: &mut Packet, flavors: &Flavors) -> Result<bool, Aside> {
    if let Some(csid) = flavors.csid {
        if QUICK {
            return Err(Aside::Unusual);
        }
        if compressed::advance(packet, csid, flavors.psp)? {
            return Ok(true);
        }
    }
    let Stop::Segments(position) = headers::stop::<QUICK>(packet.bytes(), Until::SegmentsLeft)? else {
        return Ok(false);
    };
    packet.may_go_on::<Ipv6Header>()?;
    let srh = packet.header::<Srh>(position.at)?;
    if !srh.is_consistent() {
        return Err(Drop::BadSrh.pointing_at(position.at + Srh::SEGMENTS_LEFT_AT).into());
    }
    let segments_left = srh.segments_left - 1;
    let segment = *Srh::segment(packet.bytes(), position.at, segments_left).ok_or(Drop::BadSrh)?;
    packet.redirect(&segment)?;
    packet.set_segments_left(position.at, segments_left)?;
    // 4.16.1.
    if flavors.psp && segments_left == 0 {
        packet.pop(position)?;
    }
    if !QUICK && flavors.usp && position.at > Ipv6Header::LEN {
        pop_spent(packet, position.at)?;
    }
    Ok(true)
}

/// USP (4.16.2), for the SRHs in front of the one at `active`. Elsewhere it has nothing to do: no
/// upper layer here sees an SRH.
#[cold]
fn pop_spent(packet: &mut Packet, active: usize) -> Result<(), Drop> {
    let is_srh = |at| Srh::at(packet.bytes(), at).is_some_and(|it| it.routing_type == srh::ROUTING_TYPE);
    let before = extension::headers(packet.bytes()).take_while(|header| header.at < active);
    let spent = Vec::from_iter(before.filter(|header| header.protocol == protocol::ROUTING && is_srh(header.at)));
    spent.into_iter().try_for_each(|srh| packet.pop(srh))
}
