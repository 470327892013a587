use std::sync::Arc;

use super::*;
use crate::{
    config::{ConfigFile, Running},
    fib::Hardware,
    node::{Mode, Node},
    pipeline::Context,
};

const MAC: Mac = Mac { octets: [2, 0, 0, 0, 0, 9] };
const UP: [bool; 3] = [true; 3];

/// Ports 0 and 1 are in one VRF, and port 2 in another.
fn start() -> (Arc<Settings>, Neighbors) {
    let text = "{node: {address: 2001:db8::1}, ports: {a: {addresses: [10.0.0.1/8]}, b: {}, c: {vrf: blue}}}";
    let (running, routes) = Running::start(ConfigFile::parse(text.as_bytes()).unwrap());
    let (node, _) = Node::new(running.config(), routes, &Hardware::simulated(1, 0), Mode::Live).unwrap();
    (node.settings(), Neighbors::default())
}

fn held(port: PortId, host: u32) -> Held {
    let hop = NextHop { port, address: Ipv4Addr::from(10 << 24 | host).into() };
    Held {
        hop,
        bytes: Vec::new(),
        received: Vec::new(),
        context: Context::received(0, 0),
        generation: 1,
        trace: Default::default(),
    }
}

fn answer(hop: NextHop) -> Message {
    Message::Reply { target: hop.address, mac: Some(MAC), solicited: true, overrides: true }
}

#[test]
fn a_next_hop_is_asked_for_learned_lost_and_asked_for_again() {
    let ((settings, mut neighbors), gateway) = (start(), held(0, 2).hop);
    neighbors.name(gateway, true, &settings);
    neighbors.tick(&settings, &UP, 0);
    neighbors.hold(&settings, held(0, 2), 0);
    neighbors.hear(&settings, 0, answer(gateway), 0);
    assert!(matches!(neighbors.errands.make_contiguous(), [Errand::OnLink(..), Errand::Release(_)]));
    let known_at = |second| {
        neighbors.tick(&settings, &UP, second * SECOND);
        neighbors.states()[0].1.is_some()
    };
    assert_eq!((1..12).map(known_at).filter(|known| *known).count(), 7);
    assert_eq!((neighbors.errands.len(), neighbors.states()[0].2), (2 + 7, "failed"));
    assert_eq!(neighbors.changes, [(gateway, Presence::At(MAC)), (gateway, Presence::Silent)]);
}

#[test]
fn a_scan_holds_a_bounded_number_of_packets_for_a_bounded_time() {
    let (settings, mut neighbors) = start();
    (0..100_000).for_each(|n| neighbors.hold(&settings, held(0, 3 + n / 10), 0));
    assert_eq!((neighbors.lost, neighbors.entries.len()), (100_000 - MAX_WAITING, 500));
    (1..=3).for_each(|second| neighbors.tick(&settings, &UP, second * SECOND));
    assert_eq!(neighbors.errands.iter().filter(|errand| matches!(errand, Errand::GiveUp(_))).count(), MAX_WAITING);
    assert!(neighbors.entries.is_empty());
}

#[test]
fn a_scan_leaves_other_ports_and_vrfs_their_share() {
    let (settings, mut neighbors) = start();
    (0..100_000).for_each(|n| neighbors.hold(&settings, held(0, 3 + n / 10), 0));
    let (lost, _) = (neighbors.lost, neighbors.errands.drain(..).count());
    for held in (0..100).flat_map(|host| [held(1, host), held(2, host)]) {
        neighbors.hold(&settings, held, 0);
    }
    assert_eq!((neighbors.lost, neighbors.errands.len()), (lost, 200));
}

#[test]
fn clearing_forgets_hosts_and_asks_next_hops_again() {
    let ((settings, mut neighbors), [gateway, host]) = (start(), [2, 3].map(|n| held(0, n).hop));
    neighbors.name(gateway, true, &settings);
    neighbors.hold(&settings, held(0, 3), 0);
    [gateway, host].into_iter().for_each(|hop| neighbors.hear(&settings, 0, answer(hop), 0));
    neighbors.errands.clear();
    neighbors.clear();
    neighbors.tick(&settings, &UP, 1);
    assert_eq!((neighbors.states(), neighbors.errands.len()), (vec![(gateway, None, "resolving")], 1));
}
