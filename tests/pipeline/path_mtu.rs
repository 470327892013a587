//! Path MTU discovery through a chain of nodes with nested relays and one small link.

use std::collections::VecDeque;

use proptest::prelude::*;
use serde_json::json;

use crate::{vpn::*, *};

#[derive(Clone, Debug)]
struct Tunnel {
    /// Segments at the transit node, which make the headers longer.
    detours: usize,
    reduced: bool,
    uniform: bool,
    verbatim: bool,
}

/// The headend, the relays, a transit node, and then the end of each tunnel, innermost first.
fn chain(tunnels: &[Tunnel], small_link: usize, mtu: usize) -> Vec<Node> {
    let (transit, last) = (tunnels.len(), 2 * tunnels.len());
    let node = |n: usize| {
        let link = |from| if from == small_link { mtu } else { 9000 };
        let towards = |other| json!({"prefix": format!("5f00:{other}::/32"), "via": if other < n { "fd00:1::2" } else { "fd00:2::2" }});
        let mut config = json!({
            "node": {"address": format!("5f00:{n}::a")},
            "ports": {
                "west": {"mtu": 9000, "addresses": ["fd00:1::1/64"]},
                "east": {"mtu": link(n), "addresses": ["fd00:2::1/64"]},
                "site": {"mtu": 9000, "vrf": "v", "addresses": if n == 0 { ["198.51.100.1/24", "fd10::1/64"] } else { ["203.0.113.1/24", "fd20::1/64"] }},
            },
            "routes": (0..=last).filter(|other| *other != n).map(towards).collect::<Vec<_>>(),
            "sids": [
                {"sid": format!("5f00:{n}::1"), "behavior": "End", "flavors": ["usd"]},
                {"sid": format!("5f00:{n}::d"), "behavior": "End.DT46", "vrf": "v"},
            ],
        });
        if let Some(tunnel) = tunnels.get(n) {
            let mut segments = vec![format!("5f00:{}::1", n + 1); tunnel.detours];
            segments.extend((n + 1 < transit).then(|| format!("5f00:{}:b6::", n + 1)));
            segments.push(format!("5f00:{}::{}", last - n, if n == 0 { "d" } else { "1" }));
            let hop_limit = if tunnel.uniform { json!("uniform") } else { json!(255) };
            merge(
                &mut config,
                json!({"policies": {"p": {"segments": segments, "reduced": tunnel.reduced, "hop_limit": hop_limit}}}),
            );
            let relay = json!({"quote": if tunnel.verbatim { "verbatim" } else { "unwrap" }});
            let routes =
                ["203.0.113.0/24", "fd20::/64"].map(|prefix| json!({"prefix": prefix, "vrf": "v", "policy": "p"}));
            let sid = json!({"sid": format!("5f00:{n}:b6::/64"), "behavior": "End.B6.Encaps.Relay", "policy": "p", "relay": relay});
            merge(&mut config, if n == 0 { json!({"routes": routes}) } else { json!({"sids": [sid]}) });
        }
        Node(Simulator::new(config.to_string(), 1).unwrap())
    };
    (0..=last).map(node).collect()
}

/// What the sender's site and the receiver's get.
fn send(nodes: &mut [Node], packet: Vec<u8>) -> [Vec<Vec<u8>>; 2] {
    let (mut flying, mut sites) = (VecDeque::from([(0, "site", packet)]), [Vec::new(), Vec::new()]);
    while let Some((n, port, packet)) = flying.pop_front() {
        for (port, packet) in nodes[n].send(port, &packet) {
            match port.as_str() {
                "east" => flying.push_back((n + 1, "west", packet)),
                "west" => flying.push_back((n - 1, "east", packet)),
                _ => sites[usize::from(n > 0)].push(packet),
            }
        }
    }
    sites
}

fn tunnel() -> impl Strategy<Value = Tunnel> {
    (0..8usize, any::<[bool; 3]>()).prop_map(|(detours, [reduced, uniform, verbatim])| Tunnel {
        detours,
        reduced,
        uniform,
        verbatim,
    })
}

proptest! {
    #![proptest_config(seeded(400))]

    /// Six tunnels of nine segments come to 1,152 bytes of headers, within the 1,192 that a quote holds.
    #[test]
    fn a_customer_that_obeys_each_mtu_gets_through(
        tunnels in prop::collection::vec(tunnel(), 2..=6),
        link: prop::sample::Index,
        mtu in 1280..1700usize,
        mut len in 1000..=1500usize,
        kind in 0..3,
    ) {
        let mut nodes = chain(&tunnels, link.index(2 * tunnels.len()), mtu);
        let mut tries = 0;
        loop {
            tries += 1;
            prop_assert!(tries <= 2 + tunnels.len(), "stuck at {} bytes", len);
            let packet = [udp6(CE[1], REMOTE[1], len.max(48)), user(len), without_df(&user(len))][kind as usize].clone();
            let [errors, arrived] = send(&mut nodes, with_hops(&packet, 200));
            let data: Vec<_> = arrived.iter().flat_map(|piece| payload(piece).1).copied().collect();
            if data == payload(&packet).1 {
                break;
            }
            // The headend's fragments carry an encapsulation limit of 4, which a fifth relay must obey.
            if kind == 0 && nodes[5.min(tunnels.len())].counter("drops", "encapsulation-limit") > 0 {
                prop_assert!(tunnels.len() == 6 && len <= 1280);
                break;
            }
            len = errors.iter().map(|error| number(&payload(error).1[6..8])).fold(len, usize::min);
        }
    }
}
