//! A fragment of either family, taken apart.

use std::net::IpAddr;

use crate::{
    pipeline::{Drop, IpHeader, Reject},
    wire::{
        View, ecn,
        extension::{FragmentHeader, Position},
        ip::Ip,
        ipv4::Ipv4Header,
        ipv6::Ipv6Header,
    },
};

/// Source, destination, and the identification, which for IPv4 has the protocol too.
pub type Identity = (IpAddr, IpAddr, u32);

pub struct Piece<'a> {
    pub identity: Identity,
    pub offset: usize,
    pub has_more: bool,
    pub is_congested: bool,
    /// What each fragment repeats.
    pub headers: &'a [u8],
    /// Of IPv6: where they name the Fragment header, and what that names.
    next_header: Option<(usize, u8)>,
    pub data: &'a [u8],
}

impl<'a> Piece<'a> {
    pub fn of_ipv6(packet: &'a [u8], position: Position) -> Result<Self, Reject> {
        let (ip, header) =
            Ipv6Header::at(packet, 0).zip(FragmentHeader::at(packet, position.at)).ok_or(Drop::Truncated)?;
        let data = &packet[position.at + FragmentHeader::LEN..];
        if header.more() && !data.len().is_multiple_of(8) {
            return Err(Drop::BadFragment.pointing_at(Ipv6Header::PAYLOAD_LENGTH_AT));
        }
        Ok(Self {
            identity: (ip.source().into(), ip.destination().into(), header.identification.get()),
            offset: header.offset(),
            has_more: header.more(),
            is_congested: ip.traffic_class() & ecn::MASK == ecn::CE,
            headers: &packet[..position.at],
            next_header: Some((position.named_at, header.next_header)),
            data,
        })
    }

    pub fn of_ipv4(packet: &'a [u8]) -> Result<Self, Drop> {
        let ip = Ipv4Header::at(packet, 0).ok_or(Drop::Truncated)?;
        let (headers, data) = packet.split_at_checked(ip.header_len()).ok_or(Drop::Truncated)?;
        if ip.has_more_fragments() && !data.len().is_multiple_of(8) {
            return Err(Drop::BadFragment);
        }
        let identification = u32::from(ip.protocol) << 16 | u32::from(ip.identification.get());
        Ok(Self {
            identity: (ip.source().into(), ip.destination().into(), identification),
            offset: ip.fragment_offset(),
            has_more: ip.has_more_fragments(),
            is_congested: ip.type_of_service() & ecn::MASK == ecn::CE,
            headers,
            next_header: None,
            data,
        })
    }

    /// Of a first fragment: the headers of the whole packet.
    pub fn whole_headers(&self) -> Vec<u8> {
        let mut headers = self.headers.to_vec();
        self.next_header.inspect(|(at, next)| headers[*at] = *next);
        headers
    }
}

/// The packet of `whole_headers` and `payload`. One piece's mark of congestion marks it (RFC 3168, 5.3).
pub fn join(headers: &[u8], payload: &[u8], is_congested: bool) -> Option<Vec<u8>> {
    fn marked<H: IpHeader>(mut packet: Vec<u8>, mark: u8) -> Option<Vec<u8>> {
        let header = H::at_mut(&mut packet, 0)?;
        header.set_class(header.class() | mark);
        Some(packet)
    }
    let mark = if is_congested { ecn::CE } else { 0 };
    match Ip::of(headers)? {
        Ip::V4(_) => marked::<Ipv4Header>(Ipv4Header::reassembled(headers, payload)?, mark),
        Ip::V6(header) => marked::<Ipv6Header>(header.with_payload(&[&headers[Ipv6Header::LEN..], payload]), mark),
    }
}
