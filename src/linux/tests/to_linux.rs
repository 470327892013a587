use serde_json::json;

use super::*;
use crate::{config::MAIN_TABLE, fib::Class};

const PEER: &str = "2001:db8:12::2";

fn node() -> Learner {
    let mut node = Learner::new(&file("", "sids: [{sid: 'fcbb:bbbb:1:1::', behavior: End.DT46, vrf: red}]"));
    node.host.addresses.insert((MAIN_TABLE, OWN.parse().unwrap()));
    node.learn(&vpn_tables());
    node
}

/// What Linux gets of these frames: the class, the twin, and what follows the Ethernet header.
fn for_linux(node: &mut Learner, port: &str, frames: &[Vec<u8>]) -> Vec<(Class, u32, Vec<u8>)> {
    node.receive(port, frames);
    let queues = Class::ALL.iter().zip(&node.node.mailbox.for_linux);
    let drain = |(class, queue): (&Class, &crossbeam_queue::ArrayQueue<crate::pipeline::ForLinux>)| {
        Vec::from_iter(std::iter::from_fn(|| queue.pop()).map(|item| (*class, item.twin, item.frame[14..].to_vec())))
    };
    queues.flat_map(drain).collect()
}

fn bfd(hops: u8) -> Vec<u8> {
    with_hops(&ip6(PEER, "2001:db8:12::1", UDP, &udp(PEER, "2001:db8:12::1", [49152, 3784], &[0; 24])), hops)
}

#[test]
fn its_addresses_multicast_and_isis_go_to_linux_as_they_are() {
    let (mut node, bgp) = (node(), ip6(PEER, OWN, 6, &patched(&[0; 20], 3, &[179])));
    let to_group = |mac: [u8; 6], packet: &[u8]| patched(&framed(packet), 0, &mac);
    let hello = [vec![0xfe, 0xfe, 3], filler(1697)].concat();
    let (ospf6, ospf4) = (ip6("fe80::2", "ff02::5", 89, &[0; 16]), ip4("192.0.2.2", "224.0.0.5", 89, &[0; 24]));
    for (frame, class) in [
        (framed(&bfd(255)), Class::Bfd),
        (framed(&bfd(254)), Class::Other),
        (framed(&with_hops(&bgp, 1)), Class::Session),
        (framed(&icmp6("fe80::2", "fe80::ff:fe00:3", 128, 0, 1, b"")), Class::Other),
        (framed(&icmp6(PEER, OWN, 2, 0, 1300, &ip6(OWN, FAR, 6, &[0; 20]))), Class::Other),
        (to_group([0x33, 0x33, 0, 0, 0, 5], &ospf6), Class::Igp),
        (to_group([1, 0, 0x5e, 0, 0, 5], &ospf4), Class::Igp),
        ([&[9, 0, 0x2b, 0, 0, 5][..], &PEER_MAC, &[0x88, 0x70], &hello].concat(), Class::Igp),
        ([&[1, 0x80, 0xc2, 0, 0, 0x15][..], &PEER_MAC, &[0, 100], &hello[..100]].concat(), Class::Igp),
    ] {
        assert_eq!(for_linux(&mut node, "core0", std::slice::from_ref(&frame)), [(class, CORE0, frame[14..].to_vec())]);
        assert_eq!(for_linux(&mut node, "quiet", &[frame]), []);
    }
    assert_eq!(for_linux(&mut node, "core0", &[to_group([0x33, 0x33, 0, 0, 0, 5], &udp6(PEER, "ff05::5", 60))]), []);
}

#[test]
fn a_vrfs_address_is_reached_in_that_vrf_only() {
    let (mut node, ping) = (node(), icmp4("10.2.0.2", "10.1.0.1", 8, 0, 1, b""));
    let tunnelled = framed(&wrapped(FAR, "fcbb:bbbb:1:1::", &ping));
    assert_eq!(for_linux(&mut node, "core0", &[tunnelled]), [(Class::Other, CE, ping.clone())]);
    assert_eq!(for_linux(&mut node, "ce2", &[framed(&ping)]), [(Class::Other, CE + 1, ping)]);
    assert_eq!(for_linux(&mut node, "ce", &[framed(&udp6("fd01::2", OWN, 60))]), []);
}

#[test]
fn errors_about_tunnels_and_solicitations_stay_and_answers_go_to_both() {
    let mut node = node();
    let error = icmp6(PEER, OWN, 2, 0, 1400, &tunnel(OWN, &[FAR], 0, &udp4("10.1.0.2", "10.2.0.2", 100)));
    assert_eq!(node.send("core0", &error)[0].0, "ce");
    let discovery = |kind, target, option| {
        with_hops(
            &icmp6(PEER, "2001:db8:12::1", kind, 0, 0, &[&raw(target)[..], &[option, 1], &PEER_MAC].concat()),
            255,
        )
    };
    assert_eq!(node.send("core0", &discovery(135, "2001:db8:12::1", 1)).len(), 1);
    let answer = discovery(136, PEER, 2);
    assert_eq!(for_linux(&mut node, "core0", &[framed(&answer)]), [(Class::Discovery, CORE0, answer)]);
    assert_eq!(node.node.mailbox.heard.len(), 2);
}

#[test]
fn a_flood_leaves_bfd_and_other_ports_their_share() {
    let mut node = node();
    let flood = vec![framed(&udp6(PEER, OWN, 60)); 5000];
    ["core0", "core1"].into_iter().for_each(|port| _ = node.receive(port, &flood));
    node.receive("ce", &[framed(&udp6("fd01::2", "fd01::1", 60))]);
    let got = for_linux(&mut node, "core0", &[framed(&bfd(255))]);
    let count = |class, twin| got.iter().filter(|it| (it.0, it.1) == (class, twin)).count();
    assert_eq!([count(Class::Bfd, CORE0), count(Class::Other, CE)], [1, 1]);
    assert_eq!(
        node.drops(),
        json!({"linux-over-rate": 10_000 - count(Class::Other, CORE0) - count(Class::Other, CORE1)})
    );
}
