//! Routing: from what a lookup has found to a finished frame.

use multiversion::multiversion;

use super::{
    Aside, Burst, Drop, Held, IpHeader, List, Next, Origin, Packet, Reject, Scope, Start,
    flow::{self, FlowKeys},
    fragment, trace,
};
use crate::{
    config::NextHop,
    fib::{Groups, Hop, Reach},
    wire::{self, ip::Ip},
};

/// For packets whose hop through this node is not yet paid for. Gives those that may go on.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe+popcnt"))]
pub fn spend_hops<H: IpHeader, const QUICK: bool>(burst: &mut Burst, list: List) -> List {
    burst.packets.each_of::<QUICK>(list, |packet, _| {
        packet.may_go_on::<H>().map_err(|reject| match reject.reason {
            Drop::BadDestination => Aside::Unroutable,
            _ => reject.into(),
        })?;
        packet.header_mut::<H>(0)?.lower_hops();
        Ok(())
    })
}

/// For packets that a route discards. A default route also covers the port's link-local address, to which neighbours answer.
#[inline(always)]
pub fn leaves_link(packet: &Packet) -> Result<(), Aside> {
    if wire::is_link_local(packet.ip()?.destination()) { Err(Aside::Unroutable) } else { Ok(()) }
}

/// For packets whose group has several next hops.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe+popcnt"))]
pub fn hash_flows<H: IpHeader>(burst: &mut Burst, list: List, keys: &FlowKeys) {
    burst.packets.each(list, |packet, _| {
        packet.flow = flow::of::<H>(keys, packet.bytes());
        Ok(())
    });
}

#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe+popcnt"))]
pub fn to_next_hops<H: IpHeader, const QUICK: bool>(burst: &mut Burst, list: List, groups: Groups<'_>) -> List {
    burst.packets.each_of::<QUICK>(list, |packet, _| {
        if QUICK && packet.popped().is_some() {
            return Err(Aside::Unusual);
        }
        // A member that has failed is not ready, and so is left to the other loop.
        let hop = next_hop::<QUICK>(packet, groups)?;
        if packet.len() > hop.ready_mtu.into() {
            return Err(Aside::Egress);
        }
        packet.commit()?;
        Ok(frame::<QUICK>(packet, hop, H::ETHERTYPE)?)
    })
}

#[inline(always)]
pub fn next_hop<'a, const QUICK: bool>(packet: &Packet, groups: Groups<'a>) -> Result<&'a Hop, Drop> {
    groups.hop(groups.choose::<QUICK>(packet.action.index(), packet.flow).ok_or(Drop::NoRoute)?).ok_or(Drop::NoRoute)
}

#[inline(always)]
fn frame<const QUICK: bool>(packet: &mut Packet, hop: &Hop, ethertype: u16) -> Result<(), Drop> {
    if !QUICK {
        packet.buffer.make_headroom(Hop::LONGEST_HEADER).ok_or(Drop::NoBuffer)?;
    }
    hop.frame(&mut packet.buffer, ethertype, 0).ok_or(Drop::NoBuffer)?;
    packet.exit = hop.exit;
    Ok(())
}

/// For a packet that may be too big for its next hop, or have to wait for it.
pub fn egress(packet: &mut Packet, hop: &Hop, scope: Scope<'_>) -> Result<Next, Reject> {
    let (ip, mtu) = (packet.ip()?, hop.mtu.into());
    if packet.len() > mtu {
        // This node is the source of what it made, and so may fragment that too.
        if !ip.may_fragment() && packet.context.origin == Origin::Received {
            return Err(Reject::too_big(mtu));
        }
        return fragment::split(packet, mtu, Start::Egress(*hop), scope);
    }
    on_link(packet, hop, Ip::ethertype(ip), scope)
}

/// The same for what is sure to fit, and need not be IP.
pub fn on_link(packet: &mut Packet, hop: &Hop, ethertype: u16, scope: Scope<'_>) -> Result<Next, Reject> {
    match hop.state {
        Reach::LinkDown => return Err(Drop::LinkDown.into()),
        Reach::Silent | Reach::Unresolved => hold(packet, hop, scope)?,
        Reach::Ready => packet.commit().and_then(|()| frame::<false>(packet, hop, ethertype))?,
    }
    Ok(Next::Done)
}

/// Leaves a copy with the control thread, which asks for the next hop.
fn hold(packet: &mut Packet, hop: &Hop, scope: Scope<'_>) -> Result<(), Drop> {
    let hop = NextHop { port: hop.exit.port, address: hop.address.unwrap_or(packet.ip()?.destination()) };
    let (queue, settings) = (&scope.lane.mailbox.unresolved, &scope.fib.settings);
    if queue.is_full() || !settings.ports[usize::from(hop.port)].rations.take_unresolved(scope.now) {
        return Err(Drop::NoNeighbor);
    }
    let bytes = packet.committed();
    packet.undo()?;
    packet.trace.note(|| format!("waits for the MAC address of {}", hop.address));
    let held = Held {
        hop,
        bytes,
        received: packet.bytes().to_vec(),
        context: packet.context,
        generation: settings.generation,
        trace: trace::Waiting::new(scope.lane.mailbox.tracer(), &packet.trace),
    };
    queue.push(held).map_err(|held| held.trace.forget()).map_err(|()| Drop::NoNeighbor)
}
