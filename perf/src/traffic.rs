//! The addresses and packets of the workloads.

use serde_json::{Value, json};
use testkit::*;

use crate::case::{Case, Flood};

pub const FLOWS: usize = 1024;
pub const NODE: &str = "2001:db8::3";
pub const VIA6: &str = "fd00:2::2";
pub const VIA4: &str = "192.0.2.2";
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

pub fn relay_case(name: &str, settings: Value, packet: impl Fn(usize) -> Vec<u8> + 'static) -> Case {
    let sid = json!({
        "sid": format!("{RELAY}/64"), "behavior": "End.B6.Encaps.Relay", "policy": "core", "relay": settings,
    });
    Case { mappings: FLOWS, ..Case::new(name, packet, |packet| tunnel(RELAY, &CORE, 0, &advanced(packet))) }
        .with_sid(sid)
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
