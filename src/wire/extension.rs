//! IPv6 extension headers and their options (RFC 8200, 4).

use zerocopy::{
    IntoBytes,
    network_endian::{U16, U32},
};

use super::{View, header, ipv6::Ipv6Header, protocol, table};

/// The most extension headers that one IPv6 header may have. It bounds the work for a packet.
pub const MAX_HEADERS: usize = 16;
const PAD1: u8 = 0;
const PADN: u8 = 1;
const TUNNEL_ENCAPSULATION_LIMIT: u8 = 4;

header! {
    /// How every extension header but the Fragment header starts.
    pub struct ExtensionHeader {
        pub next_header: u8,
        pub length: u8,
    }
}

header! {
    pub struct FragmentHeader {
        pub next_header: u8,
        reserved: u8,
        offset_more: U16,
        pub identification: U32,
    }
}

impl ExtensionHeader {
    #[inline(always)]
    pub fn len(&self) -> usize {
        (usize::from(self.length) + 1) * 8
    }
}

impl FragmentHeader {
    /// In bytes.
    pub fn offset(&self) -> usize {
        usize::from(self.offset_more.get() & !7)
    }

    pub fn more(&self) -> bool {
        self.offset_more.get() & 1 != 0
    }
}

/// One header in a packet's chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    pub protocol: u8,
    pub at: usize,
    /// Where the Next Header field that names it is.
    pub named_at: usize,
}

impl Position {
    /// Where an SRH nearly always is.
    pub const USUAL_SRH: Self =
        Self { protocol: protocol::ROUTING, at: Ipv6Header::LEN, named_at: Ipv6Header::NEXT_HEADER_AT };

    /// What follows the IPv6 header.
    #[inline(always)]
    pub fn first(header: &Ipv6Header) -> Self {
        Self { protocol: header.next_header, at: Ipv6Header::LEN, named_at: Ipv6Header::NEXT_HEADER_AT }
    }

    #[inline(always)]
    pub fn is_extension(self) -> bool {
        use protocol::*;
        static EXTENSIONS: [bool; 256] = table(false, &[HOP_BY_HOP, ROUTING, FRAGMENT, DESTINATION_OPTIONS], true);
        EXTENSIONS[usize::from(self.protocol)]
    }

