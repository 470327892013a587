//! The IPv4 header (RFC 791).

use std::net::Ipv4Addr;

use zerocopy::{IntoBytes, network_endian::U16};

use super::{DEFAULT_HOP_LIMIT, View, checksum, header, table};

/// What every IPv4 link carries.
pub const MIN_MTU: usize = 68;
/// The source of errors from a router without an address (RFC 7600, 4.8).
pub const DUMMY_ADDRESS: Ipv4Addr = Ipv4Addr::new(192, 0, 0, 8);
const DONT_FRAGMENT: u16 = 0x4000;
const MORE_FRAGMENTS: u16 = 0x2000;
const OFFSET_MASK: u16 = 0x1fff;

header! {
    pub struct Ipv4Header {
        version_length: u8,
        type_of_service: u8,
        total_length: U16,
        pub identification: U16,
        flags_offset: U16,
        time_to_live: u8,
        pub protocol: u8,
        checksum: U16,
        pub source: [u8; 4],
        pub destination: [u8; 4],
    }
}

impl Ipv4Header {
    /// A packet that may not be fragmented would be lost without notice, so this one may.
    pub fn packet(source: Ipv4Addr, destination: Ipv4Addr, protocol: u8, payload: &[u8]) -> Vec<u8> {
        let header = Self {
            version_length: 0x45,
            // Equal identifications then mean equal payloads, as nearly as 16 bits can.
            identification: (crc32fast::hash(payload) as u16).into(),
            time_to_live: DEFAULT_HOP_LIMIT,
            protocol,
            source: source.octets(),
            destination: destination.octets(),
            ..Self::default()
        };
        header.with(&[], payload)
    }

    /// A packet of this header, `options` and `payload`, with its lengths and checksum put right.
    fn with(mut self, options: &[u8], payload: &[u8]) -> Vec<u8> {
        self.version_length = 0x40 | ((Self::LEN + options.len()) / 4) as u8;
        self.total_length.set((Self::LEN + options.len() + payload.len()) as u16);
        self.checksum.set(0);
        self.checksum.set(checksum::of(&[self.as_bytes(), options].concat()));
        [self.as_bytes(), options, payload].concat()
    }

    /// The packet that was cut into `payload` and a first fragment with these `headers`.
    pub fn reassembled(headers: &[u8], payload: &[u8]) -> Option<Vec<u8>> {
        let (header, options) = (*Self::at(headers, 0)?, headers.get(Self::LEN..)?);
        Some(Self { flags_offset: (header.flags_offset.get() & DONT_FRAGMENT).into(), ..header }.with(options, payload))
    }

    pub fn forbid_fragments(&mut self) {
        let old = self.flags_offset.get();
        self.patch_checksum(old, old | DONT_FRAGMENT);
        self.flags_offset.set(old | DONT_FRAGMENT);
    }

    pub fn has_more_fragments(&self) -> bool {
        self.flags_offset.get() & MORE_FRAGMENTS != 0
    }

    /// Fits the header of `packet`, which is a merged packet's, to being segment number `index` of it.
    pub fn make_segment(packet: &mut [u8], index: u16) -> Option<()> {
        let len = packet.len() as u16;
        let header = Self::at_mut(packet, 0)?;
        (header.total_length, header.checksum) = (len.into(), U16::ZERO);
        header.identification.set(header.identification.get().wrapping_add(index));
        let header_len = header.header_len();
        let sum = checksum::of(packet.get(..header_len)?);
        Self::at_mut(packet, 0).map(|header| header.checksum.set(sum))
    }

    #[inline(always)]
    pub fn type_of_service(&self) -> u8 {
        self.type_of_service
    }

    pub fn set_type_of_service(&mut self, value: u8) {
        self.patch_checksum(self.type_of_service.into(), value.into());
        self.type_of_service = value;
    }

    #[inline(always)]
    pub fn set_time_to_live(&mut self, value: u8) {
        self.patch_checksum(u16::from(self.time_to_live) << 8, u16::from(value) << 8);
        self.time_to_live = value;
    }

    /// The same for one less, which is cheaper.
    #[inline(always)]
    pub fn lower_time_to_live(&mut self) {
        let sum = u32::from(self.checksum.get()) + 0x100;
        self.checksum.set((sum + u32::from(sum >= 0xffff)) as u16);
        self.time_to_live = self.time_to_live.wrapping_sub(1);
    }

