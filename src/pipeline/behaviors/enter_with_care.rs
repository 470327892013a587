//! Entering a tunnel where that is not simple: nesting limits and sizes (RFC 2473, 4.1.1 and 7), and
//! tunnels that start at this node again.

use super::{
    encapsulate::{choose, describe, push_headers},
    relay,
};
use crate::{
    config::DEFAULT_TABLE,
    fib::{self, Action, Behavior, Fib, Kind, NOWHERE, Tunnel},
    pipeline::{Drop, Next, Origin, Packet, Reject, Scope, Start, forward, fragment},
    relay::Shard,
    wire::{
        View,
        extension::{self, Chain, LIMIT_HEADER_LEN},
        ip::Family,
        ipv4,
        ipv6::{self, Ipv6Header},
        protocol,
    },
};

/// For a packet that this node fragments. A loop of policies would otherwise multiply it without end.
const FRAGMENTED_LIMIT: u8 = 4;

/// For a packet that has a Tunnel Encapsulation Limit or may be too big, or whose tunnel has no next
/// hop that is ready.
pub fn enter(packet: &mut Packet, scope: Scope<'_>, shard: &mut Shard) -> Result<Next, Reject> {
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
    push_headers(packet, fib.tunnels(), scope.lane.sheet)?;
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
