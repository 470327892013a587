//! The start of a usual frame, behind one length check.

use super::LINK;
use crate::wire::{
    View,
    ethernet::EthernetHeader,
    extension::Position,
    header,
    ipv6::{self, Ipv6Header},
    protocol,
    srh::{self, Srh},
};

const SRH_AT: usize = LINK + Ipv6Header::LEN;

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

#[inline(always)]
pub fn may_forward(ip: &Ipv6Header) -> bool {
    ip.hop_limit > 1 && ipv6::is_plainly_routable(&ip.source)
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
            && may_forward(ip)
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
    pub fn advance(frame: &mut [u8]) -> Option<&mut Self> {
        let segments_left = Self::at(frame, 0)?.srh.segments_left.wrapping_sub(1);
        let segment = *Srh::segment(frame, SRH_AT, segments_left)?;
        let head = Self::at_mut(frame, 0)?;
        (head.srh.segments_left, head.ip.destination) = (segments_left, segment);
        head.ip.hop_limit -= 1;
        Some(head)
    }
}
