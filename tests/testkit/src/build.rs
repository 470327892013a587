//! Packets from their parts. Addresses are text; hop limits start at 64.

use std::net::IpAddr;

use crate::*;

/// That of DPDK's first pcap port, which takes no other.
pub const NODE_MAC: [u8; 6] = *b"\x02pcap\0";
pub const PEER_MAC: [u8; 6] = [2, 0, 0, 0, 0, 0x99];

pub fn raw(address: &str) -> Vec<u8> {
    match address.parse().unwrap_or_else(|_| panic!("{address} is no address")) {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

pub fn checksum(bytes: &[u8]) -> u16 {
    let word = |pair: &[u8]| u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0));
    !bytes.chunks(2).map(word).fold(0, |sum, word| (sum + word) % 0x1_0000 + (sum + word) / 0x1_0000) as u16
}

pub fn patched(bytes: &[u8], at: usize, with: &[u8]) -> Vec<u8> {
    [&bytes[..at], with, &bytes[at + with.len()..]].concat()
}

fn be16(number: usize) -> [u8; 2] {
    u16::try_from(number).expect("it fits 16 bits").to_be_bytes()
}

/// `message` with its checksum, over the pseudo-header, at offset `at`.
fn summed(source: &str, destination: &str, protocol: u8, message: &[u8], at: usize) -> Vec<u8> {
    let sum = checksum(&[&raw(source), &raw(destination), &be16(message.len())[..], &[0, protocol], message].concat());
    patched(message, at, &if sum == 0 && protocol == UDP { [0xff; 2] } else { sum.to_be_bytes() })
}

pub fn filler(len: usize) -> Vec<u8> {
    (0..len).map(|n| (n % 251 + 1) as u8).collect()
}

pub fn framed(packet: &[u8]) -> Vec<u8> {
    [&NODE_MAC[..], &PEER_MAC, if is_ipv4(packet) { &[8, 0] } else { &[0x86, 0xdd] }, packet].concat()
}

pub fn ip6(source: &str, destination: &str, protocol: u8, payload: &[u8]) -> Vec<u8> {
    [&[0x60, 0, 0, 0][..], &be16(payload.len()), &[protocol, 64], &raw(source), &raw(destination), payload].concat()
}

/// With Don't Fragment.
pub fn ip4(source: &str, destination: &str, protocol: u8, payload: &[u8]) -> Vec<u8> {
    let fields = [0, 7, 0x40, 0, 64, protocol, 0, 0];
    edited4(
        &[&[0x45, 0][..], &be16(20 + payload.len()), &fields, &raw(source), &raw(destination), payload].concat(),
        0,
        &[],
    )
}

/// An IPv4 packet with bytes of its header replaced, and a new checksum.
pub fn edited4(packet: &[u8], at: usize, with: &[u8]) -> Vec<u8> {
    let packet = patched(&patched(packet, at, with), 10, &[0, 0]);
    patched(&packet, 10, &checksum(&packet[..usize::from(packet[0] & 15) * 4]).to_be_bytes())
}

pub fn without_df(packet: &[u8]) -> Vec<u8> {
    edited4(packet, 6, &[0])
}

pub fn udp(source: &str, destination: &str, [from, to]: [u16; 2], data: &[u8]) -> Vec<u8> {
    let datagram = [&from.to_be_bytes(), &to.to_be_bytes(), &be16(8 + data.len()), &[0, 0], data].concat();
    summed(source, destination, UDP, &datagram, 6)
}

/// A traceroute probe of `len` bytes in all.
pub fn udp6(source: &str, destination: &str, len: usize) -> Vec<u8> {
    ip6(source, destination, UDP, &udp(source, destination, [40000, 33434], &filler(len - 48)))
}

pub fn udp4(source: &str, destination: &str, len: usize) -> Vec<u8> {
    ip4(source, destination, UDP, &udp(source, destination, [40000, 33434], &filler(len - 28)))
}

