//! Entering a tunnel (RFC 8986, 4.13 and 5.1-5.4; RFC 2473).
//!
//! A behaviour `prepare`s the packet. `admit` chooses its list and next hop, and changes nothing, so
//! that a relay makes an entry only for a packet that will be sent. `enter` pushes the headers.

use std::{hint::select_unpredictable, net::Ipv6Addr};

use multiversion::multiversion;

use super::relay;
use crate::{
    config::{DEFAULT_TABLE, PolicyId},
    fib::{self, Action, Behavior, Fib, Groups, Hop, Kind, NOWHERE, Policy, Tunnel, Tunnels},
    pipeline::{
        Aside, Burst, Context, Drop, IpHeader, List, Next, Origin, Packet, Reject, Scope, Start,
        flow::{self, FlowKeys},
        forward, fragment,
    },
    relay::Shard,
    support::{tally::Sheet, time::Nanos},
    wire::{
        View, ethernet,
        extension::{self, Chain, LIMIT_HEADER_LEN, Position},
        ip::Family,
        ipv4,
        ipv6::{self, FLOW_LABEL_MASK, Ipv6Header},
        protocol,
    },
};

/// For a packet that this node fragments. A loop of policies would otherwise multiply it without end.
const FRAGMENTED_LIMIT: u8 = 4;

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
fn choose<'a, const QUICK: bool>(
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
        push_headers::<QUICK>(packet, tunnels, sheet).ok_or(Drop::NoBuffer)?;
        Ok(forward::frame(packet, hop, ethernet::IPV6)?)
    })
}

