//! Transit, End and the plain binding SID.

use std::collections::HashSet;

use serde_json::json;

use crate::*;

const END: &str = "5f00:0:3::1";
const BINDING: &str = "5f00:0:3::b6";

fn endpoint(flavors: &[&str]) -> Node {
    router(json!({
        "node": {"locators": ["5f00:0:3::/48"]},
        "ports": {"east": {"mtu": 1400}},
        "sids": [
            {"sid": END, "behavior": "End", "flavors": flavors},
            {"sid": BINDING, "behavior": "End.B6.Encaps", "policy": "core"},
        ],
    }))
}

#[test]
fn transit_and_its_errors() {
    let (mut node, packet) = (endpoint(&[]), udp6(HEADEND, FAR, 1400));
    node.expect("west", &packet, "east", &hop(&packet));
    for (packet, kind, word) in
        [(with_hops(&packet, 1), 3, 0), (udp6(HEADEND, "3fff::1", 64), 1, 0), (udp6(HEADEND, FAR, 1401), 2, 1400)]
    {
        node.expect("west", &packet, "west", &icmp6(ME, HEADEND, kind, 0, word, quoted(&packet)));
    }
}

#[test]
fn silent_drops_have_their_names() {
    let mut node = endpoint(&[]);
    node.expect_drop("west", &udp6("fe80::1", FAR, 64), "unroutable-source");
    node.expect_drop("west", &udp6(HEADEND, "ff02::1", 64), "unroutable-destination");
    node.expect_drop("west", &tunnel(HEADEND, &[END, "ff05::1"], 0, &user(64)), "unroutable-destination");
    node.expect_drop("west", &udp6(HEADEND, FAR, 100)[..99], "truncated");
    node.expect_drop("west", &with_hops(&icmp6(HEADEND, FAR, 1, 0, 0, &[]), 1), "hop-limit-exceeded");
    node.expect_drop("west", &cnp(HEADEND, END), "cnp-for-this-node");
}

#[test]
fn ecmp_keeps_flows_together_and_uses_every_member() {
    let mut node = router(json!({"routes": [{"prefix": "3fff::/20", "via": ["fd00:1::2", "fd00:2::2"]}]}));
    let mut ports = || {
        (1..200)
            .map(|label| node.send("west", &with_label(&udp6(HEADEND, "3fff::1", 64), label)).remove(0).0)
            .collect::<Vec<_>>()
    };
    let first = ports();
    assert_eq!(first, ports());
    assert!((70..130).contains(&first.iter().filter(|port| *port == "east").count()));
}

#[test]
fn packet_too_big_has_a_rate_limit_of_its_own() {
    let mut node = router(json!({"icmp": {"rate": 1, "burst": 3}}));
    let mut answered = |packet: Vec<u8>| (0..10).filter(|_| !node.send("west", &packet).is_empty()).count();
    assert_eq!([answered(with_hops(&udp6(HEADEND, FAR, 64), 1)), answered(udp6(HEADEND, FAR, 1501))], [3, 3]);
    assert_eq!(node.counter("events", "error-rate-limited"), 14);
}

#[test]
fn the_flavors_of_end() {
    let (path, inner) = ([END, FAR], udp6(HEADEND, FAR, 64));
    let packet = tunnel(HEADEND, &path, 0, &inner);
    endpoint(&[]).expect("west", &packet, "east", &hop(&tunnel(HEADEND, &path, 1, &inner)));
    endpoint(&["psp"]).expect("west", &packet, "east", &hop(&wrapped(HEADEND, FAR, &inner)));
    let last = tunnel(HEADEND, &[END], 0, &inner);
    endpoint(&["usd"]).expect("west", &last, "east", &hop(&inner));
    endpoint(&["usp"]).expect("west", &last, "west", &icmp6(END, HEADEND, 4, 4, 64, &last));
}

#[test]
fn an_error_after_several_local_sids_quotes_what_was_received() {
    let packet = tunnel(HEADEND, &[END, END, BINDING, FAR], 0, &user(1250));
    endpoint(&["psp"]).expect("west", &packet, "west", &icmp6(ME, HEADEND, 2, 0, 1320, quoted(&packet)));
}

#[test]
fn a_packet_comes_back_a_bounded_number_of_times() {
    endpoint(&[]).expect_drop("west", &tunnel(HEADEND, &[END; 20], 0, &user(64)), "local-loop");
}

#[test]
fn the_action_bits_of_an_unknown_option_apply_at_a_sid() {
    let with_option = |kind, at| {
        let rest = [&[ROUTING, 0, kind, 4, 0, 0, 0, 0][..], &srh(&[END, FAR], 1 - at, IPV4), &user(64)].concat();
        ip6(HEADEND, [END, FAR][at], OPTIONS, &rest)
    };
    let mut node = endpoint(&[]);
    node.expect("west", &with_option(0x1e, 0), "east", &hop(&with_option(0x1e, 1)));
    node.expect_drop("west", &with_option(0x5e, 0), "unknown-option");
    node.expect("west", &with_option(0x9e, 0), "west", &icmp6(ME, HEADEND, 4, 2, 42, &with_option(0x9e, 0)));
}

#[test]
fn sids_and_addresses_answer_unless_told_not_to() {
    let mut node = endpoint(&[]);
    for target in [END, ME, "fd00:2::1"] {
        let probe = udp6(HEADEND, target, 64);
        node.expect(
            "west",
            &icmp6(HEADEND, target, 128, 0, 7, b"hi"),
            "west",
            &icmp6(target, HEADEND, 129, 0, 7, b"hi"),
        );
        node.expect("west", &probe, "west", &icmp6(target, HEADEND, 1, 4, 0, &probe));
    }
    router(json!({"icmp": {"answer": false}})).expect_drop("west", &udp6(HEADEND, ME, 64), "answers-off");
}