pub fn icmp6(source: &str, destination: &str, kind: u8, code: u8, word: u32, body: &[u8]) -> Vec<u8> {
    let message = [&[kind, code, 0, 0], &word.to_be_bytes(), body].concat();
    ip6(source, destination, ICMP6, &summed(source, destination, ICMP6, &message, 2))
}

pub fn icmp4(source: &str, destination: &str, kind: u8, code: u8, word: u32, body: &[u8]) -> Vec<u8> {
    let message = [&[kind, code, 0, 0], &word.to_be_bytes(), body].concat();
    ip4(source, destination, ICMP4, &patched(&message, 2, &checksum(&message).to_be_bytes()))
}

/// `quote` padded to 128 bytes or a multiple of `unit`, then an extension that names `node`.
pub fn with_node_id(quote: &[u8], unit: usize, node: &str) -> Vec<u8> {
    let extension = [&[0x20, 0, 0, 0, 0, 24, 5, 4, 0, 2, 0, 0][..], &raw(node)].concat();
    let padding = vec![0; quote.len().next_multiple_of(unit).max(128) - quote.len()];
    [quote, &padding, &patched(&extension, 2, &checksum(&extension).to_be_bytes())].concat()
}

/// A RoCEv2 congestion notification, with its ICRC.
pub fn cnp(source: &str, destination: &str) -> Vec<u8> {
    let transport = [&[0x81, 0, 0xff, 0xff, 0x40, 0, 1, 0x18][..], &[0; 24]].concat();
    let packet = |transport: &[u8]| ip6(source, destination, UDP, &udp(source, destination, [49152, 4791], transport));
    let mut masked = packet(&transport)[..76].to_vec();
    masked[0] = 0x6f;
    [1, 2, 3, 7, 46, 47, 52].iter().for_each(|at| masked[*at] = 0xff);
    packet(&patched(&transport, 28, &crc32fast::hash(&[&[0xff; 8], &masked[..]].concat()).to_le_bytes()))
}

/// An SRH that lists `segments`, given in path order.
pub fn srh(segments: &[&str], left: usize, next: u8) -> Vec<u8> {
    let fixed = [next, 2 * segments.len() as u8, 4, left as u8, segments.len() as u8 - 1, 0, 0, 0];
    fixed.into_iter().chain(segments.iter().rev().flat_map(|segment| raw(segment))).collect()
}

/// `inner` on its way to segment number `at` of `path`.
pub fn tunnel(source: &str, path: &[&str], at: usize, inner: &[u8]) -> Vec<u8> {
    let srh = srh(path, path.len() - 1 - at, if is_ipv4(inner) { IPV4 } else { IPV6 });
    ip6(source, path[at], ROUTING, &[&srh, inner].concat())
}

/// `inner` in a tunnel without an SRH.
pub fn wrapped(source: &str, destination: &str, inner: &[u8]) -> Vec<u8> {
    ip6(source, destination, if is_ipv4(inner) { IPV4 } else { IPV6 }, inner)
}

pub fn with_hops(packet: &[u8], hops: u8) -> Vec<u8> {
    if is_ipv4(packet) { edited4(packet, 8, &[hops]) } else { patched(packet, 7, &[hops]) }
}

/// `packet` one router later.
pub fn hop(packet: &[u8]) -> Vec<u8> {
    with_hops(packet, packet[if is_ipv4(packet) { 8 } else { 7 }] - 1)
}

pub fn with_class(packet: &[u8], class: u8) -> Vec<u8> {
    match is_ipv4(packet) {
        true => edited4(packet, 1, &[class]),
        false => patched(packet, 0, &[0x60 | class >> 4, class << 4 | packet[1] & 15]),
    }
}

pub fn with_label(packet: &[u8], label: u32) -> Vec<u8> {
    let [_, high, middle, low] = label.to_be_bytes();
    patched(packet, 1, &[packet[1] & 0xf0 | high & 15, middle, low])
}