    /// For one changed word (RFC 1624, equation 3).
    #[inline(always)]
    fn patch_checksum(&mut self, old: u16, new: u16) {
        let sum = u32::from(!self.checksum.get()) + u32::from(!old) + u32::from(new);
        self.checksum.set(!((sum.wrapping_add(sum.rotate_left(16)) >> 16) as u16));
    }

    /// Whether it is of version 4 and has no options.
    #[inline(always)]
    pub fn is_usual(&self) -> bool {
        self.version_length == 0x45
    }

    /// `packet` starts with this header, and must hold its options.
    #[inline(always)]
    pub fn has_right_checksum(&self, packet: &[u8]) -> bool {
        match self.header_len() {
            Self::LEN => checksum::of(self.as_bytes()) == 0,
            len => len > Self::LEN && packet.get(..len).is_some_and(|header| checksum::of(header) == 0),
        }
    }

    pub fn dont_fragment(&self) -> bool {
        self.flags_offset.get() & DONT_FRAGMENT != 0
    }

    #[inline(always)]
    pub fn is_fragment(&self) -> bool {
        self.flags_offset.get() & (MORE_FRAGMENTS | OFFSET_MASK) != 0
    }

    #[inline(always)]
    pub fn version(&self) -> u8 {
        self.version_length >> 4
    }

    /// With options.
    #[inline(always)]
    pub fn header_len(&self) -> usize {
        usize::from(self.version_length & 0xf) * 4
    }

    #[inline(always)]
    pub fn packet_len(&self) -> usize {
        self.total_length.get().into()
    }

    #[inline(always)]
    pub fn time_to_live(&self) -> u8 {
        self.time_to_live
    }

    /// In bytes.
    pub fn fragment_offset(&self) -> usize {
        usize::from(self.flags_offset.get() & OFFSET_MASK) * 8
    }

    #[inline(always)]
    pub fn source(&self) -> Ipv4Addr {
        self.source.into()
    }

    #[inline(always)]
    pub fn destination(&self) -> Ipv4Addr {
        self.destination.into()
    }
}

/// Whether a router may forward packets to or from `address` (RFC 1812, 5.3.7; RFC 3927, 7).
#[inline(always)]
pub fn is_routable(address: Ipv4Addr) -> bool {
    // The first byte nearly always tells.
    static DOUBTFUL: [bool; 256] = {
        let mut all = table(false, &[0, 127, 169], true);
        let mut first = 224;
        while first < all.len() {
            (all[first], first) = (true, first + 1);
        }
        all
    };
    let [first, second, ..] = address.octets();
    if !DOUBTFUL[usize::from(first)] {
        return true;
    }
    std::hint::cold_path();
    first == 169 && second != 254
}

/// `packet` in pieces of at most `mtu` bytes (RFC 791, 3.2). `None` if that cannot be done.
pub fn fragments(packet: &[u8], mtu: usize) -> Option<Vec<Vec<u8>>> {
    let header = Ipv4Header::at(packet, 0)?;
    let (options, payload) =
        packet.get(Ipv4Header::LEN..)?.split_at_checked(header.header_len().checked_sub(Ipv4Header::LEN)?)?;
    let (size, later_options) = (mtu.checked_sub(header.header_len())? & !7, copied_options(options));
    if size == 0 || header.fragment_offset() + payload.len() > u16::MAX.into() {
        return None;
    }
    let piece = |(index, data): (usize, &[u8])| {
        let more = if index * size + data.len() < payload.len() { MORE_FRAGMENTS } else { 0 };
        let flags_offset = ((header.flags_offset.get() + (index * size / 8) as u16) | more).into();
        Ipv4Header { flags_offset, ..*header }.with(if index == 0 { options } else { &later_options }, data)
    };
    Some(payload.chunks(size).enumerate().map(piece).collect())
}

/// The options that every fragment repeats.
fn copied_options(mut options: &[u8]) -> Vec<u8> {
    const END: u8 = 0;
    const NO_OPERATION: u8 = 1;
    const COPIED: u8 = 0x80;
    let mut kept = Vec::new();
    while let [kind, len, ..] = *options
        && kind != END
        && let Some(option) = options.split_off(..if kind == NO_OPERATION { 1 } else { usize::from(len).max(2) })
    {
        if kind & COPIED != 0 {
            kept.extend_from_slice(option);
        }
    }
    kept.resize(kept.len().next_multiple_of(4), END);
    kept
}
