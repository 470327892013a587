//! Entering a tunnel (RFC 8986, 4.13 and 5.1-5.4; RFC 2473).
//!
//! A behaviour `prepare`s the packet. `admit` chooses its list and next hop, and changes nothing, so
//! that a relay makes an entry only for a packet that will be sent. `enter` pushes the headers.

use std::net::Ipv6Addr;

use multiversion::multiversion;
use zerocopy::FromBytes;

use crate::{
    config::PolicyId,
    fib::{Fib, Groups, Hop, Policy, Tunnel, Tunnels},
    pipeline::{
        Aside, Burst, Context, Drop, IpHeader, List, Packet,
        flow::{self, FlowKeys},
        packet::Outer,
    },
    support::{tally::Sheet, time::Nanos},
    wire::{
        View, ethernet,
        extension::{self, Chain, Position},
        ip::Family,
        ipv6::{self, FLOW_LABEL_MASK, Ipv6Header},
    },
};

/// H.Encaps and H.Encaps.Red (5.1 and 5.2).
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe+popcnt"))]
pub fn steer<H: IpHeader>(burst: &mut Burst, list: List, fib: &Fib) {
    let (policies, keys) = (&fib.policies[..], fib.settings.flow_keys);
    burst.entering |= burst.packets.each(list, |packet, _| {
        let id = packet.action.index() as PolicyId;
        let policy = policies.get(id as usize).ok_or(Drop::NoRoute)?;
        // End.T may have led it into a VRF.
        packet.context.table = packet.table;
        packet.outer.source = policy.source;
        if policy.from_sid {
            let Context { table, port, .. } = packet.context;
            packet.outer.source = fib.config().sid_source(table, port, H::FAMILY).ok_or(Drop::NoSourceSid)?.octets();
        }
        prepare::<H>(packet, Chain::usual_payload(packet.bytes()), id, false, &keys)
    });
}

/// Notes what the outer header takes from an IP packet.
#[inline(always)]
pub fn prepare<H: IpHeader>(
    packet: &mut Packet,
    usual_payload: Option<Position>,
    policy: PolicyId,
    reduced: bool,
    keys: &FlowKeys,
) -> Result<(), Aside> {
    let (ip, bytes) = (packet.header::<H>(0)?, packet.bytes());
    let is_limited = H::FAMILY == Family::V6 && usual_payload.is_none() && extension::limit_at(bytes).is_some();
    (packet.flow, packet.outer.traffic_class, packet.outer.hop_limit) =
        (flow::with_payload::<H>(keys, bytes, usual_payload), ip.class(), ip.hops());
    (packet.outer.policy, packet.outer.reduced, packet.outer.payload) = (policy, reduced, H::PROTOCOL);
    if is_limited { Err(Aside::Tunnel) } else { Ok(()) }
}

/// Gives the packets that simply fit their tunnel and its next hop. The quick loop stops at the first
/// that may not, such as one whose usual list or next hop has failed, and so is not ready.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe+popcnt"))]
pub fn admit<const QUICK: bool>(
    burst: &mut Burst,
    policies: &[Policy],
    tunnels: Tunnels<'_>,
    groups: Groups<'_>,
    now: Nanos,
) -> List {
    if !QUICK {
        let step = |packet: &mut Packet, _| fits::<false>(packet, policies, tunnels, groups, now).ok_or(Aside::Tunnel);
        return burst.packets.each_in_turn(&mut burst.entering, step);
    }
    let due = burst.entering.before(burst.packets.aside);
    let admitted = due - burst.packets.each_while(due, |packet| fits::<true>(packet, policies, tunnels, groups, now));
    burst.entering -= admitted;
    admitted
}

#[inline(always)]
fn fits<const QUICK: bool>(
    packet: &mut Packet,
    policies: &[Policy],
    tunnels: Tunnels<'_>,
    groups: Groups<'_>,
    now: Nanos,
) -> Option<()> {
    let (policy, tunnel, hop) = choose::<QUICK>(packet, policies, tunnels, groups)?;
    let len = packet.bytes().len() + tunnel.len();
    // No tunnel reports less than the least MTU.
    let over_reported = || len > ipv6::MIN_MTU && policy.path_mtu.get(now).is_some_and(|mtu| len > mtu);
    (len <= hop.ready_mtu.into() && packet.popped().is_none() && !over_reported()).then_some(())
}