#[inline(always)]
fn push_headers<const QUICK: bool>(packet: &mut Packet, tunnels: Tunnels<'_>, sheet: &Sheet) -> Option<()> {
    let (tunnel, outer, inner_len) = (tunnels.get(packet.outer.tunnel as usize)?, &packet.outer, packet.bytes().len());
    let template = tunnels.headers(tunnel).filter(|template| template.len() >= Ipv6Header::LEN)?;
    if QUICK && !(template.len() <= 128 && packet.buffer.has_headroom(template.len() + Hop::LONGEST_HEADER)) {
        return None;
    }
    let headers = packet.buffer.prepend(template.len())?;
    copy(headers, template);
    // Without an SRH, that is the IPv6 header's own.
    let next_header_at =
        select_unpredictable(template.len() > Ipv6Header::LEN, Ipv6Header::LEN, Ipv6Header::NEXT_HEADER_AT);
    *headers.get_mut(next_header_at)? = outer.payload;
    let header = Ipv6Header::at_mut(headers, 0)?;
    header.set_class_and_label(outer.traffic_class, (packet.flow as u32 & FLOW_LABEL_MASK).max(1));
    header.set_packet_len(template.len() + inner_len);
    (header.source, header.hop_limit) = (outer.source, tunnel.hop_limit(outer.hop_limit));
    sheet.add(tunnel.tally_id, 1, inner_len);
    Some(())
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

/// For a packet that has a Tunnel Encapsulation Limit or may be too big, or whose tunnel has no next
/// hop that is ready.
pub fn enter_with_care(packet: &mut Packet, scope: Scope<'_>, shard: &mut Shard) -> Result<Next, Reject> {
    let fib = scope.fib;
    let (policy, tunnel, hop) =
        choose::<false>(packet, &fib.policies, fib.tunnels(), fib.groups()).ok_or(Drop::NoRoute)?;
    let hop = Some(hop).filter(|_| tunnel.group != NOWHERE);
    let (mut limit, mut fragment_to) = (None, None);
    if packet.outer.payload == protocol::ETHERNET {
        packet.trace.note(|| format!("into policy {}", fib.config().policies[packet.outer.policy as usize].name));
        // A frame has no source that could be told why it is dropped.
        Reject::if_dead_end(tunnel.exit).map_err(|reject| reject.reason)?;
        if hop.is_some_and(|hop| packet.len() + tunnel.len() > hop.mtu.into()) {
            return Err(Drop::TooBig.into());
        }
    } else {
        limit = lowered_limit(packet)?;
        Reject::if_dead_end(tunnel.exit)?;
        let mtu = hop.map(|hop| hop.mtu).or_else(|| mtu_beyond_local_sid(tunnel, fib)).map(usize::from);
        let overhead = tunnel.len() + limit.map_or(0, |_| LIMIT_HEADER_LEN);
        fragment_to = check_size(packet, overhead, mtu, policy.path_mtu.get(scope.now))?;
    }
    // Before encapsulation, which spares the egress from reassembling.
    if let Some(mtu) = fragment_to
        && packet.ip()?.may_fragment()
    {
        return fragment::split(packet, mtu.saturating_sub(tunnel.len()), Start::Steer(packet.outer.policy), scope);
    }
    // So is what this node is the source of, or it might not fit the link beyond the tunnel.
    if let Some(mtu) = fragment_to.filter(|_| is_own_and_large(packet)) {
        let size = mtu.saturating_sub(tunnel.len()).max(ipv6::MIN_MTU);
        return fragment::split(packet, size, Start::Steer(packet.outer.policy), scope);
    }
    if matches!(packet.action.kind(), Kind::Relay | Kind::CompressedRelay) {
        relay::find_return_address(packet, scope, shard)?;
    }

    packet.commit()?;
    packet.context.table = DEFAULT_TABLE;
    packet.trace.note(|| describe(packet, fib).unwrap_or_default());
    push_headers::<false>(packet, fib.tunnels(), scope.lane.sheet).ok_or(Drop::NoBuffer)?;
    if let Some(limit) = limit.or(fragment_to.map(|_| FRAGMENTED_LIMIT)) {
        insert_limit(packet, limit).ok_or(Drop::NoBuffer)?;
    }
    packet.keep(packet.ipv6()?.hop_limit);
    match (fragment_to, hop) {
        (Some(mtu), hop) => {
            fragment::split(packet, mtu, hop.map_or(Start::Again(tunnel.exit), |hop| Start::Egress(*hop)), scope)
        }
        (None, Some(hop)) => forward::egress(packet, hop, scope),
        (None, None) => come_back(packet, tunnel.exit),
    }
}

fn is_own_and_large(packet: &Packet) -> bool {
    let is_whole = || Chain::usual_payload(packet.bytes()).is_some();
    packet.context.origin != Origin::Received
        && packet.action.kind() == Kind::Steer
        && packet.len() > ipv6::MIN_MTU
        && is_whole()
}

/// For a packet that this node has made, and of which the default table says `action`.
pub fn come_back(packet: &mut Packet, action: Action) -> Result<Next, Reject> {
    packet.pass_again()?;
    (packet.key, packet.table, packet.action) = (fib::key(packet.ip()?.destination()), DEFAULT_TABLE, action);
    Ok(Next::Again)
}

/// The MTU to fragment to, if the packet is too big and cannot be refused for that (RFC 2473, 7.1).
fn check_size(
    packet: &Packet,
    overhead: usize,
    mtu: Option<usize>,
    reported: Option<usize>,
) -> Result<Option<usize>, Reject> {
    let ip = packet.ip()?;
    let least = if ip.family() == Family::V4 { ipv4::MIN_MTU } else { ipv6::MIN_MTU };
    let can_be_refused = !ip.may_fragment() && packet.len() > least && packet.context.origin == Origin::Received;
    let mtu = mtu.into_iter().chain(reported.filter(|_| !can_be_refused)).min();
    match mtu.filter(|mtu| packet.len() + overhead > *mtu) {
        Some(mtu) if can_be_refused => Err(Reject::too_big(mtu.saturating_sub(overhead).max(least))),
        fragment_to => Ok(fragment_to),
    }
}

/// For a tunnel that starts with an End or End.X SID of this node. What cannot be told here comes
/// back as an error from the tunnel.
fn mtu_beyond_local_sid(tunnel: &Tunnel, fib: &Fib) -> Option<u16> {
    // With PSP the packet may shrink first.
    let sid = Some(&fib.sids[tunnel.exit.sid()? as usize])
        .filter(|sid| matches!(sid.behavior, Behavior::End) && !sid.flavors.psp)?;
    let next = match sid.flavors.csid {
        Some(csid) => csid.shifted(fib.tunnels().first_segment(tunnel)),
        None => fib.tunnels().second_segment(tunnel),
    };
    let action = sid.onward.or(fib.lookup(sid.onward.table, next?.into()));
    fib.exits(action, next?.into()).iter().map(|exit| exit.mtu).min()
}

/// One less than the packet's Tunnel Encapsulation Limit, if it has one (RFC 2473, 4.1.1).
fn lowered_limit(packet: &Packet) -> Result<Option<u8>, Reject> {
    let lower = |at| {
        packet.from(at).first().and_then(|limit| limit.checked_sub(1)).ok_or(Drop::EncapsulationLimit.pointing_at(at))
    };
    extension::limit_at(packet.bytes()).filter(|_| packet.outer.payload == protocol::IPV6).map(lower).transpose()
}

/// Puts a Tunnel Encapsulation Limit right after the IPv6 header, where every fragment repeats it.
fn insert_limit(packet: &mut Packet, limit: u8) -> Option<()> {
    let mut header = *packet.ipv6().ok()?;
    packet.buffer.prepend(LIMIT_HEADER_LEN)?;
    let bytes = packet.buffer.bytes_mut();
    *bytes.get_mut(Ipv6Header::LEN..)?.first_chunk_mut()? = extension::limit_header(header.next_header, limit);
    header.next_header = protocol::DESTINATION_OPTIONS;
    header.set_packet_len(bytes.len());
    *Ipv6Header::at_mut(bytes, 0)? = header;
    Some(())
}
