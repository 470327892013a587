//! From frames to checked IP packets whose lookup has begun.

use multiversion::multiversion;

use super::{Aside, Burst, Context, Drop, IpHeader, List, Scope, behaviors::layer2, boundary, vlan};
use crate::{
    config::PortId,
    fib::{Exit, Table},
    wire::{
        View,
        ethernet::{self, EthernetHeader, Mac},
        ipv4::Ipv4Header,
        ipv6::Ipv6Header,
    },
};

pub fn receive(burst: &mut Burst, device: PortId, Scope { fib, lane, .. }: Scope<'_>) {
    let port = fib.port(device);
    let mut routed = List::up_to(burst.packets.len);
    admit(burst, Context::received(device, port.table));
    if !port.is_plain() {
        let ports = vlan::demultiplex(burst, device, &fib.ports, lane.sheet);
        layer2::from_circuits(burst, ports.circuits, fib);
        boundary::guard(burst, ports.outside - ports.circuits, fib);
        routed -= ports.circuits | burst.packets.aside;
    }
    // All that is not IPv4 goes to the check of IPv6, which turns the rest away.
    let (ipv4, ipv6) = (routed & burst.ipv4, routed - burst.ipv4);
    if !ipv4.is_empty() {
        check::<Ipv4Header>(burst, ipv4, port.mac, lane.any_mac, &fib.tables);
    }
    if !ipv6.is_empty() {
        check::<Ipv6Header>(burst, ipv6, port.mac, lane.any_mac, &fib.tables);
    }
}

#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe"))]
fn admit(burst: &mut Burst, context: Context) {
    let mut ipv4 = List::EMPTY;
    burst.packets.each(List::up_to(burst.packets.len), |packet, this| {
        (packet.context, packet.exit) = (context, Exit::NONE);
        ipv4 |= this.when(holds_ipv4(packet.bytes()));
        Ok(())
    });
    burst.ipv4 = ipv4;
}

#[inline(always)]
pub fn holds_ipv4(frame: &[u8]) -> bool {
    EthernetHeader::at(frame, 0).is_some_and(|header| header.ethertype == ethernet::IPV4)
}

/// Cuts each frame down to its packet.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe"))]
fn check<H: IpHeader>(burst: &mut Burst, list: List, mac: Mac, any_mac: bool, tables: &[Table]) {
    let mac = mac.bits();
    burst.packets.each(list, |packet, this| {
        let link = packet.header::<EthernetHeader>(0)?;
        if link.destination_bits() != mac && (link.destination.is_group() || !any_mac) {
            return Err(Aside::Link(Drop::OtherMac));
        }
        if link.ethertype != H::ETHERTYPE {
            return Err(Aside::Link(Drop::UnknownEthertype));
        }
        packet.buffer.trim_front(EthernetHeader::LEN);
        packet.buffer.truncate(H::checked_len(packet.bytes())?);
        let ip = packet.header::<H>(0)?;
        let (key, hop_limit) = (ip.key(), ip.hops());
        packet.keep(hop_limit);
        packet.look_up(key, H::FAMILY, packet.context.table, tables)?;
        burst.needs.add(packet.action, this);
        Ok(())
    });
}
