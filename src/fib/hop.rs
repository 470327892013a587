//! Next hops, with all that is needed to send to them.
//!
//! A group is next hops in a row, and is named by the index of the first. A single next hop is a
//! group of one, and an untagged port has a shorter header, so there is one way to send for all.

use std::net::IpAddr;

use zerocopy::IntoBytes;

use crate::{
    config::PortId,
    support::buffer::Buffer,
    wire::ethernet::{self, Mac},
};

pub type GroupId = u32;

/// The group of a tunnel that has no next hop. No packet fits it.
pub const NOWHERE: GroupId = 0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reach {
    LinkDown,
    Unresolved,
    Ready,
}

/// Where a frame leaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(align(4))]
pub struct Exit {
    pub device: PortId,
    /// The device, or one of its sub-interfaces.
    pub port: PortId,
}

impl Exit {
    pub const NONE: Self = Self { device: PortId::MAX, port: PortId::MAX };
}

/// One cache line.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub struct Hop {
    /// The destination and the source.
    addresses: [Mac; 2],
    /// How the Ethernet header ends, with an EtherType of 0.
    tail: [u8; 8],
    header_len: u8,
    /// In the first of a group: how many share its flows.
    pub(super) members: u16,
    pub exit: Exit,
    pub vlan: Option<u16>,
    pub mtu: u16,
    /// The same once it is `Ready`, and 0 until then, so that one comparison tells whether a packet can go.
    pub ready_mtu: u16,
    pub state: Reach,
    /// None for a neighbour that the tables do not know: the packet's destination is then its address.
    pub address: Option<IpAddr>,
}

impl Hop {
    /// The way to a neighbour whose MAC address is not known.
    pub(super) fn new(exit: Exit, vlan: Option<u16>, source: Mac, mtu: u16, link_up: bool) -> Self {
        let state = if link_up { Reach::Unresolved } else { Reach::LinkDown };
        let tag = vlan.map(ethernet::tag);
        let header = [&[0; 6], source.as_bytes(), tag.as_slice().as_flattened(), &[0; 2]].concat();
        let (tail, header_len) = (header.last_chunk().copied().unwrap_or_default(), header.len() as u8);
        let addresses = [Mac::ZERO, source];
        Self { addresses, tail, header_len, members: 1, exit, vlan, mtu, ready_mtu: 0, state, address: None }
    }

    pub(super) fn nowhere() -> Self {
        Self::new(Exit::NONE, None, Mac::ZERO, 0, false)
    }

    /// The way to `mac` on the same link.
    pub fn to(self, mac: Mac) -> Self {
        match self.state {
            Reach::LinkDown => self,
            _ => Self { addresses: [mac, self.addresses[1]], ready_mtu: self.mtu, state: Reach::Ready, ..self },
        }
    }

    pub fn mac(&self) -> Option<Mac> {
        (self.state == Reach::Ready).then_some(self.addresses[0])
    }

    /// Puts the Ethernet header in front of a packet.
    #[inline(always)]
    pub fn frame(&self, packet: &mut Buffer, ethertype: u16) -> Option<()> {
        let header = packet.prepend(self.header_len.into())?;
        header.first_chunk_mut::<12>()?.copy_from_slice(self.addresses.as_bytes());
        let [high, low] = ethertype.to_be_bytes();
        let tail = u64::from_ne_bytes(self.tail) | u64::from_ne_bytes([0, 0, 0, 0, 0, 0, high, low]);
        *header.last_chunk_mut()? = tail.to_ne_bytes();
        Some(())
    }
}

#[derive(Clone, Copy)]
pub struct Groups<'a>(pub(super) &'a [Hop]);

impl<'a> Groups<'a> {
    /// The index of the member of `group` that carries the flow with the hash `flow`.
    #[inline(always)]
    pub fn choose(self, group: usize, flow: u64) -> Option<usize> {
        Some(group + (((flow >> 32) * u64::from(self.0.get(group)?.members)) >> 32) as usize)
    }

    #[inline(always)]
    pub fn hop(self, index: usize) -> Option<&'a Hop> {
        self.0.get(index)
    }

    pub fn members(self, group: usize) -> &'a [Hop] {
        &self.0[group..][..self.0[group].members.into()]
    }
}
