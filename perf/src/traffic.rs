//! The addresses and packets of the workloads.

use serde_json::{Value, json};
use testkit::*;

pub const FLOWS: usize = 1024;
pub const NODE: &str = "2001:db8::3";
pub const VIA6: &str = "fd00:2::2";
pub const VIA4: &str = "192.0.2.2";
/// The port of an attachment circuit.
pub const LAN: &str = "lan";
pub const PEER_MAC_TEXT: &str = "02:00:00:00:00:99";
pub const RELAY: &str = "5f00:0:3:b6::";
pub const FAR: &str = "5f00:0:6::d";
pub const CORE: [&str; 2] = ["5f00:0:4::1", "5f00:0:5::1"];
/// The customer's packet that fills the shortest Ethernet frame.
pub const SMALL: usize = 46;
/// An IPv6 header and an SRH of two segments.
pub const TUNNEL_HEADERS: usize = 80;
/// So few that a flood can name every ARG without knowing the key.
pub const FLOOD_ARG_BITS: usize = 10;
pub const FLOOD_SOURCES: usize = (1 << FLOOD_ARG_BITS) - 1;

/// A port into the core. Addresses are IPv6, then IPv4.
pub struct Uplink {
    pub name: &'static str,
    pub device: &'static str,
    pub own: [&'static str; 2],
    pub peer: [&'static str; 2],
}

pub const UPLINKS: [Uplink; 2] = [
    Uplink { name: "out", device: "net_null0,no-rx=1", own: ["fd00:2::1/64", "192.0.2.1/24"], peer: [VIA6, VIA4] },
    Uplink {
        name: "out2",
        device: "net_null3,no-rx=1",
        own: ["fd00:4::1/64", "198.18.0.1/24"],
        peer: ["fd00:4::2", "198.18.0.2"],
    },
];

/// What arrives on a second input port.
#[derive(Clone, Copy)]
pub enum Flood {
    Expired,
    Notifications,
}

pub fn neighbor(address: &str) -> Value {
    json!({"address": address, "mac": PEER_MAC_TEXT})
}

pub fn relay_sid(sid: &str, policy: &str) -> Value {
    json!({"sid": format!("{sid}/64"), "behavior": "End.B6.Encaps.Relay", "policy": policy})
}

/// Whether a packet that the node has sent is from one of its relay SIDs.
pub fn is_relayed(packet: &[u8]) -> bool {
    !is_ipv4(packet) && packet[8..14] == raw(RELAY)[..6]
}

/// The MAC address of a customer's station.
pub fn station(n: usize) -> [u8; 6] {
    [2, 0x5a, 0, 0, (n >> 8) as u8, n as u8]
}

pub fn sender(n: usize) -> String {
    format!("2001:db8:1::{:x}:{:x}", (n + 1) >> 16, (n + 1) & 0xffff)
}

/// A customer's packet of flow `n`.
pub fn customer(n: usize, to: &str, len: usize) -> Vec<u8> {
    let (from, port) = ("198.51.100.10", (1024 + n % FLOWS) as u16);
    ip4(from, to, UDP, &udp(from, to, [port, 33434], &filler(len - 28)))
}

/// A customer's packet of `len` bytes that sender `n` has put on `path`.
pub fn through(path: &[&str], n: usize, len: usize) -> Vec<u8> {
    with_label(&tunnel(&sender(n), path, 0, &customer(n, VIA4, len)), n as u32 + 1)
}

/// The simple IMIX: 7, 4 and 1 parts of small, medium and 1,500-byte packets.
pub fn imix(n: usize) -> usize {
    match n % 12 {
        0 => 1500 - TUNNEL_HEADERS,
        1 | 4 | 7 | 10 => 576 - TUNNEL_HEADERS,
        _ => SMALL,
    }
}

/// A packet on a path of two segments, after the first.
pub fn advanced(packet: &[u8]) -> Vec<u8> {
    hop(&patched(&patched(packet, 24, &raw(FAR)), 43, &[0]))
}

pub fn to_relay(n: usize) -> Vec<u8> {
    through(&[RELAY, FAR], n, SMALL)
}

pub fn flood_packets(flood: Flood) -> Vec<Vec<u8>> {
    let packet = |n: usize| match flood {
        Flood::Expired => with_hops(&through(&[FAR], n, SMALL), 1),
        Flood::Notifications => cnp(CORE[0], &format!("5f00:0:3:b6:{:x}::", (n + 1) << (16 - FLOOD_ARG_BITS))),
    };
    (0..FLOOD_SOURCES).map(packet).collect()
}
