//! The stages, in the order in which a packet meets them.

use super::{
    Aside, Burst, IpHeader, List, Reject, Scope,
    behaviors::{bridge, decapsulate, encapsulate, end, layer2, relay},
    burst::{both_loops, stage},
    forward, lookup, trace, visits,
};
use crate::{
    fib::{Fib, Kind},
    relay::Shard,
    wire::{ipv4::Ipv4Header, ipv6::Ipv6Header},
};

const ROUTES: [Kind; 8] = [
    Kind::Via,
    Kind::Balance,
    Kind::Steer,
    Kind::NoRoute,
    Kind::Unreachable,
    Kind::Blackhole,
    Kind::UnknownSid,
    Kind::Broadcast,
];

/// The stages that read only the FIB and write only the packet, so that the order of packets does not
/// matter. They leave each one framed, aside, or before a bridge or a tunnel.
pub fn in_any_order(burst: &mut Burst, Scope { fib, .. }: Scope<'_>, shard: &Shard) {
    loop {
        lookup::finish(burst, fib);
        let here = burst.needs.any_of(Kind::SIDS) | *burst.needs.of(Kind::Local);
        if here.is_empty() {
            break;
        }
        at_this_node(burst, here, fib, shard);
    }
    let routed = burst.needs.any_of(ROUTES);
    burst.note(routed, |packet| trace::describe(packet.action, fib));
    stage!(route<Ipv4Header>, burst, routed & burst.ipv4, fib);
    stage!(route<Ipv6Header>, burst, routed - burst.ipv4, fib);
    ROUTES.into_iter().for_each(|kind| _ = burst.needs.take(kind));
}

/// One SID or address of this node for each packet. Most then need another lookup.
#[inline(always)]
fn at_this_node(burst: &mut Burst, here: List, fib: &Fib, shard: &Shard) {
    burst.packets.each(here & burst.paid, |packet, _| Ok(packet.pass_again()?));
    burst.paid -= here;
    let [local, plain, compressed, mut last, wire, layer2, binding, relay, compressed_relay, returned] = [
        Kind::Local,
        Kind::End,
        Kind::Compressed,
        Kind::Decapsulate,
        Kind::CrossConnect,
        Kind::Layer2,
        Kind::Binding,
        Kind::Relay,
        Kind::CompressedRelay,
        Kind::Return,
    ]
    .map(|kind| burst.needs.take(kind) - burst.packets.aside);
    burst.packets.each(local, |packet, _| {
        // End.T may have led it into a VRF.
        packet.context.table = packet.table;
        Err(Aside::Address)
    });
    let at_sids = here - burst.packets.aside;
    burst.note(at_sids, |packet| trace::describe(packet.action, fib));
    visits::make_room(burst, at_sids);

    last |= both_loops!(end::end, burst, plain, fib);
    if !compressed.is_empty() {
        last |= end::end::<false>(burst, compressed, fib);
    }
    burst.note((plain | compressed) - last - burst.packets.aside, end::describe);
    last |= both_loops!(end::binding, burst, binding, fib);
    last |= both_loops!(relay::data, burst, relay, fib, shard);
    if !compressed_relay.is_empty() {
        last |= relay::data::<false>(burst, compressed_relay, fib, shard);
    }
    burst.packets.each(returned, |packet, _| {
        packet.visit(&fib.sids)?;
        Err(Aside::Notification)
    });
    let opened = both_loops!(decapsulate::outer, burst, last, &fib.sids, &fib.tables);
    burst.note(opened, |packet| {
        Some(format!("decapsulated, into table {}", fib.config().tables[usize::from(packet.context.table)].name))
    });
    both_loops!(decapsulate::inner<Ipv4Header>, burst, opened & burst.ipv4, fib.trie());
    both_loops!(decapsulate::inner<Ipv6Header>, burst, opened - burst.ipv4, fib.trie());
    both_loops!(layer2::cross_connect, burst, wire, fib);
    stage!(layer2::from_tunnels, burst, layer2, fib);
}

/// For the packets of one family whose lookup has led away from this node.
#[inline(always)]
fn route<H: IpHeader>(burst: &mut Burst, list: List, fib: &Fib) {
    let unpaid = list - burst.paid;
    let discarded = unpaid & burst.needs.any_of([Kind::Blackhole, Kind::UnknownSid, Kind::Broadcast]);
    let list = (list - unpaid)
        | burst.packets.each(discarded, |packet, _| forward::leaves_link(packet))
        | both_loops!(forward::spend_hops<H>, burst, unpaid - discarded);
    let [via, balance, steer] = [Kind::Via, Kind::Balance, Kind::Steer].map(|kind| list & *burst.needs.of(kind));
    stage!(forward::hash_flows<H>, burst, balance, &fib.settings.flow_keys);
    both_loops!(forward::to_next_hops<H>, burst, via | balance, fib.groups());
    stage!(encapsulate::steer<H>, burst, steer, fib);
    burst.packets.each(list - via - balance - steer, |packet, _| Ok(Reject::if_dead_end(packet.action)?));
}

/// The stages that read or write what an earlier packet may have changed: a bridge's stations, a
/// tunnel's MTU, a relay's entries. They go only as far as the first packet that is aside.
pub fn in_turn(burst: &mut Burst, scope: Scope<'_>, shard: &mut Shard) {
    let Scope { fib, lane, now } = scope;
    if !burst.bridged.is_empty() {
        bridge::bridge(burst, scope);
    }
    if burst.entering.is_empty() {
        return;
    }
    let mut admitted = encapsulate::admit::<true>(burst, &fib.policies, fib.tunnels(), fib.groups(), now);
    if !burst.entering.is_empty() {
        admitted |= encapsulate::admit::<false>(burst, &fib.policies, fib.tunnels(), fib.groups(), now);
    }
    stage!(relay::give_return_addresses, burst, admitted & burst.relayed, scope, shard);
    burst.relayed = burst.relayed & burst.entering;
    let entered = admitted - burst.packets.aside;
    burst.note(entered, |packet| encapsulate::describe(packet, fib));
    both_loops!(encapsulate::enter, burst, entered, fib, lane.sheet);
}
