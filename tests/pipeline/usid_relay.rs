//! The relay with a csid flavor, and return addresses outside its SID.

use serde_json::json;

use crate::{vpn::*, *};

/// Node `n`'s relay e0b6, into a tunnel to `onward`.
fn relay(n: u8, flavors: &[&str], onward: &str) -> Node {
    router(json!({
        "node": {"address": format!("2001:db8::{n}")},
        "policies": {"inner": {"segments": [onward], "reduced": true}},
        "routes": [{"prefix": "5f00:0:3:f0b6::/64", "via": "fd00:1::2"}],
        "sids": [{
            "sid": format!("5f00:0:{n}:e0b6::/64"), "behavior": "End.B6.Encaps.Relay", "flavors": flavors, "policy": "inner",
            "relay": {"return_prefix": format!("5f00:0:{n}:f0b6::/64"), "arg_bits": 16},
        }],
    }))
}

#[test]
fn an_error_comes_back_through_nested_relays_to_the_customer() {
    let segments = ["5f00:0:3:e0b6::/64", "5f00:0:6:e000::"];
    let mut headend = edge(json!({
        "policies": {"short": {"segments": segments, "compress": "next-csid", "reduced": true, "source": HEADEND}},
        "routes": [{"prefix": "203.0.113.0/25", "vrf": "blue", "policy": "short"}],
    }));
    let (mut outer, mut inner) =
        (relay(3, &["next-csid"], "5f00:0:4:e0b6:6::"), relay(4, &["next-csid"], "5f00:0:5::"));
    let sent = headend.pass("blue", &user(64));
    assert_eq!((destination(&sent), sent[6]), ("5f00:0:3:e0b6:6:e000::".into(), IPV4));
    let once = outer.pass("west", &sent);
    assert_eq!((&once[8..16], &once[18..24]), (&raw("5f00:0:3:f0b6::")[..8], &[0; 6][..]));
    assert_eq!(destination(payload(&once).1), "5f00:0:6:e000::");
    let twice = inner.pass("west", &once);
    let error = outer.pass("east", &inner.pass("east", &icmp6("2001:db8::9", &source(&twice), 2, 0, 1400, &twice)));
    headend.expect("east", &error, "blue", &icmp4("198.51.100.1", CE[0], 3, 4, 1280, &hop(&user(64))));
}

#[test]
fn all_to_the_sid_is_data_and_all_to_the_return_prefix_is_not() {
    for (flavors, to, list) in [
        (&[][..], "5f00:0:3:e0b6::7", [FAR, FAR]),
        (&["replace-csid"], "5f00:0:3:e0b6::2", ["0:0:6:d:3:e0b6:4:1", FAR]),
    ] {
        let mut node = relay(3, flavors, CORE[0]);
        let data = ip6(HEADEND, to, ROUTING, &[srh(&list, 1, IPV4), user(64)].concat());
        assert!(source(&node.pass("west", &data)).starts_with("5f00:0:3:f0b6:"));
        node.expect_drop("west", &patched(&data, 24, &raw("5f00:0:3:f0b6::")), "relay-unknown-arg");
    }
}

#[test]
fn a_tunnel_whose_end_takes_no_payload_is_not_the_senders_fault() {
    let mut node = relay(3, &["next-csid"], CORE[0]);
    let sent = node.pass("west", &wrapped(HEADEND, "5f00:0:3:e0b6:6::", &user(64)));
    for (code, wanted) in [(4, [1, 3]), (0, [4, 0])] {
        assert_eq!(node.pass("east", &icmp6(REPORTER, &source(&sent), 4, code, 40, &sent))[40..42], wanted);
    }
}

#[test]
fn two_vpns_whose_functions_have_one_number_are_told_apart() {
    let policy = |segments: &[&str]| json!({"segments": segments, "compress": "next-csid", "reduced": true});
    let mut node = edge(json!({
        "policies": {"far": policy(&["5f00:0:2::", "5f00:0:4:e000::"]), "near": policy(&["5f00:0:2:e000::"])},
        "routes": [{"prefix": "203.0.113.0/25", "vrf": "red", "policy": "far"}, {"prefix": "203.0.113.0/25", "vrf": "blue", "policy": "near"}],
    }));
    let sent = node.pass("blue", &user(64));
    node.expect(
        "east",
        &icmp6(REPORTER, ME, 2, 0, 1400, &sent),
        "blue",
        &icmp4("198.51.100.1", CE[0], 3, 4, 1360, &sent[40..]),
    );
}
