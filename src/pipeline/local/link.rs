//! Neighbour Discovery and ARP. Workers answer; the control thread learns and asks.

use std::net::IpAddr;

use super::{at_address, verify};
use crate::{
    config::PortId,
    fib::{Fib, Kind},
    pipeline::{Drop, Event, IpHeader, Next, Packet, Reject, Scope},
    wire::{
        View,
        ethernet::{self, EthernetHeader, Mac},
        extension::{Chain, Position},
        ipv6::Ipv6Header,
        neighbor::{self, Message},
        protocol,
    },
};

/// For a frame that `receive` has turned down for `reason`.
pub fn not_routed(packet: &mut Packet, reason: Drop, scope: Scope<'_>) -> Result<Next, Reject> {
    let header = *packet.header::<EthernetHeader>(0)?;
    packet.buffer.trim_front(EthernetHeader::LEN);
    // A Linux interface also shows us what its kernel sends.
    let own = header.source == scope.fib.port(packet.context.port).mac;
    match (header.ethertype.get(), reason == Drop::OtherMac, header.destination.is_group()) {
        _ if own => Err(reason.into()),
        (ethernet::ARP, false, _) | (ethernet::ARP, _, true) => {
            hear(packet, Message::from_arp(packet.bytes()).ok_or(Drop::BadDiscovery)?, scope)
        }
        (ethernet::IPV6, true, true) => {
            packet.buffer.truncate(Ipv6Header::checked_len::<false>(packet.bytes())?);
            let payload = Chain::usual_payload(packet.bytes())
                .filter(|payload| payload.protocol == protocol::ICMP6)
                .ok_or(reason)?;
            if !matches!(packet.from(payload.at), [neighbor::SOLICITATION | neighbor::ADVERTISEMENT, ..]) {
                return Err(reason.into());
            }
            verify(packet, payload)?;
            discovery(packet, payload, scope)
        }
        _ => Err(reason.into()),
    }
}

/// For a packet whose destination cannot be routed. The port's link-local address is in no table.
pub fn at_link_address(packet: &Packet, scope: Scope<'_>) -> Result<Next, Reject> {
    if packet.context.passes == 0 && is_link_address(packet.context.port, packet.ip()?.destination(), scope.fib) {
        return at_address(packet, scope);
    }
    Err(Drop::BadDestination.into())
}

/// For a solicitation or advertisement with a right checksum.
pub fn discovery(packet: &Packet, payload: Position, scope: Scope<'_>) -> Result<Next, Reject> {
    // What came out of a tunnel is not from the link, whatever its hop limit.
    let message = Message::from_icmp6(packet.ipv6()?, packet.from(payload.at)).filter(|_| packet.context.passes == 0);
    hear(packet, message.ok_or(Drop::BadDiscovery)?, scope)
}

fn hear(packet: &Packet, message: Message, Scope { fib, lane, now }: Scope<'_>) -> Result<Next, Reject> {
    let (port, mut next) = (packet.context.port, Next::Done);
    if let Message::Request { sender, mac, target } = message {
        if !answers_for(port, target, fib) {
            return Err(Drop::OtherTarget.into());
        }
        let known = fib.neighbor(port, sender).mac();
        let to = mac.or(known).or(sender.is_unspecified().then_some(Mac::ZERO)).ok_or(Drop::NoNeighbor)?;
        next =
            Next::OnLink(port, neighbor::reply((target, fib.port(port).mac), (sender, to)).ok_or(Drop::BadDiscovery)?);
    }
    // One that is not passed on is asked for again.
    if fib.settings.ports[usize::from(port)].rations.take_heard(now) {
        _ = lane.mailbox.heard.push((port, message));
    }
    lane.count(&packet.trace, Event::Discovery);
    Ok(next)
}

/// For the port's addresses, and for others of this node that lie in its subnets.
fn answers_for(port: PortId, target: IpAddr, fib: &Fib) -> bool {
    let configured = &fib.config().ports[usize::from(port)];
    let action = fib.lookup(configured.table, target);
    let is_ours = action.kind() == Kind::Local || action.sid().is_some();
    is_link_address(port, target, fib)
        || (is_ours && configured.addresses.iter().any(|subnet| subnet.contains(&target)))
}

/// Whether `address` is one that `port` has itself.
fn is_link_address(port: PortId, address: IpAddr, fib: &Fib) -> bool {
    address == neighbor::link_local(fib.port(port).mac)
        || fib.config().ports[usize::from(port)].addresses.iter().any(|own| own.addr() == address)
}