#[test]
fn a_binding_sid_gives_flows_their_own_labels() {
    let (mut node, inner) = (endpoint(&[]), hop(&tunnel(HEADEND, &[BINDING, FAR], 1, &user(64))));
    let packet = with_class(&tunnel(HEADEND, &[BINDING, FAR], 0, &user(64)), 0xb9);
    node.expect("west", &packet, "east", &with_class(&tunnel(ME, &CORE, 0, &with_class(&inner, 0xb9)), 0xb9));
    let labels: HashSet<_> = (0..500).map(|n| label(&node.pass("west", &with_label(&packet, n)))).collect();
    assert!(labels.len() > 495 && !labels.contains(&0));
}

#[test]
fn a_tunnel_encapsulation_limit_counts_down() {
    let limit = |limit: u8, next| [next, 0, 4, 1, limit, 1, 1, 0];
    let limited = |n, at: usize| {
        ip6(
            HEADEND,
            [BINDING, FAR][at],
            OPTIONS,
            &[&limit(n, ROUTING)[..], &srh(&[BINDING, FAR], 1 - at, NO_NEXT)].concat(),
        )
    };
    let outer =
        ip6(ME, CORE[0], OPTIONS, &[&limit(2, ROUTING)[..], &srh(&CORE, 1, IPV6), &hop(&limited(3, 1))].concat());
    endpoint(&[]).expect("west", &limited(3, 0), "east", &outer);
    endpoint(&[]).expect("west", &limited(0, 0), "west", &icmp6(ME, HEADEND, 4, 0, 44, &limited(0, 0)));
}

#[test]
fn a_port_outside_the_domain_keeps_its_addresses_out() {
    let mut node = router(json!({
        "node": {"blocks": ["5f00:0:6::/48"]},
        "ports": {"west": {"outside": true}},
        "sids": [{"sid": END, "behavior": "End"}, {"sid": "5f00:0:3:b6::/64", "behavior": "End.B6.Encaps.Relay", "policy": "core"}],
    }));
    for (from, to) in
        [(HEADEND, FAR), (FAR, CORE[0]), (HEADEND, END), (HEADEND, "5f00:0:3:b6::7"), (HEADEND, ME), (ME, CORE[0])]
    {
        node.expect_drop("west", &udp6(from, to, 64), "outside-sr-domain");
    }
    for (port, to) in [("west", CORE[0]), ("east", FAR)] {
        node.expect(port, &udp6(HEADEND, to, 64), "east", &hop(&udp6(HEADEND, to, 64)));
    }
}

#[test]
fn an_error_behind_too_many_headers_gets_no_error() {
    let options = |next| [next, 0, 1, 4, 0, 0, 0, 0];
    let error = icmp6(HEADEND, FAR, 1, 0, 0, &[]);
    let payload = [&options(OPTIONS).repeat(16), &options(ICMP6)[..], &error[40..]].concat();
    endpoint(&[]).expect_drop("west", &with_hops(&ip6(HEADEND, FAR, OPTIONS, &payload), 1), "hop-limit-exceeded");
}

#[test]
fn usp_and_psp_remove_each_srh_that_they_finish() {
    let sid = |n: u8, flavor| json!({"sid": format!("5f00:0:3::{n}"), "behavior": "End", "flavors": [flavor]});
    let mut node = router(json!({"sids": [sid(1, "usp"), sid(2, "psp"), sid(3, "psp")]}));
    let repaired = |path: &[&str], left, own: &str| {
        ip6(
            HEADEND,
            path[path.len() - 1 - left],
            ROUTING,
            &[srh(path, left, ROUTING), srh(&[own, FAR], 1, IPV4), user(64)].concat(),
        )
    };
    let (usp, psp) =
        (repaired(&["5f00:0:3::1"], 0, "5f00:0:3::1"), repaired(&["5f00:0:3::2", "5f00:0:3::3"], 1, "5f00:0:3::3"));
    node.expect("west", &usp, "east", &hop(&tunnel(HEADEND, &["5f00:0:3::1", FAR], 1, &user(64))));
    node.expect("west", &psp, "east", &hop(&hop(&wrapped(HEADEND, FAR, &user(64)))));
    let expired = with_hops(&psp, 2);
    node.expect("west", &expired, "west", &icmp6(ME, HEADEND, 3, 0, 0, &expired));
}

#[test]
fn tunnels_without_a_flow_label_are_spread_by_the_flow_inside() {
    let mut node = router(json!({"routes": [{"prefix": FAR, "via": ["fd00:1::2", "fd00:2::2"]}]}));
    type Shape = fn(&[u8]) -> Vec<u8>;
    let shapes: [Shape; 3] = [
        |inner| tunnel(HEADEND, &[FAR], 0, inner),
        |inner| wrapped(HEADEND, FAR, &wrapped(HEADEND, FAR, inner)),
        |inner| ip6(HEADEND, FAR, ETHERNET, &framed(inner)),
    ];
    for shape in shapes {
        let packets = (0..200).map(|n| shape(&udp4(&format!("10.0.0.{n}"), "10.9.0.1", 64)));
        let east = packets.filter(|packet| node.send("west", packet)[0].0 == "east").count();
        assert!((70..130).contains(&east), "{east}");
    }
}
