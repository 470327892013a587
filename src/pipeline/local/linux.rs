//! What goes to Linux: packets for the addresses that it has, link-scope multicast, and IS-IS.

use std::net::IpAddr;

use zerocopy::IntoBytes;

use super::{is_about_a_ping, is_of_link};
use crate::{
    config::{DEFAULT_TABLE, PortId},
    fib::Class,
    pipeline::{Drop, ForLinux, IpHeader, Next, Origin, Packet, Reject, Scope, errors::returned},
    wire::{
        self, View,
        ethernet::{EthernetHeader, Mac},
        extension::{Chain, Piece},
        icmp::{IcmpHeader, v4, v6},
        ip::{self, Ip},
        ipv4::Ipv4Header,
        isis, protocol, roce,
        udp::UdpHeader,
    },
};

/// Stands for a sender that is no neighbour.
const NOBODY: Mac = Mac { octets: [2, 0, 0, 0, 0, 0] };
const BGP: u16 = 179;
const BFD: u16 = 3784;
const MULTIHOP_BFD: u16 = 4784;
/// RIP, RIPng and Babel.
const IGP_PORTS: [u16; 3] = [520, 521, 6696];

/// For a packet to an address of this node. `None` if the node is to handle it.
pub fn at_address(packet: &Packet, scope: Scope<'_>) -> Option<Result<Next, Reject>> {
    let (config, destination) = (scope.fib.config(), packet.ip().ok()?.destination());
    let table = &config.tables[packet.context.table.into()];
    let is_linuxs = match is_from_link(packet, scope) {
        true => {
            twin(packet.context.port, scope).is_some()
                && (wire::is_link_local(destination) || table.in_linux.contains(&destination))
        }
        false => table.in_linux.contains(&destination),
    };
    let (next, message) = ip::payload(packet.bytes()).unwrap_or((protocol::FRAGMENT, &[]));
    let icmp = IcmpHeader::at(message, 0).map(|header| (next, header.kind, header, &message[IcmpHeader::LEN..]));
    match icmp {
        _ if !is_linuxs || (next == protocol::UDP && roce::is_cnp(message)) => None,
        // It may be the reply to a large ping of the node's own, which only the whole can tell.
        _ if is_piece_of_icmp(packet.bytes()) && !scope.lane.mailbox.pings().is_empty() => None,
        Some((protocol::ICMP6, kind, ..)) if is_of_link(kind, packet, scope) => None,
        Some((protocol::ICMP6, v6::ECHO_REQUEST, ..) | (protocol::ICMP4, v4::ECHO_REQUEST, ..))
            if !config.icmp.answer =>
        {
            None
        }
        Some((protocol::ICMP6, v6::ECHO_REPLY, reply, _) | (protocol::ICMP4, v4::ECHO_REPLY, reply, _))
            if scope.lane.mailbox.answers_a_ping(packet, reply.word.get()) =>
        {
            Some(Ok(Next::Done))
        }
        Some((protocol::ICMP6, kind, _, quote)) if v6::is_error(kind) && is_about_a_ping(packet, quote, scope) => {
            Some(Ok(Next::Done))
        }
        Some((protocol::ICMP4, kind, _, quote)) if v4::is_error(kind) && is_about_a_ping(packet, quote, scope) => {
            Some(Ok(Next::Done))
        }
        Some((protocol::ICMP6, kind, error, body))
            if v6::is_error(kind)
                && packet.context.table == DEFAULT_TABLE
                && returned::is_about_a_tunnel(packet, error, body, scope.fib) =>
        {
            None
        }
        _ => Some(deliver(packet, destination, scope)),
    }
}

fn is_piece_of_icmp(packet: &[u8]) -> bool {
    match Ip::of(packet) {
        Some(Ip::V4(ip)) => ip.is_fragment() && ip.protocol == protocol::ICMP4,
        _ => Chain::of(packet).is_some_and(|it| it.piece != Piece::Whole && it.payload.protocol == protocol::ICMP6),
    }
}

fn deliver(packet: &Packet, destination: IpAddr, scope: Scope<'_>) -> Result<Next, Reject> {
    let (ip, config, context) = (packet.ip()?, scope.fib.config(), packet.context);
    let class = class(packet.bytes());
    if is_from_link(packet, scope) {
        let source = scope.fib.neighbor(context.port, ip.source()).mac().unwrap_or(NOBODY);
        return hand_over(packet, class, false, scope, || {
            Some((context.port, header(context.port, source, ip.ethertype(), scope)))
        });
    }
    // The twin that has the address, or any of its VRF.
    hand_over(packet, class.max(Class::Session), false, scope, || {
        let twins =
            || config.tables[context.table.into()].ports.iter().copied().filter(|port| twin(*port, scope).is_some());
        let has_it =
            |port: &PortId| config.ports[usize::from(*port)].addresses.iter().any(|own| own.addr() == destination);
        let port = twins().find(has_it).or(twins().next())?;
        Some((port, header(port, NOBODY, ip.ethertype(), scope)))
    })
}

