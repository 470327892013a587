//! Leaving a tunnel: End.DX and End.DT (RFC 8986, 4.4-4.8), and the USD flavor (4.16.3).

use std::hint::select_unpredictable;

use multiversion::multiversion;

use crate::{
    fib::{Sid, Table, Trie},
    pipeline::{
        Aside, Burst, Drop, IpHeader, List, Packet,
        headers::{self, Stop, Until},
    },
    wire::{self, ecn, extension::Position, ip::Family, ipv6, protocol, srh::Srh},
};

/// Removes the outer headers. Gives the packets that `inner` is to check.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe+popcnt"))]
pub fn outer<const QUICK: bool>(burst: &mut Burst, list: List, sids: &[Sid], tables: &[Table]) -> List {
    let mut ipv4 = List::EMPTY;
    let opened = burst.packets.each_of::<QUICK>(list, |packet, this| {
        let (sid, payload) = (packet.visit(sids)?, payload::<QUICK>(packet)?);
        let (is_ipv4, [takes_ipv4, takes_ipv6]) = (payload.protocol == protocol::IPV4, sid.decapsulates);
        if !((is_ipv4 & takes_ipv4) | ((payload.protocol == protocol::IPV6) & takes_ipv6)) {
            return Err(Aside::Payload(payload));
        }
        let header = packet.ipv6()?;
        // In the pipe model, the outer hop limit is never the lower.
        let (class, hop_limit) =
            (header.traffic_class(), select_unpredictable(sid.flavors.uniform, header.hop_limit, u8::MAX));
        strip(packet, payload)?;
        (packet.outer.traffic_class, packet.outer.hop_limit) = (class, hop_limit);

        packet.enter_table(sid.onward.table, select_unpredictable(is_ipv4, Family::V4, Family::V6), tables)?;
        packet.action = sid.onward.or(packet.action);
        // What is said about a packet at End.DX goes back as if from the host on that port.
        (packet.context.table, packet.context.port) = (sid.onward.table, sid.onward.port_or(packet.context.port));
        ipv4 |= this.when(is_ipv4);
        Ok(())
    });
    burst.ipv4 |= ipv4;
    opened
}

#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe+popcnt"))]
pub fn inner<H: IpHeader, const QUICK: bool>(burst: &mut Burst, list: List, trie: Trie<'_>) -> List {
    burst.packets.each_of::<QUICK>(list, |packet, this| {
        packet.buffer.truncate(H::checked_len::<QUICK>(packet.bytes())?);
        let has_looped = packet.context.has_looped();
        let (outer_class, outer_hop_limit) = (packet.outer.traffic_class, packet.outer.hop_limit);
        let ip = packet.header_mut::<H>(0)?;
        // An answer to it would leave on the port that the tunnel came in by.
        if wire::is_link_local(ip.sender()) {
            return Err(Drop::BadSource.into());
        }
        // RFC 6040, 4.2.
        match (outer_class & ecn::MASK, ip.class() & ecn::MASK) {
            (ecn::CE, ecn::NOT_ECT) => return Err(Drop::CongestionLost.into()),
            _ if has_looped => return Err(Drop::LocalLoop.into()),
            (mark @ ecn::CE, ecn::ECT0 | ecn::ECT1) | (mark @ ecn::ECT1, ecn::ECT0) => {
                ip.set_class(ip.class() & !ecn::MASK | mark);
            }
            _ => {}
        }
        if outer_hop_limit < ip.hops() {
            ip.set_hops(outer_hop_limit);
        }
        let (key, hop_limit) = (ip.key(), ip.hops());
        packet.keep(hop_limit);
        packet.look_up(key, trie)?;
        packet.context.passes += 1;
        burst.needs.add(packet.action, this);
        Ok(())
    })
}

/// What the tunnel carries. A service SID must be the last segment (S02-S04).
#[inline(always)]
pub fn payload<const QUICK: bool>(packet: &Packet) -> Result<Position, Aside> {
    match headers::stop::<QUICK>(packet.bytes(), Until::SegmentsLeft)? {
        Stop::Segments(srh) => Err(Drop::SegmentsLeft.pointing_at(srh.at + Srh::SEGMENTS_LEFT_AT).into()),
        Stop::Payload(payload) => Ok(payload),
    }
}

/// Removes all that stands before `payload`.
#[inline(always)]
pub fn strip(packet: &mut Packet, payload: Position) -> Result<(), Drop> {
    if !ipv6::is_routable(&packet.ipv6()?.source) {
        return Err(Drop::BadSource);
    }
    packet.buffer.trim_front(payload.at);
    Ok(())
}
