//! What the node of `node.yaml` may send, and where.

use std::iter::successors;

use testkit::*;

use super::state::State;

/// Each port in a VRF, and the fourth group of that VRF's SIDs here and at the far end.
const VRFS: [(&str, [u8; 2]); 5] = [
    ("red", [0xaa; 2]),
    ("red-guest", [0xaa; 2]),
    ("blue", [0xbb; 2]),
    ("blue-guest", [0xbb; 2]),
    ("green", [0xdd; 2]),
];
/// Red and blue share one tunnel.
const BOTH_VRFS: [u8; 2] = [0xcc; 2];
pub const CIRCUITS: [&str; 4] = ["wire", "office", "shop", "lan-guest"];

pub fn is_core(port: &str) -> bool {
    matches!(port, "west" | "east" | "trunk")
}

/// The port or sub-interface of a frame on `device`, and the frame as that sees it.
pub fn port_of<'a>(device: &'a str, frame: &[u8], state: &State) -> (&'a str, Vec<u8>) {
    let vlan = frame.get(12..18).filter(|tag| device == "trunk" && tag[..2] == [0x81, 0]);
    let port = match vlan.map(|tag| number(&tag[2..4]) & 0xfff) {
        Some(10) => "blue",
        Some(20) => "wire",
        Some(30) => "office",
        Some(40) if let Some(guest) = state.guest() => guest,
        _ => return (device, frame.to_vec()),
    };
    (port, [&frame[..12], &frame[16..]].concat())
}

pub fn is_well_formed(port: &str, frame: &[u8], state: &State) -> bool {
    let mtu = match port {
        "red" | "office" => 1280,
        "east" => state.east_mtu(),
        "blue" => 1400,
        _ => 1500,
    };
    let Some((header, packet)) = frame.split_at_checked(14) else { return false };
    match number(&header[12..]) {
        0x8100 | 0x88a8 if CIRCUITS.contains(&port) => packet.len() <= mtu + 8,
        _ if packet.len() > mtu => false,
        _ if CIRCUITS.contains(&port) => true,
        0x0806 => packet.len() >= 28,
        0x0800 => {
            let sound = checksum(&packet[..usize::from(packet[0] & 15) * 4]) == 0;
            is_ipv4(packet) && sound && number(&packet[2..4]) == packet.len() && packet[8] > 0 && packet[12] < 224
        }
        0x86dd => packet[0] >> 4 == 6 && 40 + number(&packet[4..6]) == packet.len() && packet[7] > 0 && packet[8] < 255,
        _ => false,
    }
}

/// Whether the bytes `cause`, received on `ingress`, may make `frame` leave on `egress`.
pub fn may_cross(ingress: &str, cause: &[u8], egress: &str, frame: &[u8]) -> bool {
    let mark_of = |port| VRFS.iter().find(|(name, _)| *name == port).map(|(_, mark)| &mark[..]);
    let tunnel_mark = (is_core(egress) && frame[12..14] == [0x86, 0xdd]).then(|| &frame[44..46]);
    match (mark_of(ingress), mark_of(egress).or(tunnel_mark)) {
        (Some(own), mark) => mark == Some(own) || (mark == Some(&BOTH_VRFS) && ingress != "green"),
        _ if CIRCUITS.contains(&ingress) => {
            let bridged = ingress != "wire" && ingress != egress && CIRCUITS[1..].contains(&egress);
            bridged || (is_core(egress) && upper(&frame[14..]).is_some_and(|(protocol, _)| protocol == ETHERNET))
        }
        // From the core, only what names one of a VRF's SIDs gets into it.
        (None, Some(mark)) if VRFS.iter().any(|(_, own)| own == mark) => cause.windows(2).any(|pair| pair == mark),
        // And only the frame of a layer 2 tunnel gets onto a circuit.
        _ => !CIRCUITS.contains(&egress) || cause.contains(&ETHERNET),
    }
}

