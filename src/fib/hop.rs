//! Next hops, with all that is needed to send to them.
//!
//! A group is next hops in a row, and is named by the index of the first. A single next hop is a
//! group of one, and an untagged port has a shorter header, so there is one way to send for all.

use std::net::IpAddr;

use zerocopy::IntoBytes;

use super::{Action, spread};
use crate::{
    config::PortId,
    support::buffer::Buffer,
    wire::{
        View,
        ethernet::{self, EthernetHeader, Mac, VlanTag},
    },
};

pub type GroupId = u32;

/// The group of a tunnel that has no next hop. No packet fits it.
pub const NOWHERE: GroupId = 0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reach {
    LinkDown,
    /// It was asked, and did not answer.
    Silent,
    Unresolved,
    Ready,
}

impl Reach {
    /// For what is all or nothing.
    pub fn of(is_usable: bool) -> Self {
        if is_usable { Self::Ready } else { Self::LinkDown }
    }

    pub fn is_usable(self) -> bool {
        self >= Self::Unresolved
    }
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
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(align(64))]
pub struct Hop {
    /// It ends with the Ethernet header, whose EtherType is left to fill in.
    header: [u8; Self::LONGEST_HEADER],
    header_len: u8,
    /// In the first of a group: how many share its flows.
    pub(super) members: u16,
    /// And where they go instead while it has failed: `NO_ROUTE` if nowhere, and `Kind::Short` if by a short prefix.
    pub detour: Action,
    /// Its flows go to the other members.
    pub(super) is_skipped: bool,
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
    pub const LONGEST_HEADER: usize = EthernetHeader::LEN + VlanTag::LEN;

    /// The way to a neighbour whose MAC address is not known.
    pub(super) fn new(exit: Exit, vlan: Option<u16>, source: Mac, mtu: u16, link_up: bool) -> Self {
        let state = if link_up { Reach::Unresolved } else { Reach::LinkDown };
        let tag = vlan.map(|vlan| ethernet::tag(vlan, 0));
        let header = [&[0; 6], source.as_bytes(), tag.as_slice().as_flattened(), &[0; 2]].concat();
        let (mut padded, header_len) = ([0; Self::LONGEST_HEADER], header.len() as u8);
        padded[Self::LONGEST_HEADER - header.len()..].copy_from_slice(&header);
        Self {
            header: padded,
            header_len,
            members: 1,
            detour: Action::NO_DETOUR,
            is_skipped: false,
            exit,
            vlan,
            mtu,
            ready_mtu: 0,
            state,
            address: None,
        }
    }

    pub(super) fn nowhere() -> Self {
        Self::new(Exit::NONE, None, Mac::ZERO, 0, false)
    }

    pub(super) fn down(self) -> Self {
        Self { state: Reach::LinkDown, ready_mtu: 0, ..self }
    }

    pub(super) fn silent(self) -> Self {
        Self { state: self.state.min(Reach::Silent), ready_mtu: 0, ..self }
    }

    /// The way to `mac` on the same link.
    pub fn to(mut self, mac: Mac) -> Self {
        if self.state != Reach::LinkDown {
            let at = self.destination_at();
            self.header[at..at + Mac::LEN].copy_from_slice(mac.as_bytes());
            (self.ready_mtu, self.state) = (self.mtu, Reach::Ready);
        }
        self
    }

    pub fn mac(&self) -> Option<Mac> {
        Mac::at(&self.header, self.destination_at()).copied().filter(|_| self.state == Reach::Ready)
    }

    fn destination_at(&self) -> usize {
        Self::LONGEST_HEADER - usize::from(self.header_len)
    }

    /// Puts the Ethernet header in front of a packet, and between them `between` bytes, which it returns.
    /// It needs a headroom of that and `LONGEST_HEADER`.
    #[inline(always)]
    pub fn frame<'a>(&self, packet: &'a mut Buffer, ethertype: u16, between: usize) -> Option<&'a mut [u8]> {
        const ETHERTYPE_AT: usize = Hop::LONGEST_HEADER - 2;
        let (header, between) = packet.prepend_two::<{ Self::LONGEST_HEADER }>(self.header_len.into(), between)?;
        header[..ETHERTYPE_AT].copy_from_slice(&self.header[..ETHERTYPE_AT]);
        header[ETHERTYPE_AT..].copy_from_slice(&ethertype.to_be_bytes());
        Some(between)
    }
}

#[derive(Clone, Copy)]
pub struct Groups<'a>(pub(super) &'a [Hop]);

impl<'a> Groups<'a> {
    /// The index of the member of `group` that carries the flow with the hash `flow`. A `QUICK` choice
    /// takes none to have failed.
    #[inline(always)]
    pub fn choose<const QUICK: bool>(self, group: usize, flow: u64) -> Option<usize> {
        let usual = group + (((flow >> 32) * u64::from(self.0.get(group)?.members)) >> 32) as usize;
        if !QUICK && self.0.get(usual)?.is_skipped { self.choose_another(group, flow) } else { Some(usual) }
    }

    #[cold]
    #[inline(never)]
    fn choose_another(self, group: usize, flow: u64) -> Option<usize> {
        let is_used = |index: &usize| self.0.get(*index).is_none_or(|hop| !hop.is_skipped);
        spread::elsewhere(flow, |hash| self.choose::<true>(group, hash).filter(is_used))
            .or_else(|| (group..).find(is_used))
    }

    #[inline(always)]
    pub fn hop(self, index: usize) -> Option<&'a Hop> {
        self.0.get(index)
    }

    /// Those that carry flows.
    pub fn members(self, group: usize) -> impl Iterator<Item = &'a Hop> {
        self.0[group..][..self.0[group].members.into()].iter().filter(|hop| !hop.is_skipped)
    }
}

const _: () = assert!(size_of::<Hop>() == 64);
