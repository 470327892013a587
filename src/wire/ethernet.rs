//! Ethernet II.

use std::{fmt, str::FromStr};

use zerocopy::{IntoBytes, network_endian::U16};

use super::{View, header};

pub const IPV4: u16 = 0x0800;
pub const ARP: u16 = 0x0806;
pub const VLAN: u16 = 0x8100;
const SERVICE_VLAN: u16 = 0x88a8;
pub const IPV6: u16 = 0x86dd;
/// The bits of a traffic class, and of `VlanTag::class`, that hold a frame's priority.
pub const PRIORITY: u8 = 0xe0;

header! {
    #[derive(Hash, PartialOrd, Ord)]
    pub struct Mac {
        pub octets: [u8; 6],
    }
}

header! {
    pub struct EthernetHeader {
        pub destination: Mac,
        pub source: Mac,
        pub ethertype: U16,
    }
}

header! {
    /// What follows the EtherType 0x8100 (IEEE 802.1Q).
    pub struct VlanTag {
        pub control: U16,
        pub ethertype: U16,
    }
}

impl Mac {
    pub const ZERO: Self = Self { octets: [0; 6] };

    /// As `EthernetHeader::destination_bits` gives it.
    #[inline(always)]
    pub fn bits(self) -> u64 {
        let [a, b, c, d, e, f] = self.octets;
        u64::from_le_bytes([0, 0, a, b, c, d, e, f])
    }

    /// The lowest 16 bits are ignored.
    pub fn from_bits(bits: u64) -> Self {
        let [_, _, octets @ ..] = bits.to_le_bytes();
        Self { octets }
    }

    /// For protocols of one link, which no bridge forwards (IEEE 802.1Q, 8.6.3). Spanning tree is
    /// not among them: this bridge runs none, so the customer's must pass.
    #[inline(always)]
    pub fn is_link_scoped(self) -> bool {
        matches!(self.octets, [0x01, 0x80, 0xc2, 0, 0, 0x01..=0x0f])
    }

    /// Multicast or broadcast.
    #[inline(always)]
    pub fn is_group(self) -> bool {
        self.octets[0] & 1 != 0
    }
}

impl EthernetHeader {
    /// The destination as a number, in one load.
    #[inline(always)]
    pub fn destination_bits(&self) -> u64 {
        self.as_bytes().first_chunk().map_or(0, |bytes| u64::from_le_bytes(*bytes) << 16)
    }
}

impl VlanTag {
    #[inline(always)]
    pub fn id(&self) -> u16 {
        self.control.get() & 0xfff
    }

    /// The priority in the top three bits, and then the drop eligibility.
    #[inline(always)]
    pub fn class(&self) -> u8 {
        (self.control.get() >> 8) as u8 & 0xf0
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.octets.map(|octet| format!("{octet:02x}")).join(":"))
    }
}

impl FromStr for Mac {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        // In pairs of digits, or in fours as routers print them: 0200.00ab.cdef.
        let parts = Vec::from_iter(text.split([':', '-', '.']));
        let is_hex = |part: &&str| part.len() * parts.len() == 12 && part.bytes().all(|c| c.is_ascii_hexdigit());
        let is_mac = matches!(parts.len(), 3 | 6) && parts.iter().all(is_hex);
        let [_, _, octets @ ..] =
            u64::from_str_radix(&parts.concat(), 16).ok().filter(|_| is_mac).ok_or(())?.to_be_bytes();
        Ok(Self { octets })
    }
}

/// What stands between the addresses and the EtherType of a frame in `vlan`.
#[inline(always)]
pub fn tag(vlan: u16, class: u8) -> [u8; VlanTag::LEN] {
    (u32::from(VLAN) << 16 | u32::from(class & 0xf0) << 8 | u32::from(vlan)).to_be_bytes()
}

/// That of the frame's outer tag.
#[inline(always)]
pub fn vlan_of(frame: &[u8]) -> Option<u16> {
    EthernetHeader::at(frame, 0).filter(|header| header.ethertype == VLAN)?;
    VlanTag::at(frame, EthernetHeader::LEN).map(VlanTag::id)
}

/// The frame's outer tag, of 802.1Q or 802.1ad.
#[inline(always)]
pub fn outer_tag(frame: &[u8]) -> Option<&VlanTag> {
    let is_tagged = matches!(ethertype_before(frame, EthernetHeader::LEN), Some(VLAN | SERVICE_VLAN));
    VlanTag::at(frame, EthernetHeader::LEN).filter(|_| is_tagged)
}

/// The VLAN that a receiver takes the frame to be in, if it looks past tags that hold only a priority.
pub fn vlan_past_priorities(mut frame: &[u8]) -> Option<u16> {
    while outer_tag(frame)?.id() == 0 {
        frame = &frame[VlanTag::LEN..];
    }
    vlan_of(frame)
}

/// The length of a frame's header with its tags.
#[inline(always)]
pub fn header_len(frame: &[u8]) -> usize {
    let mut len = EthernetHeader::LEN;
    while matches!(ethertype_before(frame, len), Some(VLAN | SERVICE_VLAN)) {
        len += VlanTag::LEN;
    }
    len
}

#[inline(always)]
pub fn ethertype_before(frame: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*frame.get(..at)?.last_chunk()?))
}

/// Right after the addresses, with no tag.
#[inline(always)]
pub fn holds_ipv4(frame: &[u8]) -> bool {
    EthernetHeader::at(frame, 0).is_some_and(|header| header.ethertype == IPV4)
}

/// What follows the header and any tags of `frame`, if that is IP.
#[inline(always)]
pub fn payload(frame: &[u8]) -> Option<&[u8]> {
    let at = header_len(frame);
    frame.get(at..).filter(|_| matches!(ethertype_before(frame, at), Some(IPV4 | IPV6)))
}
