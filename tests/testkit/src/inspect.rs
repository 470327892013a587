//! Fields of packets that are known to be whole.

use std::net::IpAddr;

use crate::*;

pub fn is_ipv4(packet: &[u8]) -> bool {
    packet[0] >> 4 == 4
}

pub fn number(bytes: &[u8]) -> usize {
    bytes.iter().fold(0, |number, byte| number << 8 | usize::from(*byte))
}

pub fn text(address: &[u8]) -> String {
    let ipv4 = <[u8; 4]>::try_from(address).map(IpAddr::from);
    ipv4.or(<[u8; 16]>::try_from(address).map(IpAddr::from)).expect("an address").to_string()
}

pub fn source(packet: &[u8]) -> String {
    text(&packet[if is_ipv4(packet) { 12..16 } else { 8..24 }])
}

pub fn destination(packet: &[u8]) -> String {
    text(&packet[if is_ipv4(packet) { 16..20 } else { 24..40 }])
}

pub fn label(packet: &[u8]) -> usize {
    number(&packet[1..4]) & 0xf_ffff
}

/// The protocol after the IP header and any options or routing headers, and its bytes.
pub fn payload(packet: &[u8]) -> (u8, &[u8]) {
    if is_ipv4(packet) {
        return (packet[9], &packet[usize::from(packet[0] & 15) * 4..]);
    }
    let (mut protocol, mut rest) = (packet[6], &packet[40..]);
    while let (HOP_BY_HOP | ROUTING | OPTIONS, [next, len, ..]) = (protocol, rest) {
        (protocol, rest) = (*next, rest.get(8 + 8 * usize::from(*len)..).unwrap_or_default());
    }
    (protocol, rest)
}

/// The IP packet of a frame, which must end where the packet does.
pub fn unframed(frame: &[u8]) -> Vec<u8> {
    let packet = &frame[14..];
    let (ethertype, len) =
        if is_ipv4(packet) { (0x0800, number(&packet[2..4])) } else { (0x86dd, 40 + number(&packet[4..6])) };
    assert_eq!((number(&frame[12..14]), packet.len()), (ethertype, len), "EtherType and length");
    packet.to_vec()
}

/// Without what a node may choose: flow labels, and the identification and flags of its ICMPv4.
pub fn comparable(packet: &[u8]) -> Vec<u8> {
    match payload(packet) {
        (ICMP4, _) if is_ipv4(packet) && checksum(&packet[..20]) == 0 => edited4(packet, 4, &[0; 4]),
        _ if is_ipv4(packet) => packet.to_vec(),
        (IPV4 | IPV6, inner) => [with_label(&packet[..packet.len() - inner.len()], 0), comparable(inner)].concat(),
        _ => with_label(packet, 0),
    }
}
