//! Compressed SIDs, and policies with several lists.

use proptest::prelude::*;
use serde_json::json;

use crate::{vpn::*, *};

fn replacing(flavors: &[&str]) -> Node {
    router(json!({"sids": [{"sid": "5f00:0:3:1::/64", "behavior": "End", "flavors": flavors}]}))
}

/// To `destination`, with the SRH of `segments`.
fn at(destination: &str, segments: &[&str], left: usize) -> Vec<u8> {
    ip6(HEADEND, destination, ROUTING, &[srh(segments, left, IPV4), user(64)].concat())
}

#[test]
fn replace_csid_by_its_pseudocode() {
    let (mut node, list) = (replacing(&["replace-csid"]), ["5f00:0:3:1::", "0:0:7:1:3:1:4:1", FAR]);
    // R17-R20: on to the last position of the next container.
    node.expect("west", &at("5f00:0:3:1::", &list, 2), "east", &hop(&at("5f00:0:4:1::3", &list, 1)));
    // R05: one position down.
    node.expect("west", &at("5f00:0:3:1::2", &list, 1), "east", &hop(&at("5f00:0:7:1::1", &list, 1)));
    // R06-R11: a CSID of 0, and so the next entry in full.
    node.expect("west", &at("5f00:0:3:1::1", &list, 1), "east", &hop(&at(FAR, &list, 0)));
    // R03: an index, but no container.
    let broken = at("5f00:0:3:1::1", &list, 3);
    node.expect("west", &broken, "west", &icmp6(ME, HEADEND, 4, 0, 43, &broken));
}

#[test]
fn replace_csid_pops_and_decapsulates_only_at_the_last_csid() {
    let (mut node, list) = (replacing(&["replace-csid", "psp", "usd"]), ["0:0:7:1:3:1:4:1"]);
    node.expect("west", &at("5f00:0:3:1::2", &list, 0), "east", &hop(&wrapped(HEADEND, "5f00:0:7:1::1", &user(64))));
    let longer = ["8:1:7:1:3:1:4:1"];
    node.expect("west", &at("5f00:0:3:1::2", &longer, 0), "east", &hop(&at("5f00:0:7:1::1", &longer, 0)));
    let inner = udp6(HEADEND, FAR, 64);
    node.expect(
        "west",
        &ip6(HEADEND, "5f00:0:3:1::1", ROUTING, &[srh(&list, 0, IPV6), inner.clone()].concat()),
        "east",
        &hop(&inner),
    );
}

#[test]
fn next_csid_at_a_binding_sid_and_before_a_service_sid() {
    let mut node = edge(json!({"sids": [
        {"sid": "5f00:0:b6:1::/64", "behavior": "uB6.Encaps", "policy": "core"},
        {"sid": "5f00:0:8::/48", "behavior": "uN"},
        {"sid": "5f00:0:d4::/48", "behavior": "uDT4", "vrf": "red"},
    ]}));
    let to = |destination| wrapped(HEADEND, destination, &udp4(REMOTE[0], CE[0], 64));
    node.expect("west", &to("5f00:0:b6:1:6:1:7:1"), "east", &tunnel(ME, &CORE, 0, &hop(&to("5f00:0:6:1:7:1::"))));
    node.expect("west", &to("5f00:0:8:d4::"), "red", &hop(&udp4(REMOTE[0], CE[0], 64)));
}

#[test]
fn errors_about_a_compressed_policy_reach_the_customer() {
    let segments = ["5f00:0:4::", "5f00:0:5::", "5f00:0:6::"];
    // Further on, the destination has changed, and there is no SRH or no longer one.
    for (flavor, later) in [("next-csid", "5f00:0:5:6::"), ("replace-csid", "5f00:0:6::2")] {
        let mut node = edge(json!({
            "policies": {"short": {"segments": segments, "compress": flavor, "reduced": true}},
            "routes": [{"prefix": "203.0.113.0/25", "vrf": "blue", "policy": "short"}],
        }));
        let inner = payload(&node.pass("blue", &user(64))).1.to_vec();
        let error = icmp6(REPORTER, ME, 2, 0, 1400, &wrapped(ME, later, &inner));
        node.expect("east", &error, "blue", &icmp4("198.51.100.1", CE[0], 3, 4, 1360, &inner));
    }
}

#[test]
fn lists_share_flows_by_weight() {
    let lists = json!([{"segments": [CORE[0]], "weight": 3}, {"segments": [CORE[1], FAR]}]);
    let mut node =
        router(json!({"policies": {"two": {"lists": lists}}, "routes": [{"prefix": "fd20::/64", "policy": "two"}]}));
    let mut firsts = || {
        (0..2000)
            .map(|n| destination(&node.pass("west", &with_label(&udp6(HEADEND, REMOTE[1], 64), n))))
            .collect::<Vec<_>>()
    };
    let chosen = firsts();
    assert!(chosen == firsts() && (1420..1580).contains(&chosen.iter().filter(|first| *first == CORE[0]).count()));
}

proptest! {
    #![proptest_config(seeded(200))]

    /// Each SID is an End.X, so the packet comes out after every one, and is counted there.
    #[test]
    fn a_compressed_list_visits_the_sids_it_was_packed_from(
        stretches in prop::collection::vec(prop::collection::vec(1..9u16, 2..12), 1..4),
        flavor in prop::sample::select(vec!["next-csid", "replace-csid"]),
        [wide, long_block, reduced, psp]: [bool; 4],
    ) {
        let (block_bits, bits) = (if long_block { 48 } else { 32 }, if wide { 32 } else { 16 });
        let sid = |block: usize, csid: u16| {
            let address = std::net::Ipv6Addr::from((0x5f00_00a0 + block as u128) << 96 | u128::from(csid) << (128 - block_bits - bits));
            format!("{address}/{}", block_bits + bits)
        };
        let mut path: Vec<_> = stretches.iter().enumerate().flat_map(|(block, csids)| csids.iter().map(move |csid| sid(block, *csid))).collect();
        path.push(FAR.into());
        let flavors = if psp { vec![flavor, "psp"] } else { vec![flavor] };
        let endpoint = |sid| json!({"sid": sid, "behavior": "End.X", "via": "fd00:2::2", "flavors": flavors, "block_bits": block_bits});
        let mut core = router(json!({"sids": (0..24).map(|n| endpoint(sid(n / 8, n as u16 % 8 + 1))).collect::<Vec<_>>()}));
        let segments: Vec<_> = path.iter().map(|sid| sid.split('/').next()).collect();
        let policy = json!({"segments": segments, "compress": flavor, "block_bits": block_bits, "csid_bits": bits, "reduced": reduced});
        let mut packet = router(json!({"policies": {"p": policy}, "routes": [{"prefix": "0.0.0.0/0", "policy": "p"}]})).pass("west", &user(64));

        for expected in &path[..path.len() - 1] {
            let before = core.counters()["sids"][expected]["packets"].as_u64().unwrap();
            packet = core.pass("west", &packet);
            prop_assert_eq!(&core.counters()["sids"][expected]["packets"], before + 1);
        }
        prop_assert_eq!((destination(&packet), packet[6] == ROUTING), (FAR.to_owned(), !psp));
    }
}
