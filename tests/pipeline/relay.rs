//! End.B6.Encaps.Relay.

use serde_json::json;

use crate::*;

pub const RELAY: &str = "5f00:0:3:b6::";

pub fn relay(settings: Value) -> Node {
    let sid =
        json!({"sid": format!("{RELAY}/64"), "behavior": "End.B6.Encaps.Relay", "policy": "core", "relay": settings});
    router(json!({"sids": [sid]}))
}

pub fn data(source: &str, len: usize) -> Vec<u8> {
    tunnel(source, &[RELAY, FAR], 0, &user(len))
}

/// An error about the tunnel packet `sent`, of which it quotes `len` bytes.
fn about(sent: &[u8], len: usize, kind: u8, word: u32) -> Vec<u8> {
    icmp6(REPORTER, &source(sent), kind, 0, word, quoted(&sent[..len.min(sent.len())]))
}

fn relayed(kind: u8, code: u8, word: u32, body: &[u8]) -> Vec<u8> {
    hop(&icmp6(ME, HEADEND, kind, code, word, body))
}

#[test]
fn two_workers_share_one_arg_and_either_relays() {
    let mut node = relay(json!({}));
    let [first, second] = [0, 1].map(|worker| node.send_on(worker, "west", &data(HEADEND, 64)));
    assert_eq!((&first, node.counters()["mappings"].as_u64()), (&second, Some(1)));

    let (_, sent) = node.send_on(0, "west", &data("2001:db8::2", 64)).remove(0);
    let wanted = hop(&icmp6(ME, "2001:db8::2", 3, 0, 0, &sent[80..]));
    assert_eq!(node.send_on(1, "east", &about(&sent, 1232, 3, 0)), [("west".to_owned(), wanted)]);
}

#[test]
fn errors_are_put_in_the_headends_terms() {
    let mut node = relay(json!({}));
    let sent = node.pass("west", &data(HEADEND, 1300));
    let rest = &sent[80..1232];
    node.expect("east", &about(&sent, 1232, 2, 1440), "west", &relayed(2, 0, 1360, rest));
    node.expect("east", &about(&sent, 1232, 2, 1280), "west", &relayed(2, 0, 1280, rest));
    node.expect("east", &about(&sent, 1232, 4, 83), "west", &relayed(4, 0, 3, rest));
    node.expect("east", &about(&sent, 1232, 4, 79), "west", &relayed(1, 3, 0, rest));
}

#[test]
fn a_quote_of_any_length_is_relayed() {
    let mut node = relay(json!({"burst": 1000}));
    let sent = node.pass("west", &data(HEADEND, 64));
    for len in 0..=sent.len() {
        let quote = if len < 120 { ip6(HEADEND, RELAY, NO_NEXT, &[]) } else { sent[80..len].to_vec() };
        node.expect("east", &about(&sent, len, 2, 1400), "west", &relayed(2, 0, 1320, &quote));
    }
}

#[test]
fn the_reporter_is_named_within_1280_bytes() {
    let mut node = relay(json!({"node_id": true}));
    let sent = node.pass("west", &data(HEADEND, 1300));
    let oversized = icmp6(REPORTER, &source(&sent), 3, 0, 0, &sent[..1400]);
    node.expect("east", &oversized, "west", &relayed(3, 0, 150 << 24, &with_node_id(&sent[80..1280], 8, REPORTER)));
}

#[test]
fn verbatim_changes_only_the_header() {
    let mut node = relay(json!({"quote": "verbatim", "node_id": true}));
    let sent = node.pass("west", &data(HEADEND, 64));
    node.expect("east", &about(&sent, 1232, 3, 0), "west", &relayed(3, 0, 0, &sent));
    node.expect_drop("east", &about(&patched(&sent, 103, &[9]), 1232, 3, 0), "relay-wrong-quote");
}

#[test]
fn what_is_not_relayed() {
    let mut node = relay(json!({"messages": ["time-exceeded", "rocev2-cnp"]}));
    let sent = node.pass("west", &data(HEADEND, 64));
    let (back, good) = (source(&sent), about(&sent, 1232, 3, 0));
    node.expect_drop("east", &icmp6(REPORTER, "5f00:0:3:b6::1", 128, 0, 0, &[]), "relay-unknown-arg");
    node.expect_drop("east", &patched(&good, 60, &[0xee]), "bad-checksum");
    node.expect_drop("east", &with_hops(&good, 1), "hop-limit-exceeded");
    node.expect_drop("east", &about(&sent, 1232, 1, 0), "relay-not-selected");
    node.expect_drop("east", &icmp6(REPORTER, &back, 3, 0, 0, &udp6(HEADEND, FAR, 200)), "relay-wrong-quote");
    node.expect_drop("east", &tunnel(REPORTER, &[&back, FAR], 0, &user(64)), "segments-left");
    node.expect_drop("east", &patched(&patched(&cnp(REPORTER, &back), 46, &[0, 0]), 60, &[1]), "bad-checksum");
    node.expect("east", &cnp(REPORTER, &back), "west", &hop(&cnp(ME, HEADEND)));
}

#[test]
fn only_destination_options_travel_on() {
    let mut node = relay(json!({"messages": ["udp/7"]}));
    let back = source(&node.pass("west", &data(HEADEND, 64)));
    let options = |next, mark| vec![next, 0, 0x1e, 4, mark, 0, 0, 0];
    let headers = [options(OPTIONS, 1), options(ROUTING, 2), srh(&[&back], 0, OPTIONS), options(UDP, 3)].concat();
    let received = ip6(REPORTER, &back, HOP_BY_HOP, &[headers, udp(REPORTER, &back, [1, 7], b"slow")].concat());
    let wanted =
        ip6(ME, HEADEND, OPTIONS, &[options(OPTIONS, 2), options(UDP, 3), udp(ME, HEADEND, [1, 7], b"slow")].concat());
    node.expect("east", &with_hops(&received, 200), "west", &wanted);
}

#[test]
fn the_whole_sid_has_a_rate_limit() {
    let mut node = relay(json!({"total_rate": 10, "burst": 4}));
    let sent: Vec<_> = (1..10).map(|n| node.pass("west", &data(&format!("2001:db8:1::{n}"), 64))).collect();
    assert_eq!(sent.iter().flat_map(|sent| node.send("east", &about(sent, 1232, 3, 0))).count(), 4);
}

#[test]
fn a_full_table_recovers() {
    let mut node = relay(json!({"max_entries": 1, "idle_timeout": "1m"}));
    let first = node.pass("west", &data(HEADEND, 64));
    assert_eq!(source(&node.pass("west", &data("2001:db8::2", 64))), ME);
    node.wait(66);
    assert_ne!(source(&node.pass("west", &data("2001:db8::2", 64))), ME);
    node.expect_drop("east", &about(&first, 1232, 3, 0), "relay-unknown-arg");
}

#[test]
fn a_packet_that_is_refused_makes_no_entry() {
    let (mut node, big) = (relay(json!({})), data(HEADEND, 1400));
    node.expect("west", &big, "west", &icmp6(ME, HEADEND, 2, 0, 1420, quoted(&big)));
    assert_eq!(node.counters()["mappings"], 0);
}