pub fn link_local_destination(frame: &[u8]) -> Option<&[u8]> {
    match frame[12..14] {
        [8, 0] => frame.get(30..34).filter(|address| address[..2] == [169, 254]),
        [0x86, 0xdd] => frame.get(38..54).filter(|address| address[..2] == [0xfe, 0x80]),
        _ => None,
    }
}

/// The upper-layer protocol and its bytes, unless `packet` is cut before them or is a later fragment.
fn upper(packet: &[u8]) -> Option<(u8, &[u8])> {
    if packet.first()? >> 4 != 6 {
        let header = packet.get(..20).filter(|header| is_ipv4(header) && number(&header[6..8]) & 0x1fff == 0)?;
        return Some((header[9], packet.get(usize::from(header[0] & 15).max(5) * 4..)?));
    }
    let (mut protocol, mut rest) = (*packet.get(6)?, packet.get(40..)?);
    while matches!(protocol, HOP_BY_HOP | ROUTING | OPTIONS | FRAGMENT) {
        let header = rest.get(..8).filter(|header| protocol != FRAGMENT || number(&header[2..4]) < 8)?;
        let len = if protocol == FRAGMENT { 8 } else { 8 + 8 * usize::from(header[1]) };
        (protocol, rest) = (header[0], rest.get(len..)?);
    }
    Some((protocol, rest))
}

/// `packet`, and those that it carries.
pub fn layers(packet: &[u8]) -> impl Iterator<Item = &[u8]> {
    successors(Some(packet), |packet| match upper(packet)? {
        (IPV4 | IPV6, inner) => Some(inner),
        _ => None,
    })
}

pub fn may_hold_fragment(frame: &[u8]) -> bool {
    let is_piece = |packet: &[u8]| packet.len() >= 20 && is_ipv4(packet) && number(&packet[6..8]) & 0x3fff != 0;
    // With or without a priority tag.
    frame.contains(&FRAGMENT) || [14, 18].iter().filter_map(|at| frame.get(*at..)).flat_map(layers).any(is_piece)
}

fn is_error(packet: &[u8]) -> bool {
    match upper(packet) {
        Some((ICMP4, [3 | 4 | 5 | 11 | 12, ..])) => is_ipv4(packet),
        Some((ICMP6, [..128, ..])) => !is_ipv4(packet),
        _ => false,
    }
}

pub fn has_right_checksum(packet: &[u8]) -> bool {
    upper(packet).is_some_and(|(protocol, message)| match protocol {
        ICMP4 => checksum(message) == 0,
        UDP if message[6..8] == [0, 0] => true,
        _ => checksum(&[&packet[8..40], &(message.len() as u16).to_be_bytes(), &[0, protocol], message].concat()) == 0,
    })
}

/// Without the extensions that may follow it (RFC 4884).
fn quote_of((protocol, message): (u8, &[u8])) -> &[u8] {
    let len = match (protocol, message[0]) {
        (ICMP4, _) => 4 * usize::from(message[5]),
        (_, 1 | 3) => 8 * usize::from(message[4]),
        _ => 0,
    };
    if len == 0 { &message[8..] } else { &message[8..8 + len] }
}

/// For an error that the node made, perhaps in a tunnel. One `from_afar` goes to a tunnel's inner
/// source, and may not be about an error at any depth.
pub fn is_proper_error(packet: &[u8], from_afar: bool) -> bool {
    let Some(error) = layers(packet).last().filter(|error| is_error(error)) else { return false };
    let quote = quote_of(upper(error).unwrap());
    let (longest, allowed) = match is_ipv4(error) {
        true => (576, number(&quote[6..8]) & 0x1fff == 0 && quote[16] < 224),
        false => (1280, quote[24] != 0xff),
    };
    allowed
        && error.len() <= longest
        && has_right_checksum(error)
        && destination(error) == source(quote)
        && !layers(quote).take(if from_afar { usize::MAX } else { 1 }).any(is_error)
}