/// For what follows `header` in a frame that is not routed for `reason`, and is no discovery.
pub fn on_link(packet: &Packet, header: EthernetHeader, reason: Drop, scope: Scope<'_>) -> Result<Next, Reject> {
    let (port, ethertype) = (packet.context.port, header.ethertype.get());
    let is_link_scope =
        || match Ip::of(packet.bytes()).filter(|ip| ip.ethertype() == ethertype && header.destination.is_group()) {
            Some(Ip::V4(ip)) => {
                matches!(ip.destination, [224, 0, 0, _]) && Ipv4Header::checked_len::<false>(packet.bytes()).is_ok()
            }
            Some(Ip::V6(ip)) => matches!(ip.destination, [0xff, 2, ..]),
            None => false,
        };
    let is_for_us = isis::GROUPS.contains(&header.destination) || header.destination == scope.fib.port(port).mac;
    let class = match twin(port, scope) {
        Some(_) if is_for_us && isis::is_pdu(ethertype, packet.bytes()) => Class::Igp,
        Some(_) if is_link_scope() => class(packet.bytes()),
        _ => return Err(reason.into()),
    };
    hand_over(packet, class, false, scope, || Some((port, header)))
}

/// For an answer or a query that the node has taken. Linux asks for its own neighbours, and has its own groups.
pub fn copy(packet: &Packet, ethertype: u16, scope: Scope<'_>) {
    let port = packet.context.port;
    if twin(port, scope).is_some() {
        _ = hand_over(packet, Class::Discovery, true, scope, || Some((port, header(port, NOBODY, ethertype, scope))));
    }
}

fn twin(port: PortId, scope: Scope<'_>) -> Option<u32> {
    scope.fib.config().ports[port.into()].twin
}

/// Not out of a tunnel or another VRF, and not made here.
fn is_from_link(packet: &Packet, scope: Scope<'_>) -> bool {
    let context = packet.context;
    context.passes == 0 && context.origin == Origin::Received && scope.fib.port(context.port).table == context.table
}

fn header(port: PortId, source: Mac, ethertype: u16, scope: Scope<'_>) -> EthernetHeader {
    EthernetHeader { destination: scope.fib.port(port).mac, source, ethertype: ethertype.into() }
}

/// `place` gives the port whose twin it goes to. It is asked last, so that a flood costs little.
fn hand_over(
    packet: &Packet,
    class: Class,
    is_copy: bool,
    scope: Scope<'_>,
    place: impl FnOnce() -> Option<(PortId, EthernetHeader)>,
) -> Result<Next, Reject> {
    let (settings, queue) = (&scope.fib.settings, &scope.lane.mailbox.for_linux[class as usize]);
    let rations = match is_from_link(packet, scope) {
        true => &settings.ports[usize::from(packet.context.port)].rations,
        false => &settings.tables[usize::from(packet.context.table)].rations,
    };
    if !rations.take_for_linux(class, queue.capacity() - queue.len(), scope.now) {
        return Err(Drop::OverRation.into());
    }
    let mut item = ForLinux { twin: 0, frame: Vec::new(), is_copy, share: (rations.clone(), class) };
    let (port, header) = place().ok_or(Drop::TwinDown)?;
    (item.twin, item.frame) = (twin(port, scope).ok_or(Drop::TwinDown)?, [header.as_bytes(), packet.bytes()].concat());
    queue.push(item).map_err(|_| Drop::OverRation)?;
    packet.trace.note(|| format!("to Linux, on the twin of {}", scope.fib.config().ports[port.into()].name));
    Ok(Next::Done)
}

/// Only a neighbour can send what counts as `Bfd` or `Igp`: no router passes that on.
fn class(packet: &[u8]) -> Class {
    let Some((ip, (next, message))) = Ip::of(packet).zip(ip::payload(packet)) else { return Class::Other };
    let ports = UdpHeader::at(message, 0).map_or([0; 2], |it| [it.source_port.get(), it.destination_port.get()]);
    let is_multicast = ip.destination().is_multicast();
    match (next, ports[1]) {
        (protocol::UDP, BFD) if ip.hop_limit() == u8::MAX => Class::Bfd,
        (protocol::OSPF | protocol::VRRP, _) if is_multicast => Class::Igp,
        (protocol::UDP, port) if is_multicast && IGP_PORTS.contains(&port) => Class::Igp,
        (protocol::ICMP6, _) if matches!(message, [130..=137 | 143, ..]) && is_multicast => Class::Discovery,
        (protocol::OSPF, _) | (protocol::UDP, MULTIHOP_BFD) => Class::Session,
        (protocol::TCP, _) if ports.contains(&BGP) => Class::Session,
        _ => Class::Other,
    }
}
