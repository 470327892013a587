//! From frames to checked IP packets whose lookup has begun.

use multiversion::multiversion;

use super::{Aside, Burst, Context, Drop, IpHeader, List, Scope, behaviors::layer2, boundary, burst::stage, vlan};
use crate::{
    config::PortId,
    fib::{Exit, Fib, Port},
    wire::{
        View,
        ethernet::{self, EthernetHeader},
        ipv4::Ipv4Header,
        ipv6::Ipv6Header,
    },
};

pub fn receive(burst: &mut Burst, device: PortId, Scope { fib, lane, .. }: Scope<'_>) {
    let port = fib.port(device);
    let all = List::up_to(burst.packets.len);
    admit(burst, Context::received(device, port.table));
    // All that is not IPv4 goes to the check of IPv6, which turns the rest away.
    let routed = if port.is_plain() {
        stage!(check<Ipv4Header, true>, burst, all & burst.ipv4, port, lane.any_mac, fib);
        stage!(check<Ipv6Header, true>, burst, all - burst.ipv4, port, lane.any_mac, fib);
        let unusual = burst.packets.again.take();
        burst.packets.each(unusual, |packet, this| {
            burst.ipv4 |= this.when(vlan::drop_priority_tag(packet));
            Ok(())
        })
    } else {
        let ports = vlan::demultiplex(burst, device, &fib.ports, lane.sheet);
        layer2::from_circuits(burst, ports.circuits, fib);
        boundary::guard(burst, ports.outside - ports.circuits, fib);
        all - ports.circuits - burst.packets.aside
    };
    stage!(check<Ipv4Header, false>, burst, routed & burst.ipv4, port, lane.any_mac, fib);
    stage!(check<Ipv6Header, false>, burst, routed - burst.ipv4, port, lane.any_mac, fib);
}

#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe+popcnt"))]
fn admit(burst: &mut Burst, context: Context) {
    let mut ipv4 = List::EMPTY;
    for packet in burst.packets.range(0..burst.packets.len).iter_mut().rev() {
        (packet.context, packet.table, packet.exit) = (context, context.table, Exit::NONE);
        ipv4 = ipv4.after(ethernet::holds_ipv4(packet.bytes()));
    }
    burst.ipv4 = ipv4;
}

/// Cuts each frame down to its packet. The quick loop is for a device whose frames all go into its own table.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe+popcnt"))]
fn check<H: IpHeader, const QUICK: bool>(
    burst: &mut Burst,
    list: List,
    device: &Port,
    any_mac: bool,
    fib: &Fib,
) -> List {
    let (mac, tables, trie) = (device.mac.bits(), &fib.tables[..], fib.trie());
    let root = trie.root(&fib.table(device.table).roots[H::FAMILY as usize]);
    burst.packets.each_of::<QUICK>(list, |packet, this| {
        let link = packet.header::<EthernetHeader>(0)?;
        if link.destination_bits() != mac && (QUICK || link.destination.is_group() || !any_mac) {
            return Err(Aside::Link(Drop::OtherMac));
        }
        if link.ethertype != H::ETHERTYPE {
            return Err(Aside::Link(Drop::UnknownEthertype));
        }
        let len = H::checked_len::<QUICK>(packet.from(EthernetHeader::LEN))?;
        let ip = packet.header::<H>(EthernetHeader::LEN)?;
        let (key, hop_limit) = (ip.key(), ip.hops());
        packet.buffer.trim_front(EthernetHeader::LEN);
        packet.buffer.truncate(len);
        packet.keep(hop_limit);
        if QUICK {
            (packet.key, packet.action) = (key, root.step(&key));
        } else {
            packet.enter_table(packet.context.table, H::FAMILY, tables)?;
            packet.look_up(key, trie)?;
        }
        burst.needs.add(packet.action, this);
        Ok(())
    })
}
