//! The Segment Routing Header (RFC 8754, 2).

use std::{mem::offset_of, net::Ipv6Addr};

use zerocopy::{IntoBytes, network_endian::U16};

use super::{
    View,
    extension::{self, Position},
    header,
    ipv6::Ipv6Header,
};

pub const ROUTING_TYPE: u8 = 4;

header! {
    /// The first four fields are those of every Routing header.
    pub struct Srh {
        pub next_header: u8,
        pub length: u8,
        pub routing_type: u8,
        pub segments_left: u8,
        pub last_entry: u8,
        flags: u8,
        tag: U16,
    }
}

impl Srh {
    pub const ROUTING_TYPE_AT: usize = offset_of!(Self, routing_type);
    pub const SEGMENTS_LEFT_AT: usize = offset_of!(Self, segments_left);

    /// The SRH of a packet on its way to the first of `path`. Empty where a reduced one would
    /// list nothing (RFC 8986, 5.2).
    pub fn build(path: &[Ipv6Addr], reduced: bool, next_header: u8) -> Vec<u8> {
        let listed = path.get(usize::from(reduced)..).unwrap_or_default();
        if listed.is_empty() {
            return Vec::new();
        }
        let fixed = Self {
            next_header,
            length: 2 * listed.len() as u8,
            routing_type: ROUTING_TYPE,
            segments_left: (path.len() - 1) as u8,
            last_entry: (listed.len() - 1) as u8,
            ..Self::default()
        };
        fixed.as_bytes().iter().copied().chain(listed.iter().rev().flat_map(Ipv6Addr::octets)).collect()
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        (usize::from(self.length) + 1) * 8
    }

    /// Whether the list fits the header and Segments Left fits the list (RFC 8986, 4.1, S08-S09).
    #[inline(always)]
    pub fn is_consistent(&self) -> bool {
        let entries = u32::from(self.last_entry) + 1;
        2 * entries <= self.length.into() && u32::from(self.segments_left) <= entries
    }

    /// Segment List[`index`] of the SRH at `srh_at`.
    #[inline(always)]
    pub fn segment(packet: &[u8], srh_at: usize, index: u8) -> Option<&[u8; 16]> {
        let at = srh_at + Self::LEN + 16 * usize::from(index);
        packet.get(at..at + 16)?.first_chunk()
    }
}

/// Takes the SRH at `srh` out of an IPv6 packet (RFC 8986, 4.16.1). The headers in front move, since
/// they are shorter than the payload. Returns the offset at which the packet now starts.
#[inline(always)]
pub fn remove(packet: &mut [u8], srh: Position) -> Option<usize> {
    let removed = *Srh::at(packet, srh.at)?;
    let headers = packet.get_mut(..srh.at + removed.len())?;
    *headers.get_mut(srh.named_at)? = removed.next_header;
    let header = Ipv6Header::at_mut(headers, 0)?;
    header.set_packet_len(header.packet_len() - removed.len());
    headers.copy_within(..srh.at, removed.len());
    Some(removed.len())
}

/// The same for several. `headers` has a bit for each, by its place among the extension headers.
#[inline(always)]
pub fn remove_all(packet: &mut [u8], headers: u32) -> Option<usize> {
    if headers == 1 { remove(packet, Position::USUAL_SRH) } else { remove_unusual(packet, headers) }
}

#[cold]
fn remove_unusual(packet: &mut [u8], headers: u32) -> Option<usize> {
    // The last goes first, which leaves the others in their places.
    (0..u32::BITS).rev().filter(|place| headers >> place & 1 == 1).try_fold(0, |start, place| {
        let srh = extension::headers(&packet[start..]).nth(place as usize)?;
        Some(start + remove(&mut packet[start..], srh)?)
    })
}
