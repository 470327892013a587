//! Answers to Neighbour Discovery and ARP.

use serde_json::json;

use crate::*;

const OWN: [u8; 6] = [2, 0, 0, 0, 0, 1];

fn node() -> Node {
    router(json!({"ports": {"west": {"mac": "02:00:00:00:00:01", "addresses": ["192.0.2.1/24"]}}}))
}

fn solicitation(target: &str, hops: u8) -> Vec<u8> {
    let packet = icmp6("fd00:1::2", "ff02::1:ff00:1", 135, 0, 0, &[&raw(target)[..], &[1, 1], &PEER_MAC].concat());
    patched(&framed(&with_hops(&packet, hops)), 0, &[0x33, 0x33, 0xff, 0, 0, 1])
}

#[test]
fn a_solicitation_is_answered_for_the_ports_own_addresses_only() {
    let mut node = node();
    for target in ["fd00:1::1", "fe80::ff:fe00:1"] {
        let answer = with_hops(
            &icmp6(target, "fd00:1::2", 136, 0, 0xe000_0000, &[&raw(target)[..], &[2, 1], &OWN].concat()),
            255,
        );
        let wanted = [&PEER_MAC[..], &OWN, &[0x86, 0xdd], &answer].concat();
        assert_eq!(node.0.receive(0, "west", &[solicitation(target, 255)]).unwrap(), [("west".into(), wanted)]);
    }
    assert_eq!(
        node.0.receive(0, "west", &[solicitation("fd00:2::1", 255), solicitation("fd00:1::1", 254)]).unwrap(),
        []
    );
    assert_eq!(node.counters()["drops"], json!({"asks-for-another-node": 1, "bad-neighbor-discovery": 1}));
}

fn arp(to: &[u8], operation: u8, (mac, ip): (&[u8], u8), (target_mac, target): (&[u8], u8)) -> Vec<u8> {
    [to, mac, &[8, 6, 0, 1, 8, 0, 6, 4, 0, operation], mac, &[192, 0, 2, ip], target_mac, &[192, 0, 2, target]].concat()
}

#[test]
fn address4_is_answered_for_only_where_the_node_would_ask_from_it() {
    let west = json!({"mac": "02:00:00:00:00:01", "addresses": ["192.0.2.1/28"]});
    let mut node = router(json!({"node": {"address4": "192.0.2.99"}, "ports": {"west": west}}));
    let mut answer =
        |asker| node.0.receive(0, "west", &[arp(&[0xff; 6], 1, (&PEER_MAC, asker), (&[0; 6], 99))]).unwrap();
    assert_eq!(answer(77), [("west".into(), arp(&PEER_MAC, 2, (&OWN, 99), (&PEER_MAC, 77)))]);
    assert_eq!(answer(2), []);
}

#[test]
fn an_arp_request_is_answered() {
    let sent = node().0.receive(0, "west", &[arp(&[0xff; 6], 1, (&PEER_MAC, 2), (&[0; 6], 1))]).unwrap();
    assert_eq!(sent, [("west".into(), arp(&PEER_MAC, 2, (&OWN, 1), (&PEER_MAC, 2)))]);
}

#[test]
fn a_link_local_ping_is_answered_on_its_link() {
    let ping = |from, to, kind| icmp6(from, to, kind, 0, 1, b"hi");
    node().expect("west", &ping("fe80::9", "fe80::ff:fe00:1", 128), "west", &ping("fe80::ff:fe00:1", "fe80::9", 129));
}

#[test]
fn no_default_route_hides_the_link_local_address() {
    let ping = |from, to, kind| icmp6(from, to, kind, 0, 1, b"hi");
    let answer =
        icmp6("fe80::9", "fe80::ff:fe00:1", 136, 0, 0x6000_0000, &[&raw("fe80::9")[..], &[2, 1], &PEER_MAC].concat());
    for (key, way) in [("via", "blackhole"), ("via", "unreachable"), ("via", "fd00:2::2"), ("policy", "core")] {
        let west = json!({"mac": "02:00:00:00:00:01"});
        let mut node = router(json!({"ports": {"west": west}, "routes": [{"prefix": "::/0", key: way}]}));
        node.expect("west", &ping("fe80::9", "fe80::ff:fe00:1", 128), "west", &ping("fe80::ff:fe00:1", "fe80::9", 129));
        assert_eq!(node.send("west", &with_hops(&answer, 255)), []);
        assert_eq!(node.counters()["events"]["neighbor-discovery"], 1, "{way}");
    }
}
