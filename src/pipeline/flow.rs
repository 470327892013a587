//! The hash that keeps a flow together, for flow labels (RFC 6438) and ECMP.

use super::IpHeader;
use crate::{
    support::keys::HashKey,
    wire::{
        View,
        ethernet::{self, EthernetHeader},
        extension::{Chain, Position},
        ip::{Family, Ip},
        ipv4::Ipv4Header,
        ipv6::Ipv6Header,
        protocol, table,
    },
};

pub type FlowKeys = [HashKey; 2];

#[inline(always)]
pub fn of<H: IpHeader>(keys: &FlowKeys, packet: &[u8]) -> u64 {
    with_payload::<H>(keys, packet, Chain::usual_payload(packet))
}

/// The same where `Chain::usual_payload` is known. IPv4 has no use for it.
#[inline(always)]
pub fn with_payload<H: IpHeader>(keys: &FlowKeys, packet: &[u8], usual: Option<Position>) -> u64 {
    match (H::FAMILY, Ipv4Header::at(packet, 0), Ipv6Header::at(packet, 0)) {
        (Family::V4, Some(header), _) => ipv4(keys, header, packet),
        (Family::V6, _, Some(header)) => ipv6::<true>(keys, header, packet, usual),
        _ => 0,
    }
}

/// The MAC addresses, and the IP flow if there is one.
#[inline(always)]
pub fn of_frame(keys: &FlowKeys, frame: &[u8]) -> u64 {
    let carried = match ethernet::payload(frame) {
        Some(packet) if matches!(Ip::of(packet), Some(Ip::V4(_))) => of::<Ipv4Header>(keys, packet),
        Some(packet) => of::<Ipv6Header>(keys, packet),
        None => 0,
    };
    keys[1].mix(addresses(keys, frame), carried)
}

#[inline(always)]
fn ipv6<const OUTERMOST: bool>(keys: &FlowKeys, header: &Ipv6Header, packet: &[u8], usual: Option<Position>) -> u64 {
    let ([first, second], label) = (keys, header.flow_label_bits());
    let mut rest = match usual {
        Some(payload) => transport(packet, payload.protocol, payload.at),
        // All pieces of a packet must hash alike, and only the first shows what is in it.
        None => Chain::whole_payload(packet).map_or(0, |payload| transport(packet, payload.protocol, payload.at)),
    } << 24
        | u64::from(label);
    if OUTERMOST && label == 0 && usual.is_none_or(is_tunnel) {
        rest ^= carried(keys, packet);
    }
    let destination = u128::from_le_bytes(header.destination);
    second.mix(first.address(header.source) ^ destination as u64, (destination >> 64) as u64 ^ rest)
}

#[inline(always)]
fn is_tunnel(payload: Position) -> bool {
    static TUNNELS: [bool; 256] = table(false, &[protocol::IPV4, protocol::IPV6, protocol::ETHERNET], true);
    TUNNELS[usize::from(payload.protocol)]
}

/// For a headend that leaves the flow label at 0: the flow inside, through some more such tunnels.
#[inline(never)]
fn carried(keys: &FlowKeys, mut packet: &[u8]) -> u64 {
    const DEEPEST: usize = 4;
    let mut flow = 0;
    for _ in 0..DEEPEST {
        let payload = Chain::usual_payload(packet).or_else(|| Chain::whole_payload(packet)).filter(|it| is_tunnel(*it));
        let Some((protocol, mut inner)) = payload.and_then(|it| Some((it.protocol, packet.get(it.at..)?))) else {
            break;
        };
        if protocol == protocol::ETHERNET {
            flow ^= addresses(keys, inner);
            inner = ethernet::payload(inner).unwrap_or_default();
        }
        match Ip::of(inner) {
            Some(Ip::V4(header)) => return flow ^ ipv4(keys, header, inner),
            Some(Ip::V6(header)) => {
                flow = keys[0].mix(flow, ipv6::<false>(keys, header, inner, Chain::usual_payload(inner)));
                packet = if header.flow_label_bits() == 0 { inner } else { &[] };
            }
            None => break,
        }
    }
    flow
}

#[inline(always)]
fn addresses(keys: &FlowKeys, frame: &[u8]) -> u64 {
    EthernetHeader::at(frame, 0).map_or(0, |header| keys[0].mix(header.source.bits(), header.destination_bits()))
}

#[inline(always)]
fn ipv4([first, second]: &FlowKeys, header: &Ipv4Header, packet: &[u8]) -> u64 {
    let at = if header.is_fragment() { packet.len() } else { header.header_len() };
    let addresses =
        u64::from(u32::from_le_bytes(header.source)) | u64::from(u32::from_le_bytes(header.destination)) << 32;
    second.mix(first.mix(addresses, transport(packet, header.protocol, at)), 0)
}

/// The protocol and the ports of its header at `at`, in 40 bits.
#[inline(always)]
fn transport(packet: &[u8], protocol: u8, at: usize) -> u64 {
    static PORTS: [u32; 256] = table(0, &[protocol::TCP, protocol::UDP, protocol::SCTP], u32::MAX);
    let ports = packet.get(at..at + 4).and_then(<[u8]>::first_chunk).map_or(0, |ports| u32::from_le_bytes(*ports));
    u64::from(protocol) << 32 | u64::from(ports & PORTS[usize::from(protocol)])
}
