//! 802.1Q sub-interfaces. A frame loses its tag as it comes in and gets one as it leaves, so that
//! everything between sees a port like any other.

use multiversion::multiversion;

use super::{BURST, Burst, Context, Drop, List, Packet};
use crate::{
    config::PortId,
    fib::Port,
    support::{buffer::Buffer, tally::Sheet},
    wire::{
        View,
        ethernet::{self, Mac, VlanTag},
    },
};

const ADDRESSES: usize = 2 * Mac::LEN;

/// The frames of a burst that came in on such ports.
#[derive(Default)]
pub struct PortKinds {
    pub circuits: List,
    pub outside: List,
}

/// Finds the port of each frame that `device` has received.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe+popcnt"))]
pub fn demultiplex(burst: &mut Burst, device: PortId, ports: &[Port], sheet: &Sheet) -> PortKinds {
    let (own, mut kinds) = (&ports[usize::from(device)], PortKinds::default());
    // A device that has no use for tags sees them as an unknown EtherType.
    let reads_tags = own.vlans.is_some() || own.circuit.is_some();
    burst.packets.each(List::up_to(burst.packets.len), |packet, this| {
        let mut port = own;
        packet.outer.traffic_class =
            ethernet::outer_tag(packet.bytes()).map_or(0, |tag| tag.class() & ethernet::PRIORITY);
        if let Some(vlan) = ethernet::vlan_of(packet.bytes()).filter(|_| reads_tags) {
            match own.sub_interface(device, vlan) {
                Some(id) => {
                    port = ports.get(usize::from(id)).ok_or(Drop::UnknownVlan)?;
                    packet.context = Context::received(id, port.table);
                    sheet.add(port.rx_id, 1, packet.bytes().len());
                    if !port.keeps_tag {
                        untag(&mut packet.buffer);
                    }
                }
                None if own.circuit.is_some() || vlan == 0 => {}
                None => return Err(Drop::UnknownVlan.into()),
            }
        }
        if port.circuit.is_none() {
            burst.ipv4 |= this.when(drop_priority_tag(packet));
        }
        if !port.is_open {
            return Err(Drop::PortShut.into());
        }
        kinds.circuits |= this.when(port.circuit.is_some());
        kinds.outside |= this.when(port.outside);
        Ok(())
    });
    kinds
}

/// On a routed port, a tag of VLAN 0 counts as none (IEEE 802.1Q, 6.9). Says whether the frame holds IPv4.
#[inline(always)]
pub fn drop_priority_tag(packet: &mut Packet) -> bool {
    if ethernet::outer_tag(packet.bytes()).is_some_and(|tag| tag.id() == 0) {
        untag(&mut packet.buffer);
    }
    ethernet::holds_ipv4(packet.bytes())
}

/// The frames that are about to leave on sub-interfaces, with their lengths. Their devices count for themselves.
#[derive(Default)]
pub struct Tagged(Vec<(PortId, u16)>);

impl Tagged {
    pub(super) fn note(&mut self, packets: &[Packet]) {
        // Without a branch, since a burst has both kinds in any order.
        let (mut all, mut count) = ([(0, 0); BURST], 0);
        for packet in packets {
            all[count % BURST] = (packet.exit.port, packet.bytes().len() as u16);
            count += usize::from(packet.exit.port != packet.exit.device);
        }
        self.0.extend_from_slice(&all[..count.min(BURST)]);
    }

    /// For a frame that its device has refused.
    pub fn take_back(&mut self, port: PortId, len: u16) {
        if let Some(index) = self.0.iter().rposition(|frame| *frame == (port, len)) {
            self.0.swap_remove(index);
        }
    }

    #[inline(always)]
    pub fn count_as_sent(&mut self, ports: &[Port], sheet: &Sheet) {
        for (port, len) in &self.0 {
            ports.get(usize::from(*port)).inspect(|port| sheet.add(port.tx_id, 1, (*len).into()));
        }
        self.0.clear();
    }
}

/// For a frame that has a tag.
#[inline(always)]
pub fn untag(frame: &mut Buffer) {
    if let Some(start) = frame.bytes_mut().first_chunk_mut::<{ ADDRESSES + VlanTag::LEN }>() {
        start.copy_within(..ADDRESSES, VlanTag::LEN);
        frame.trim_front(VlanTag::LEN);
    }
}

#[inline(always)]
pub fn tag(frame: &mut Buffer, vlan: u16, class: u8) -> Option<()> {
    frame.prepend(VlanTag::LEN)?;
    let start = frame.bytes_mut().first_chunk_mut::<{ ADDRESSES + VlanTag::LEN }>()?;
    start.copy_within(VlanTag::LEN.., 0);
    *start.last_chunk_mut()? = ethernet::tag(vlan, class);
    Some(())
}
