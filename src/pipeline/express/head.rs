//! The start of a usual frame, behind one length check.

use std::net::IpAddr;

use super::LINK;
use crate::{
    fib::Inner,
    pipeline::{classify, flow},
    support::keys::HashKey,
    wire::{
        View,
        ethernet::{self, EthernetHeader},
        extension::{Chain, Position},
        header,
        ip::Family,
        ipv4::{self, Ipv4Header},
        ipv6::{self, Ipv6Header},
        protocol,
        srh::{self, Srh},
    },
};

const SRH_AT: usize = LINK + Ipv6Header::LEN;

header! {
    pub struct Head4 {
        pub link: EthernetHeader,
        pub ip: Ipv4Header,
    }
}

header! {
    pub struct Head6 {
        pub link: EthernetHeader,
        pub ip: Ipv6Header,
    }
}

header! {
    pub struct SegmentHead {
        pub link: EthernetHeader,
        pub ip: Ipv6Header,
        pub srh: Srh,
    }
}

impl Head4 {
    #[inline(always)]
    pub fn of(frame: &[u8]) -> Option<&Self> {
        Self::at(frame, 0).filter(|head| head.link.ethertype == ethernet::IPV4)
    }
}

impl Head6 {
    #[inline(always)]
    pub fn of(frame: &[u8]) -> Option<&Self> {
        Self::at(frame, 0).filter(|head| head.link.ethertype == ethernet::IPV6)
    }
}

/// The header of either family, for shortcuts that serve both.
pub trait IpHeader: View + Copy {
    type Address: Copy + Default + Eq + Into<IpAddr>;
    const FAMILY: Family;
    const ETHERTYPE: u16;

    /// Checks the header at the start of `bytes`, and gives the length of its packet.
    fn checked_len(bytes: &[u8]) -> Option<usize>;
    /// As far as its hop limit and addresses go.
    fn may_forward(&self) -> bool;
    fn spend_hop(&mut self);
    fn to(&self) -> &Self::Address;
    /// The flow hash of `packet`, unless something in it needs a closer look.
    fn usual_flow(&self, keys: &[HashKey; 2], packet: &[u8]) -> Option<u64>;
    fn inner(&self, flow: u64) -> Inner;
}

impl IpHeader for Ipv4Header {
    type Address = [u8; 4];
    const FAMILY: Family = Family::V4;
    const ETHERTYPE: u16 = ethernet::IPV4;

    #[inline(always)]
    fn checked_len(bytes: &[u8]) -> Option<usize> {
        Self::usual_len(bytes)
    }

    #[inline(always)]
    fn may_forward(&self) -> bool {
        self.time_to_live() > 1 && ipv4::is_routable(self.source()) && ipv4::is_routable(self.destination())
    }

    #[inline(always)]
    fn spend_hop(&mut self) {
        self.set_time_to_live(self.time_to_live() - 1);
    }

    #[inline(always)]
    fn to(&self) -> &Self::Address {
        &self.destination
    }

    #[inline(always)]
    fn usual_flow(&self, keys: &[HashKey; 2], packet: &[u8]) -> Option<u64> {
        Some(flow::ipv4(keys, self, packet))
    }

    #[inline(always)]
    fn inner(&self, flow: u64) -> Inner {
        Inner::ipv4(self, flow)
    }
}

impl IpHeader for Ipv6Header {
    type Address = [u8; 16];
    const FAMILY: Family = Family::V6;
    const ETHERTYPE: u16 = ethernet::IPV6;

    #[inline(always)]
    fn checked_len(bytes: &[u8]) -> Option<usize> {
        classify::ipv6_len(bytes).ok()
    }

    #[inline(always)]
    fn may_forward(&self) -> bool {
        self.hop_limit > 1 && ipv6::is_plainly_routable(&self.source) && ipv6::is_plainly_routable(&self.destination)
    }

    #[inline(always)]
    fn spend_hop(&mut self) {
        self.hop_limit -= 1;
    }

    #[inline(always)]
    fn to(&self) -> &Self::Address {
        &self.destination
    }

    #[inline(always)]
    fn usual_flow(&self, keys: &[HashKey; 2], packet: &[u8]) -> Option<u64> {
        Chain::usual_payload(packet)
            .map(|payload| flow::ipv6(keys, self, &self.destination, flow::transport(packet, payload)))
    }

    #[inline(always)]
    fn inner(&self, flow: u64) -> Inner {
        Inner::ipv6(self, flow)
    }
}

impl SegmentHead {
    /// The head and the next segment of a frame that End would simply advance, and in which the
    /// SRH is the only extension header.
    #[inline(always)]
    pub fn usual(frame: &[u8]) -> Option<(&Self, &[u8; 16])> {
        let head @ Self { ip, srh, .. } = Self::at(frame, 0)?;
        let index = usize::from(srh.segments_left).wrapping_sub(1);
        let sound = ip.next_header == protocol::ROUTING
            && srh.routing_type == srh::ROUTING_TYPE
            && ip.hop_limit > 1
            && ipv6::is_plainly_routable(&ip.source)
            && index <= srh.last_entry.into()
            && head.payload().at <= frame.len()
            && !head.payload().is_extension();
        if !sound || srh.last_entry >= srh.length / 2 {
            return None;
        }
        let segment = Srh::segment(frame, SRH_AT, index as u8)?;
        ipv6::is_plainly_routable(segment).then_some((head, segment))
    }

    /// Counted from the start of the frame.
    #[inline(always)]
    pub fn payload(&self) -> Position {
        Position { protocol: self.srh.next_header, at: SRH_AT + self.srh.len(), named_at: SRH_AT }
    }

    /// For a frame that is `usual`.
    #[inline(always)]
    pub fn advance(frame: &mut [u8], segment: [u8; 16]) -> Option<&mut Self> {
        let head = Self::at_mut(frame, 0)?;
        head.srh.segments_left -= 1;
        (head.ip.hop_limit, head.ip.destination) = (head.ip.hop_limit - 1, segment);
        Some(head)
    }
}
