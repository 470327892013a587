//! The hash that keeps a flow together, for flow labels (RFC 6438) and ECMP.

use crate::{
    support::keys::HashKey,
    wire::{
        View,
        ethernet::{self, EthernetHeader},
        extension::{Chain, Piece, Position},
        ip::Ip,
        ipv4::Ipv4Header,
        ipv6::Ipv6Header,
        protocol,
    },
};

#[inline(never)]
pub fn of(keys: &[HashKey; 2], packet: &[u8]) -> u64 {
    if let Some(Ip::V4(header)) = Ip::of(packet) {
        return ipv4(keys, header, packet);
    }
    // All pieces of a packet must hash alike, and only the first shows what is in it.
    let whole = || Chain::of(packet).filter(|chain| chain.piece == Piece::Whole).map(|chain| chain.payload);
    let transport = Chain::usual_payload(packet).or_else(whole).map_or(0, |payload| transport(packet, payload));
    Ipv6Header::at(packet, 0).map_or(0, |header| ipv6(keys, header, &header.destination, transport))
}

/// The MAC addresses, and the IP flow if there is one.
pub fn of_frame(keys: &[HashKey; 2], frame: &[u8]) -> u64 {
    let addresses =
        EthernetHeader::at(frame, 0).map_or(0, |header| keys[0].mix(header.source.bits(), header.destination.bits()));
    keys[1].mix(addresses, ethernet::payload(frame).map_or(0, |packet| of(keys, packet)))
}

#[inline(always)]
pub fn ipv6([first, second]: &[HashKey; 2], header: &Ipv6Header, destination: &[u8; 16], transport: u64) -> u64 {
    let rest = transport << 24 | u64::from(header.flow_label_bits());
    let destination = u128::from_le_bytes(*destination);
    second.mix(first.address(header.source) ^ destination as u64, (destination >> 64) as u64 ^ rest)
}

#[inline(always)]
pub fn ipv4([first, second]: &[HashKey; 2], header: &Ipv4Header, packet: &[u8]) -> u64 {
    let at = if header.is_fragment() { packet.len() } else { header.header_len() };
    let addresses =
        u64::from(u32::from_le_bytes(header.source)) | u64::from(u32::from_le_bytes(header.destination)) << 32;
    second.mix(first.mix(addresses, transport(packet, Position { protocol: header.protocol, at, named_at: 0 })), 0)
}

/// The protocol and its ports, in 40 bits.
#[inline(always)]
pub fn transport(packet: &[u8], Position { protocol, at, .. }: Position) -> u64 {
    let has_ports = matches!(protocol, protocol::TCP | protocol::UDP | protocol::SCTP);
    let ports = if has_ports { packet.get(at..).and_then(<[u8]>::first_chunk).copied() } else { None };
    u64::from(protocol) << 32 | u64::from(u32::from_le_bytes(ports.unwrap_or_default()))
}