#[inline(always)]
pub(super) fn choose<'a, const QUICK: bool>(
    packet: &mut Packet,
    policies: &'a [Policy],
    tunnels: Tunnels<'a>,
    groups: Groups<'a>,
) -> Option<(&'a Policy, &'a Tunnel, &'a Hop)> {
    let policy = policies.get(packet.outer.policy as usize)?;
    let tunnel_index = tunnels.choose::<QUICK>(policy, packet.flow, packet.outer.reduced)?;
    let tunnel = tunnels.get(tunnel_index)?;
    let hop_index = groups.choose::<QUICK>(tunnel.group as usize, packet.flow)?;
    (packet.outer.tunnel, packet.outer.hop) = (tunnel_index as u32, hop_index as u32);
    Some((policy, tunnel, groups.hop(hop_index)?))
}

#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe+popcnt"))]
pub fn enter<const QUICK: bool>(burst: &mut Burst, list: List, fib: &Fib, sheet: &Sheet) -> List {
    let (tunnels, groups) = (fib.tunnels(), fib.groups());
    burst.packets.each_of::<QUICK>(list, |packet, _| {
        let hop = groups.hop(packet.outer.hop as usize).ok_or(Drop::NoRoute)?;
        let (tunnel, template) = chosen(packet, tunnels)?;
        if !QUICK {
            packet.buffer.make_headroom(Hop::LONGEST_HEADER + template.len()).ok_or(Drop::NoBuffer)?;
        } else if template.len() > 128 {
            return Err(Aside::Unusual);
        }
        let inner_len = packet.bytes().len();
        let headers = hop.frame(&mut packet.buffer, ethernet::IPV6, template.len()).ok_or(Drop::NoBuffer)?;
        packet.exit = hop.exit;
        sheet.add(tunnel.tally_id, 1, inner_len);
        Ok(write_headers(headers, (tunnel, template), &packet.outer, packet.flow, inner_len)?)
    })
}

/// The same without an Ethernet header.
pub(super) fn push_headers(packet: &mut Packet, tunnels: Tunnels<'_>, sheet: &Sheet) -> Result<(), Drop> {
    let ((tunnel, template), inner_len) = (chosen(packet, tunnels)?, packet.bytes().len());
    let headers = packet.buffer.prepend(template.len()).ok_or(Drop::NoBuffer)?;
    sheet.add(tunnel.tally_id, 1, inner_len);
    write_headers(headers, (tunnel, template), &packet.outer, packet.flow, inner_len)
}

/// The tunnel that a packet was admitted to, and the template of its headers.
#[inline(always)]
fn chosen<'a>(packet: &Packet, tunnels: Tunnels<'a>) -> Result<(&'a Tunnel, &'a [u8]), Drop> {
    let tunnel = tunnels.get(packet.outer.tunnel as usize).ok_or(Drop::NoRoute)?;
    Ok((tunnel, tunnels.headers(tunnel).filter(|template| template.len() >= Ipv6Header::LEN).ok_or(Drop::NoRoute)?))
}

#[inline(always)]
fn write_headers(
    headers: &mut [u8],
    (tunnel, template): (&Tunnel, &[u8]),
    outer: &Outer,
    flow: u64,
    inner_len: usize,
) -> Result<(), Drop> {
    copy(headers, template);
    let (header, srh) = Ipv6Header::mut_from_prefix(headers).map_err(|_| Drop::Truncated)?;
    header.set_class_and_label(outer.traffic_class, (flow as u32 & FLOW_LABEL_MASK).max(1));
    header.set_packet_len(template.len() + inner_len);
    (header.source, header.hop_limit) = (outer.source, tunnel.hop_limit(outer.hop_limit));
    *srh.first_mut().unwrap_or(&mut header.next_header) = outer.payload;
    Ok(())
}

/// Up to 13 segments are copied as two pieces of a fixed size, which may overlap. A call to
/// `memcpy` costs more than the copy does.
#[inline(always)]
fn copy(to: &mut [u8], from: &[u8]) {
    #[inline(always)]
    fn both_ends<const N: usize>(to: &mut [u8], from: &[u8]) {
        to[..N].copy_from_slice(&from[..N]);
        to[from.len() - N..].copy_from_slice(&from[from.len() - N..]);
    }
    match from.len() {
        64..=128 => both_ends::<64>(to, from),
        32..64 => both_ends::<32>(to, from),
        129..=256 => both_ends::<128>(to, from),
        _ => to.copy_from_slice(from),
    }
}

/// For the trace of a packet that is admitted.
pub fn describe(packet: &Packet, fib: &Fib) -> Option<String> {
    let first_segment = fib.tunnels().first_segment(fib.tunnels().get(packet.outer.tunnel as usize)?);
    let (source, policy) =
        (Ipv6Addr::from(packet.outer.source), &fib.config().policies[packet.outer.policy as usize].name);
    let via = fib.groups().hop(packet.outer.hop as usize)?.address.map(|address| format!(", via {address}"));
    Some(format!("encapsulated, from {source} to {first_segment}, by policy {policy}{}", via.unwrap_or_default()))
}
