//! Neighbour Discovery, MLD and ARP. Workers answer solicitations; the control thread does the rest.

use std::net::IpAddr;

use super::{at_address, is_of_link, linux};
use crate::{
    config::PortId,
    fib::{Fib, Kind},
    pipeline::{Drop, Event, Heard, IpHeader, Next, Packet, Reject, Scope, headers::verify},
    wire::{
        View,
        ethernet::{self, EthernetHeader, Mac},
        extension::{Chain, Position},
        ipv6::Ipv6Header,
        mld::{self, Query},
        neighbor::{self, Message},
        protocol, router,
    },
};

/// For a frame that `receive` has turned down for `reason`.
pub fn not_routed(packet: &mut Packet, reason: Drop, scope: Scope<'_>) -> Result<Next, Reject> {
    let header = *packet.header::<EthernetHeader>(0)?;
    packet.buffer.trim_front(EthernetHeader::LEN);
    // A switch or a pcap port may show us our own frames.
    let own = header.source == scope.fib.port(packet.context.port).mac;
    match (header.ethertype.get(), reason == Drop::OtherMac, header.destination.is_group()) {
        _ if own => Err(reason.into()),
        (ethernet::ARP, false, _) | (ethernet::ARP, _, true) => {
            hear(packet, Message::from_arp(packet.bytes()).ok_or(Drop::BadDiscovery)?, scope)
        }
        (ethernet::IPV6, true, true) => {
            packet.buffer.truncate(Ipv6Header::checked_len::<false>(packet.bytes())?);
            let payload = Chain::whole_payload(packet.bytes());
            let is_discovery = |payload: &Position| {
                payload.protocol == protocol::ICMP6
                    && packet.from(payload.at).first().is_some_and(|kind| is_of_link(*kind, packet, scope))
            };
            let Some(payload) = payload.filter(is_discovery) else {
                return linux::on_link(packet, header, reason, scope);
            };
            verify(packet, payload)?;
            discovery(packet, payload, scope)
        }
        _ => linux::on_link(packet, header, reason, scope),
    }
}

/// For a packet whose destination cannot be routed. The port's link-local address is in no table.
pub fn at_link_address(packet: &Packet, scope: Scope<'_>) -> Result<Next, Reject> {
    if packet.context.passes == 0 && is_link_address(packet.context.port, packet.ip()?.destination(), scope.fib) {
        return at_address(packet, scope);
    }
    Err(Drop::BadDestination.into())
}

/// For a message that `is_of_link`, with a right checksum.
pub fn discovery(packet: &Packet, payload: Position, scope: Scope<'_>) -> Result<Next, Reject> {
    let (ip, message) = (packet.ipv6()?, packet.from(payload.at));
    let heard = match message {
        // What came out of a tunnel is not from the link, whatever its hop limit.
        _ if packet.context.passes > 0 => None,
        [mld::QUERY, ..] => Query::from_icmp6(ip, message).map(Heard::Query),
        [router::SOLICITATION, ..] => router::is_solicitation(ip, message).then_some(Heard::RouterSolicitation),
        _ => return hear(packet, Message::from_icmp6(ip, message).ok_or(Drop::BadDiscovery)?, scope),
    };
    pass_on(packet, heard.ok_or(Drop::BadDiscovery)?, scope);
    Ok(Next::Done)
}

fn hear(packet: &Packet, message: Message, scope: Scope<'_>) -> Result<Next, Reject> {
    let (fib, port, mut next) = (scope.fib, packet.context.port, Next::Done);
    if let Message::Request { sender, mac, target } = message {
        if !answers_for(port, sender, target, fib) {
            return Err(Drop::OtherTarget.into());
        }
        let known = fib.neighbor(port, sender).mac();
        let to = mac.or(known).or(sender.is_unspecified().then_some(Mac::ZERO)).ok_or(Drop::NoNeighbor)?;
        next =
            Next::OnLink(port, neighbor::reply((target, fib.port(port).mac), (sender, to)).ok_or(Drop::BadDiscovery)?);
    }
    pass_on(packet, Heard::Neighbor(message), scope);
    Ok(next)
}

/// To the control thread. What is over the port's ration will be sent again.
fn pass_on(packet: &Packet, heard: Heard, scope @ Scope { fib, lane, now }: Scope<'_>) {
    match heard {
        Heard::Neighbor(Message::Reply { target: IpAddr::V4(_), .. }) => linux::copy(packet, ethernet::ARP, scope),
        Heard::Neighbor(Message::Reply { .. }) | Heard::Query(_) => linux::copy(packet, ethernet::IPV6, scope),
        _ => {}
    }
    if fib.settings.ports[usize::from(packet.context.port)].rations.take_heard(now) {
        _ = lane.mailbox.heard.push((packet.context.port, heard));
    }
    lane.count(&packet.trace, Event::Discovery);
}

/// For the port's addresses, for others of this node that lie in its subnets, and for the one that it would ask `sender` from.
fn answers_for(port: PortId, sender: IpAddr, target: IpAddr, fib: &Fib) -> bool {
    let configured = &fib.config().ports[usize::from(port)];
    let action = fib.lookup(configured.table, target);
    let is_ours = action.kind() == Kind::Local || action.sid().is_some();
    let is_on_link = |address| configured.addresses.iter().any(|subnet| subnet.contains(&address));
    // Linux asks from any address that it has.
    let is_linuxs = target.is_ipv4()
        && configured.twin.is_some()
        && fib.config().tables[configured.table.into()].in_linux.contains(&target);
    let is_address4 =
        (is_linuxs || fib.config().node.address4.is_some_and(|own| own == target)) && !sender.is_unspecified();
    is_link_address(port, target, fib)
        || (is_ours && is_on_link(target))
        || (is_address4 && (is_linuxs || !is_on_link(sender)))
}

/// Whether `address` is one that `port` has itself.
fn is_link_address(port: PortId, address: IpAddr, fib: &Fib) -> bool {
    address == neighbor::link_local(fib.port(port).mac)
        || fib.config().ports[usize::from(port)].addresses.iter().any(|own| own.addr() == address)
}