    /// What follows this extension header, if `packet` holds all of it.
    #[inline(always)]
    pub fn next(self, packet: &[u8]) -> Option<Self> {
        let header = ExtensionHeader::at(packet, self.at)?;
        let len = if self.protocol == protocol::FRAGMENT { FragmentHeader::LEN } else { header.len() };
        let next = Self { protocol: header.next_header, at: self.at + len, named_at: self.at };
        (next.at <= packet.len()).then_some(next)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Piece {
    Whole,
    First,
    Later,
}

/// What a walk over all extension headers finds.
#[derive(Clone, Copy, Debug)]
pub struct Chain {
    /// The upper-layer header. In a later fragment, only data is there.
    pub payload: Position,
    pub piece: Piece,
    pub routing_at: Option<usize>,
}

impl Chain {
    /// `None` if the headers are cut or too many.
    pub fn of(packet: &[u8]) -> Option<Self> {
        let payload = Position::first(Ipv6Header::at(packet, 0)?);
        let chain = Self { payload, piece: Piece::Whole, routing_at: None };
        if payload.is_extension() { chain.walk(packet) } else { Some(chain) }
    }

    /// The payload of a packet with no extension header or only a Routing header, as nearly all are.
    #[inline(always)]
    pub fn usual_payload(packet: &[u8]) -> Option<Position> {
        let first = Position::first(Ipv6Header::at(packet, 0)?);
        let payload = if first.protocol == protocol::ROUTING { Position::USUAL_SRH.next(packet)? } else { first };
        (!payload.is_extension()).then_some(payload)
    }

    /// The payload of a packet that is no fragment.
    #[cold]
    pub fn whole_payload(packet: &[u8]) -> Option<Position> {
        Self::of(packet).filter(|chain| chain.piece == Piece::Whole).map(|chain| chain.payload)
    }

    fn walk(mut self, packet: &[u8]) -> Option<Self> {
        for _ in 0..MAX_HEADERS {
            let this = self.payload;
            self.payload = this.next(packet)?;
            match this.protocol {
                protocol::ROUTING => self.routing_at = self.routing_at.or(Some(this.at)),
                protocol::FRAGMENT => {
                    let first = FragmentHeader::at(packet, this.at)?.offset() == 0;
                    self.piece = if first { Piece::First } else { Piece::Later };
                }
                _ => {}
            }
            if self.piece == Piece::Later || !self.payload.is_extension() {
                return Some(self);
            }
        }
        None
    }
}

/// The extension headers of `packet`, as far as they can be read.
pub fn headers(packet: &[u8]) -> impl Iterator<Item = Position> {
    let first = Ipv6Header::at(packet, 0).map(Position::first);
    std::iter::successors(first, |this| this.next(packet)).take_while(|this| this.is_extension())
}

/// Whether `Chain::of` would give up on `packet` for the number of its headers.
pub fn are_too_many(packet: &[u8]) -> bool {
    Chain::of(packet).is_none() && headers(packet).take(MAX_HEADERS + 1).count() > MAX_HEADERS
}

pub struct Tlv {
    pub kind: u8,
    pub at: usize,
    len: usize,
}

/// The options of the header at `header_at`. One that overruns the header comes as `None`.
pub fn options(packet: &[u8], header_at: usize) -> impl Iterator<Item = Option<Tlv>> {
    let end = ExtensionHeader::at(packet, header_at).map_or(0, |header| header_at + header.len());
    let packet = packet.get(..end).unwrap_or_default();
    let mut next = header_at + ExtensionHeader::LEN;
    std::iter::from_fn(move || {
        let (at, kind) = (next, *packet.get(next)?);
        let len = if kind == PAD1 { 0 } else { packet.get(at + 1).map_or(0, |len| usize::from(*len)) };
        next += if kind == PAD1 { 1 } else { 2 + len };
        Some((next <= end).then_some(Tlv { kind, at, len }))
    })
}

/// Where the value of the Tunnel Encapsulation Limit is, as far as the headers can be read (RFC 2473, 4.1.1).
pub fn limit_at(packet: &[u8]) -> Option<usize> {
    let is_limit = |option: &Tlv| option.kind == TUNNEL_ENCAPSULATION_LIMIT && option.len == 1;
    let is_later_fragment = |this: &Position| {
        this.protocol == protocol::FRAGMENT
            && FragmentHeader::at(packet, this.at).is_none_or(|header| header.offset() > 0)
    };
    headers(packet)
        .take_while(|this| !is_later_fragment(this))
        .filter(|this| this.protocol == protocol::DESTINATION_OPTIONS)
        .find_map(|this| options(packet, this.at).flatten().find(is_limit))
        .map(|option| option.at + 2)
}

pub const LIMIT_HEADER_LEN: usize = 8;

/// A Destination Options header with a Tunnel Encapsulation Limit (RFC 2473, 5.1).
pub fn limit_header(next_header: u8, limit: u8) -> [u8; LIMIT_HEADER_LEN] {
    [next_header, 0, TUNNEL_ENCAPSULATION_LIMIT, 1, limit, PADN, 1, 0]
}

/// An IPv6 `packet` in pieces of at most `mtu` bytes, each with all its extension headers
/// (RFC 8200, 4.5). `None` if that cannot be done.
pub fn fragments(packet: &[u8], mtu: usize, identification: u32) -> Option<Vec<Vec<u8>>> {
    let payload = Chain::whole_payload(packet)?;
    let (mut headers, data) = (packet[..payload.at].to_vec(), &packet[payload.at..]);
    headers[payload.named_at] = protocol::FRAGMENT;
    let size = Some(mtu.checked_sub(headers.len() + FragmentHeader::LEN)? & !7).filter(|size| *size > 0)?;
    let header = *Ipv6Header::at(&headers, 0)?;
    let piece = |(index, piece): (usize, &[u8])| {
        let offset_more = ((index * size) as u16 | u16::from(index * size + piece.len() < data.len())).into();
        let fragment = FragmentHeader {
            next_header: payload.protocol,
            reserved: 0,
            offset_more,
            identification: identification.into(),
        };
        header.with_payload(&[&headers[Ipv6Header::LEN..], fragment.as_bytes(), piece])
    };
    Some(data.chunks(size).enumerate().map(piece).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packet(first: u8, headers: &[u8]) -> Vec<u8> {
        Ipv6Header::new(1.into(), 2.into(), first).with_payload(&[headers])
    }

    #[test]
    fn finds_the_payload_and_the_limit() {
        #[rustfmt::skip]
        let packet = packet(60, &[
            44, 0, 0, 0, 0, 4, 1, 7, // three Pad1, then a limit of 7
            17, 0, 0, 1, 0, 0, 0, 9, // a first fragment
        ]);
        let chain = Chain::of(&packet).unwrap();
        assert_eq!(chain.payload, Position { protocol: 17, at: 56, named_at: 48 });
        assert_eq!((chain.piece, limit_at(&packet[..50])), (Piece::First, Some(47)));
    }

    #[test]
    fn refuses_cut_and_endless_chains() {
        assert!(Chain::of(&packet(43, &[17, 1, 4, 0, 0, 0, 0, 0])).is_none());
        let chain =
            |count: usize| [[60, 0, 0, 0, 0, 0, 0, 0].repeat(count - 1), vec![17, 0, 0, 0, 0, 0, 0, 0]].concat();
        assert!(Chain::of(&packet(60, &chain(MAX_HEADERS))).is_some());
        assert!(Chain::of(&packet(60, &chain(MAX_HEADERS + 1))).is_none());
    }
}
