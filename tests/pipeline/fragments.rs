//! Fragmentation and reassembly.

use serde_json::json;

use crate::{vpn::*, *};

fn inner() -> Vec<u8> {
    udp6(REMOTE[1], CE[1], 96)
}

fn piece(id: u16, range: std::ops::Range<usize>) -> Vec<u8> {
    let offset = (range.start as u16 | u16::from(range.end < 96)).to_be_bytes();
    ip6(HEADEND, RED, FRAGMENT, &[&[IPV6, 0], &offset, &[0, 0], &id.to_be_bytes(), &inner()[range]].concat())
}

#[test]
fn pieces_in_any_order_and_on_any_worker_make_the_packet() {
    let mut node = edge(json!({}));
    assert_eq!([node.send_on(0, "west", &piece(1, 64..96)), node.send_on(1, "east", &piece(1, 0..32))], [[], []]);
    node.expect_drop("west", &piece(1, 0..32), "bad-fragment");
    node.expect("west", &piece(1, 32..64), "red", &hop(&inner()));
}

#[test]
fn an_overlap_spoils_the_whole_packet() {
    let mut node = edge(json!({}));
    for range in [0..32, 24..64, 32..64, 64..96, 0..32] {
        assert_eq!(node.send("west", &piece(1, range)), []);
    }
    assert_eq!(node.counter("drops", "bad-fragment"), 5);
}

#[test]
fn waiting_is_bounded_in_number_and_time() {
    let mut node = edge(json!({}));
    (0..1500).for_each(|id| assert_eq!(node.send("west", &piece(id, 0..32)), []));
    node.expect("west", &piece(1499, 32..96), "red", &hop(&inner()));
    node.wait(60);
    assert_eq!([node.counter("drops", "reassembly-full"), node.counter("drops", "reassembly-timeout")], [476, 1023]);
}

#[test]
fn a_flood_of_pieces_pushes_out_only_its_own() {
    let mut node = edge(json!({"sids": [{"sid": "5f00:0:3::f", "behavior": "End.DT6", "vrf": "blue"}]}));
    node.send("west", &piece(1, 0..32));
    (0..3000).for_each(|id| assert_eq!(node.send("west", &patched(&piece(id, 0..32), 24, &raw("5f00:0:3::f"))), []));
    node.expect("west", &piece(1, 32..96), "red", &hop(&inner()));
}

#[test]
fn a_reported_mtu_is_remembered_for_ten_minutes_and_only_for_what_cannot_be_refused() {
    let (mut node, small) = (edge(from_sid()), udp6(CE[1], REMOTE[1], 1280));
    let sent = node.pass("red", &small);
    node.send("east", &icmp6(REPORTER, RED, 2, 0, 1300, quoted(&sent)));
    let mut sizes = |packet: &[u8]| node.send("red", packet).iter().map(|(_, piece)| piece.len()).collect::<Vec<_>>();
    assert_eq!(
        [sizes(&small), sizes(&without_df(&user(1400))), sizes(&user(1400))],
        [vec![1296, 176], vec![1300, 280], vec![1480]]
    );
    assert_eq!(node.send("red", &small)[1].1[40..45], [ROUTING, 0, 4, 1, 4], "an encapsulation limit of 4");
    node.wait(600);
    assert_eq!(node.pass("red", &small), sent);
}

#[test]
fn later_ipv4_fragments_repeat_only_the_copied_options() {
    let mut node = edge(json!({"ports": {"thin": {"vrf": "red", "mtu": 100, "addresses": ["10.0.0.1/8"]}}}));
    let options = [7, 3, 4, 1, 0x94, 4, 0, 0];
    let packet = without_df(&edited4(&ip4(CE[0], "10.0.0.2", 253, &[&options[..], &filler(100)].concat()), 0, &[0x47]));
    let sent = node.send("red", &packet);
    assert_eq!([&sent[0].1[20..], &sent[1].1[20..]], [&packet[20..100], &[&options[4..], &packet[100..]].concat()]);
    assert_eq!([&sent[0].1[6..8], &sent[1].1[6..8]], [[0x20, 0], [0, 9]]);
}

#[test]
fn a_policy_that_starts_at_a_local_sid_knows_its_mtu() {
    let mut node = router(json!({
        "policies": {"own": {"segments": ["5f00:0:3::e", FAR]}},
        "routes": [{"prefix": "203.0.113.0/24", "policy": "own"}],
        "sids": [{"sid": "5f00:0:3::e", "behavior": "End.X", "via": "fd00:2::2"}],
    }));
    let sent = node.send("west", &without_df(&user(1500)));
    assert_eq!(sent.iter().map(|(_, piece)| piece.len()).collect::<Vec<_>>(), [1500, 180]);
}

#[test]
fn a_ping_in_pieces_is_answered_at_any_address_or_sid() {
    let mut node = router(json!({"sids": [{"sid": "5f00:0:3::1", "behavior": "End"}]}));
    for here in [ME, "fd00:1::1", "5f00:0:3::1"] {
        let request = icmp6(HEADEND, here, 128, 0, 1, &filler(56));
        let piece = |offset: u8, data: &[u8]| {
            ip6(HEADEND, here, FRAGMENT, &[&[ICMP6, 0, 0, offset, 0, 0, 0, 1][..], data].concat())
        };
        assert_eq!(node.send("west", &piece(32, &request[72..])), []);
        node.expect("west", &piece(1, &request[40..72]), "west", &icmp6(here, HEADEND, 129, 0, 1, &filler(56)));
    }
}

#[test]
fn pieces_of_two_vrfs_never_make_one_packet() {
    let (mut node, here) = (edge(json!({})), "198.51.100.1");
    let request = icmp4(CE[0], here, 8, 0, 1, &filler(56));
    let piece = |flags: [u8; 2], data| edited4(&ip4(CE[0], here, ICMP4, data), 6, &flags);
    let (first, last) = (piece([0x20, 0], &request[20..52]), piece([0, 4], &request[52..]));
    assert_eq!([node.send("red", &first), node.send("blue", &last)], [[], []]);
    node.expect("red", &last, "red", &icmp4(here, CE[0], 0, 0, 1, &filler(56)));
}
