//! The provider edge.

use serde_json::json;

use crate::*;

pub const RED: &str = "5f00:0:3::a";
const BLUE: &str = "5f00:0:3::b";
pub const CE: [&str; 2] = ["198.51.100.10", "fd10::10"];
pub const REMOTE: [&str; 2] = ["203.0.113.10", "fd20::10"];

/// Two VRFs with the same addresses, which share the policy `core`.
pub fn edge(mut more: Value) -> Node {
    for (vrf, sid) in [("red", RED), ("blue", BLUE)] {
        let config = json!({
            "ports": {vrf: {"vrf": vrf, "addresses": ["198.51.100.1/24", "fd10::1/64"]}},
            "routes": [{"prefix": "203.0.113.0/24", "vrf": vrf, "policy": "core"}, {"prefix": "fd20::/64", "vrf": vrf, "policy": "core"}],
            "sids": [{"sid": sid, "behavior": "End.DT46", "vrf": vrf}],
        });
        merge(&mut more, config);
    }
    router(more)
}

pub fn from_sid() -> Value {
    json!({"policies": {"core": {"source": "sid"}}})
}

fn error(sent: &[u8], kind: u8, word: u32) -> Vec<u8> {
    icmp6(REPORTER, &source(sent), kind, 0, word, quoted(sent))
}

#[test]
fn an_error_that_fits_two_vrfs_goes_to_neither() {
    let mut node = edge(json!({}));
    let sent = node.pass("red", &user(64));
    node.expect_drop("east", &error(&sent, 3, 0), "error-ambiguous");

    let mut node = edge(from_sid());
    let sent = node.pass("blue", &user(64));
    node.expect("east", &error(&sent, 3, 0), "blue", &icmp4("198.51.100.1", CE[0], 3, 1, 0, &hop(&user(64))));
}

#[test]
fn a_quote_that_cannot_be_trusted_is_dropped() {
    let mut node = edge(from_sid());
    let sent = node.pass("red", &user(64));
    node.expect_drop("east", &error(&sent[..99], 3, 0), "error-bad-quote");
    node.expect_drop("east", &error(&patched(&sent, 95, &[77]), 3, 0), "error-bad-quote");
    node.expect_drop("east", &error(&patched(&sent, 79, &[77]), 3, 0), "error-unmatched");
    let about_an_error = node.pass("red", &icmp4(CE[0], REMOTE[0], 3, 3, 0, &user(28)));
    node.expect_drop("east", &error(&about_an_error, 3, 0), "error-not-for-source");
}

#[test]
fn a_uniform_policy_shows_the_reporter_that_a_relay_named() {
    let mut node = edge(json!({"policies": {"core": {"source": "sid", "hop_limit": "uniform"}}}));
    let probe = udp6(CE[1], REMOTE[1], 64);
    let sent = node.pass("red", &probe);
    for (named, shown) in [("2001:db8::77", "2001:db8::77"), ("fe80::1", "fd10::1")] {
        let relayed = icmp6(REPORTER, RED, 3, 0, 18 << 24, &with_node_id(&sent, 8, named));
        node.expect("east", &relayed, "red", &icmp6(shown, CE[1], 3, 0, 0, &hop(&probe)));
    }
}

#[test]
fn a_cross_connect_is_the_most_specific_source_and_errors_come_from_sids() {
    let mut config = from_sid();
    merge(&mut config, json!({"sids": [{"sid": "5f00:0:3::4", "behavior": "End.DX4", "via": CE[0], "port": "red"}]}));
    let mut node = edge(config);
    assert_eq!([source(&node.pass("red", &user(64))), source(&node.pass("blue", &user(64)))], ["5f00:0:3::4", BLUE]);
    let early = tunnel(HEADEND, &[RED, FAR], 0, &user(64));
    node.expect("west", &early, "west", &icmp6(RED, HEADEND, 4, 0, 43, &early));
}

#[test]
fn nothing_from_a_vrf_reaches_a_sid_or_a_tunnel_source() {
    let mut node = edge(json!({}));
    for target in [BLUE, ME] {
        let packet = tunnel(CE[1], &[target], 0, &udp4(REMOTE[0], CE[0], 64));
        node.expect("red", &packet, "red", &icmp6("fd10::1", CE[1], 1, 0, 0, &packet));
    }
}

#[test]
fn ecn_follows_rfc_6040() {
    let (mut node, inner) = (edge(json!({})), udp4(REMOTE[0], CE[0], 64));
    for (arrived, leaves) in [(0, [0, 0, 0, 9]), (1, [1, 1, 1, 3]), (2, [2, 1, 2, 3]), (3, [3; 4])] {
        for (outer, leaves) in (0..).zip(leaves) {
            let packet = with_class(&wrapped(HEADEND, RED, &with_class(&inner, arrived)), outer);
            match leaves {
                9 => node.expect_drop("west", &packet, "ce-on-not-ect"),
                _ => node.expect("west", &packet, "red", &hop(&with_class(&inner, leaves))),
            }
        }
    }
}

#[test]
fn ipv4_is_checked_and_answered() {
    let mut node = edge(json!({}));
    node.expect_drop("red", &patched(&user(64), 5, &[9]), "bad-checksum");
    node.expect_drop("red", &udp4(CE[0], "198.51.100.255", 64), "unroutable-destination");
    node.expect_drop("red", &udp4("127.0.0.1", REMOTE[0], 64), "unroutable-source");
    node.expect_drop("red", &with_hops(&edited4(&user(64), 6, &[0, 8]), 1), "hop-limit-exceeded");
    let probe = udp4(CE[0], "198.51.100.1", 64);
    node.expect("red", &probe, "red", &icmp4("198.51.100.1", CE[0], 3, 3, 0, &probe));
    node.expect_drop("red", &patched(&probe, 40, &[0]), "bad-checksum");
    let ping = |from, to, kind| icmp4(from, to, kind, 0, 7, b"hi");
    node.expect("red", &ping(CE[0], "198.51.100.1", 8), "red", &ping("198.51.100.1", CE[0], 0));
}

#[test]
fn end_t_looks_the_next_segment_up_in_its_table() {
    let mut node = edge(json!({"sids": [{"sid": "5f00:0:3::7", "behavior": "End.T", "vrf": "blue"}]}));
    let at = |segment| tunnel(HEADEND, &["5f00:0:3::7", CE[1]], segment, &user(64));
    node.expect("west", &at(0), "blue", &hop(&at(1)));
}

#[test]
fn four_thousand_vrfs() {
    let sids: Vec<_> =
        (0..4000).map(|n| json!({"sid": format!("5f00:0:3::1:{n}"), "behavior": "End.DT4", "vrf": n})).collect();
    let mut node = router(json!({"sids": sids, "routes": [{"prefix": "0.0.0.0/0", "vrf": 3999, "policy": "core"}]}));
    node.expect(
        "west",
        &wrapped(HEADEND, "5f00:0:3::1:3999", &user(64)),
        "east",
        &tunnel(ME, &CORE, 0, &hop(&user(64))),
    );
    node.expect_drop("west", &wrapped(HEADEND, "5f00:0:3::1:3998", &user(64)), "no-route");
}

#[test]
fn a_link_local_source_in_a_tunnel_gets_no_answer_on_the_core_link() {
    for probe in [udp6("fe80::9", "fd10::1", 64), udp4("169.254.0.1", "198.51.100.1", 64)] {
        edge(json!({})).expect_drop("east", &wrapped(FAR, RED, &probe), "unroutable-source");
    }
}
