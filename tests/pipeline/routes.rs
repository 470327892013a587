//! Discard routes, distances, and next hops that are written with their port or are in another VRF.

use serde_json::json;

use crate::*;

#[test]
fn discard_routes_have_their_own_drops_and_only_unreachable_answers() {
    let mut node = router(
        json!({"routes": [{"prefix": "5f00:1::/32", "via": "blackhole"}, {"prefix": "5f00:2::/32", "via": "Unreachable"}]}),
    );
    node.expect_drop("west", &with_hops(&udp6(HEADEND, "5f00:1::1", 64), 1), "blackhole");
    let packet = udp6(HEADEND, "5f00:2::1", 64);
    node.expect("west", &packet, "west", &icmp6(ME, HEADEND, 1, 0, 0, &packet));
    assert_eq!(node.counter("drops", "unreachable"), 1);
}

#[test]
fn a_route_gives_way_to_the_next_distance_and_then_to_its_cover_but_a_tunnel_never_leaves_bare() {
    let mut node = router(json!({
        "ports": {"shut": {"addresses": ["fd00:3::1/64"], "enabled": false}},
        "policies": {"dead": {"segments": ["3fff::1"]}, "half": {"lists": [{"segments": ["3fff::1"]}, {"segments": CORE}]}},
        "routes": [
            {"prefix": "0.0.0.0/0", "via": "fd00:2::2"},
            {"prefix": "10.1.0.0/16", "via": "fd00:3::2"}, {"prefix": "10.1.0.0/16", "via": "fd00:1::2", "distance": 2},
            {"prefix": "10.1.1.0/24", "via": "fd00:3::2"},
            {"prefix": "10.2.0.0/16", "via": "fd00:3::2"},
            {"prefix": "10.3.0.0/16", "policy": "dead"}, {"prefix": "10.3.0.0/16", "via": "fd00:1::2", "distance": 2},
            {"prefix": "10.4.0.0/16", "policy": "dead"},
            {"prefix": "10.5.0.0/16", "via": "fd00:3::2"}, {"prefix": "10.5.0.0/16", "policy": "half", "distance": 2},
            {"prefix": "3ffe::/16", "via": "fd00:3::2"},
        ],
    }));
    let to = |n: usize, host| udp4(&format!("198.51.100.{n}"), host, 64);
    for (host, port) in [("10.1.0.1", "west"), ("10.1.1.1", "west"), ("10.2.0.1", "east"), ("10.3.0.1", "west")] {
        node.expect("west", &to(1, host), port, &hop(&to(1, host)));
    }
    assert!(node.send("west", &to(1, "10.4.0.1")).iter().all(|(_, sent)| payload(sent).0 == ICMP4));
    assert_eq!(node.counter("drops", "no-route"), 1);
    (1..40)
        .for_each(|n| node.expect("west", &to(n, "10.5.0.1"), "east", &tunnel(ME, &CORE, 0, &hop(&to(n, "10.5.0.1")))));
    node.expect_drop("west", &udp6(HEADEND, "3ffe::1", 64), "link-down");
    node.expect_drop("shut", &to(1, "10.2.0.1"), "port-shut");
}

#[test]
fn next_hops_may_name_their_ports_and_their_vrf() {
    let mut node = router(json!({
        "vrfs": {"red": {"table": 100}},
        "ports": {"red": {"vrf": "red", "addresses": ["192.0.2.1/24"]}},
        "routes": [{"prefix": "3fff::/20", "via": ["fe80::1%west", "fe80::1%east"]}, {"prefix": "10.0.0.0/8", "via": "192.0.2.2", "via_vrf": "red"}],
    }));
    let ports: std::collections::BTreeSet<_> =
        (1..40).map(|n| node.send("west", &udp6(HEADEND, &format!("3fff::{n}"), 64)).remove(0).0).collect();
    assert_eq!(Vec::from_iter(ports), ["east", "west"]);
    let packet = udp4("198.51.100.1", "10.0.0.1", 64);
    node.expect("west", &packet, "red", &hop(&packet));
}

#[test]
fn a_route_in_a_locator_of_any_length_is_not_used() {
    for locator in ["3e00::/7", "3fff::/16"] {
        let mut node =
            router(json!({"node": {"locators": [locator]}, "routes": [{"prefix": "3fff:1::/32", "via": "fd00:2::2"}]}));
        let packet = udp6(HEADEND, "3fff:1::1", 64);
        node.expect("west", &packet, "west", &icmp6(ME, HEADEND, 1, 0, 0, &packet));
    }
}
