use proptest::prelude::*;
use serde_json::json;
use testkit::fpm::{MAIN, attribute, gateway, group, local_sid, next_csid, route, route_with, vpn, withdrawal, word};

use super::*;
use crate::config::{ConfigFile, MAIN_TABLE};

fn customer() -> Vec<u8> {
    udp4("10.1.0.2", "10.2.0.2", 100)
}

#[test]
fn a_vpn_works_both_ways_and_its_errors_return() {
    let mut node = Learner::new(&file("tunnels: {source: sid}", ""));
    node.learn(&vpn_tables());
    assert_eq!((node.send("ce", &customer()), node.drops()), (vec![], json!({"no-source-sid": 1})));
    let own = "fcbb:bbbb:1:1::";
    node.learn(&[local_sid(24, 9, 8, &[&word(9, RED), &next_csid()]), route(own, MAIN, 24)]);
    let sent = tunnel(own, &[FAR], 0, &hop(&customer()));
    assert_eq!(node.send("ce", &customer()), on("core0", sent.clone()));
    let reply = udp4("10.2.0.2", "10.1.0.2", 100);
    assert_eq!(node.send("core1", &wrapped(FAR, own, &reply)), on("ce", hop(&reply)));

    let (port, error) = node.send("core0", &icmp6("2001:db8::9", own, 2, 0, 1400, &sent)).remove(0);
    assert_eq!(
        (&*port, destination(&error), &error[20..22], number(&error[26..28])),
        ("ce", "10.1.0.2".into(), &[3, 4][..], 1400 - 64)
    );
    assert_eq!(destination(&node.send("ce2", &customer())[0].1), "10.1.0.2", "the other VRF has no route");
    node.assert_all_can_be_forgotten();
}

#[test]
fn each_behavior_is_learned_plain_or_compressed() {
    let mut node = Learner::new(&file("", ""));
    let (link_local, srh) = (attribute(5, &raw("fe80::7")), attribute(2, &srh(&[FAR], 0, 0)));
    let sids: [(&str, u32, u32, &[&[u8]]); 8] = [
        ("fcbb:bbbb:1::/48", 9, 1, &[&next_csid()]),
        ("fcbb:bbbb:1:2::/64", CORE1, 2, &[&link_local, &next_csid()]),
        ("fcbb:bbbb:1:3::", 9, 3, &[&word(3, RED)]),
        ("fcbb:bbbb:1:5::", CE, 5, &[&attribute(5, &raw("fd01::2"))]),
        ("fcbb:bbbb:1:6::", CE, 6, &[&attribute(4, &raw("10.1.0.2"))]),
        ("fcbb:bbbb:1:7::", 9, 7, &[&word(3, RED)]),
        ("fcbb:bbbb:1:10::", 9, 10, &[&srh]),
        ("fcbb:bbbb:1:16::", 9, 16, &[&word(9, BLUE)]),
    ];
    for (prefix, interface, action, more) in sids {
        node.learn(&[local_sid(action, interface, action, more), route(prefix, MAIN, action)]);
    }
    node.learn(&vpn_tables());
    let (v4, v6, from) = (udp4("10.2.0.2", "10.1.0.9", 50), udp6("fd02::2", "fd01::9", 60), "2001:db8::9");
    let mut sends = |packet: Vec<u8>, port, wanted| assert_eq!(node.send("core0", &packet), on(port, wanted));
    sends(wrapped(from, "fcbb:bbbb:1:2:2:1::", &v4), "core1", hop(&wrapped(from, FAR, &v4)));
    sends(tunnel(from, &["fcbb:bbbb:1::", FAR], 0, &v4), "core0", hop(&tunnel(from, &["fcbb:bbbb:1::", FAR], 1, &v4)));
    let path = ["fcbb:bbbb:1:3::", "fd01::9"];
    sends(tunnel(from, &path, 0, &v4), "ce", hop(&tunnel(from, &path, 1, &v4)));
    for (sid, inner, port) in [("5", &v6, "ce"), ("6", &v4, "ce"), ("7", &v6, "ce"), ("16", &v4, "ce2")] {
        sends(wrapped(from, &format!("fcbb:bbbb:1:{sid}::"), inner), port, hop(inner));
    }
    let path = ["fcbb:bbbb:1:10::", "5f00::1"];
    sends(tunnel(from, &path, 0, &v4), "core0", tunnel(OWN, &[FAR], 0, &hop(&tunnel(from, &path, 1, &v4))));
    node.learn(&[route("fcbb:bbbb:9::/48", MAIN, 36)]);
    assert_eq!(
        node.send("core1", &wrapped(from, "fcbb:bbbb:1:9::", &v4)),
        on("core0", hop(&wrapped(from, "fcbb:bbbb:9::", &v4)))
    );
}

#[test]
fn weights_leaks_blackholes_and_reduced_lists() {
    let mut node = Learner::new(&file("", "routes: [{prefix: 10.7.0.0/16, via: unreachable}]"));
    node.host.vrfs.insert(50, BLUE);
    node.learn(&vpn_tables());
    node.learn(&[
        gateway(37, CORE1, "fe80::3"),
        group(38, &[(36, 255), (37, 85)]),
        route("10.0.0.0/8", MAIN, 38),
        route("10.7.0.0/16", MAIN, 38),
        route_with("10.8.0.0/16", MAIN, 6, &[]),
        route_with("10.1.0.128/25", MAIN, 1, &[&word(4, 50)]),
        route("10.3.0.0/16", RED, 37),
        vpn(43, 3, &[FAR]),
        route("10.4.0.0/16", RED, 43),
    ]);
    let mut ports = |port, to: &str, flows| {
        let flow = |n| ip4("10.1.0.2", to, UDP, &udp("10.1.0.2", to, [n, 9], b""));
        Vec::from_iter(
            (0..flows)
                .flat_map(|n| node.send(port, &flow(n)))
                .filter(|(_, sent)| destination(sent) == to)
                .map(|(port, _)| port),
        )
    };
    assert!((700..800).contains(&ports("quiet", "10.9.0.1", 1000).iter().filter(|port| *port == "core0").count()));
    assert_eq!([ports("quiet", "10.1.0.200", 1), ports("ce", "10.3.0.1", 1)], [["ce2"], ["core1"]]);
    assert!(ports("quiet", "10.8.0.1", 1).is_empty() && ports("quiet", "10.7.0.1", 1).is_empty());
    let packet = udp4("10.1.0.2", "10.4.0.2", 100);
    assert_eq!(node.send("ce", &packet), on("core0", wrapped(OWN, FAR, &hop(&packet))));
    assert_eq!(node.drops(), json!({"blackhole": 1, "unreachable": 1}));
}

#[test]
fn what_cannot_be_expressed_drops_its_traffic_and_never_goes_on_bare() {
    let mut node = Learner::new(&file("", ""));
    node.learn(&vpn_tables());
    node.learn(&[route("0.0.0.0/0", RED, 36)]);
    for (next_hop, reason) in [
        (fpm::next_hop(7, &[&word(5, CORE0), &attribute(6, &raw("fe80::2")), &fpm::mpls()]), "mpls"),
        (vpn(7, 0, &[FAR]), "encapsulation"),
        (group(7, &[(36, 1), (42, 1)]), "mixed-group"),
        (group(7, &[(42, 1), (99, 1)]), "unknown-next-hop"),
        (gateway(7, 77, "10.0.0.1"), "no-twin"),
        (gateway(7, CORE0, "169.254.0.1"), "made-up-next-hop"),
        (local_sid(7, 9, 1, &[]), "behavior"),
    ] {
        node.learn(&[next_hop, route("10.2.0.0/16", RED, 7)]);
        assert_eq!((node.send("ce", &customer()), node.refusals()), (vec![], vec![(reason.into(), 1)]));
    }
    assert_eq!(node.drops(), json!({"route-refused": 7}));
    node.learn(&[vpn(7, 1, &[FAR])]);
    assert_eq!((node.send("ce", &customer()).len(), node.refusals()), (1, vec![]));
}

#[test]
fn the_files_sids_win_and_its_relay_follows_the_igp() {
    let relay = "policies: {core: {segments: ['fcbb:bbbb:2::']}}
sids: [{sid: 'fcbb:bbbb:1:1::/64', behavior: End.B6.Encaps.Relay, policy: core, relay: {return_prefix: 'fcbb:bbbb:1:1:1000::/68'}}]";
    let mut node = Learner::new(&file("", relay));
    assert!(!node.rib.is_active(0));
    node.learn(&vpn_tables());
    node.learn(&[
        local_sid(24, 9, 8, &[&word(9, RED)]),
        route("fcbb:bbbb:1:1::", MAIN, 24),
        gateway(37, CORE1, "fe80::3"),
    ]);
    node.learn(&["::/64", ":1000::/68", ":2000::/68"].map(|rest| route(&format!("fcbb:bbbb:1:1{rest}"), MAIN, 37)));
    assert_eq!((node.rib.is_active(0), node.refusals()), (true, vec![("own-sid".into(), 2), ("sid-clash".into(), 1)]));
    let data = tunnel("2001:db8::9", &["fcbb:bbbb:1:1::", FAR], 0, &customer());
    assert_eq!(node.send("quiet", &data)[0].0, "core0");
    assert_eq!(node.send("quiet", &udp6("2001:db8::9", "fcbb:bbbb:1:1:2000::1", 60))[0].0, "core1");
    node.learn(&[route("fcbb:bbbb:2::/48", MAIN, 37)]);
    assert_eq!(node.send("quiet", &data)[0].0, "core1");
}

#[test]
fn a_restarted_zebra_changes_only_what_differs_and_its_numbers_do_not_touch_held_routes() {
    let mut node = Learner::new(&file("", ""));
    node.learn(&[vpn_tables(), vec![route("10.3.0.0/16", RED, 42)]].concat());
    let (before, sent) = (node.status().changes, node.send("ce", &customer()));
    node.mirror.begin();
    node.learn(&[vpn(42, 1, &["fcbb:bbbb:2:666::"]), vpn(36, 1, &[FAR]), gateway(1, CORE0, "fe80::2")]);
    assert_eq!(node.send("ce", &customer()), sent);
    node.learn(&[route("fcbb:bbbb:2::/48", MAIN, 1), withdrawal("10.2.0.0/16", RED), route("10.2.0.0/16", RED, 36)]);
    assert_eq!((node.status().changes, node.status().routes), (before, 3));
    node.mirror.sweep();
    node.learn(&[]);
    assert_eq!((node.status().changes, node.status().routes, node.send("ce", &customer())), (before + 1, 2, sent));
}

#[test]
fn a_message_that_is_cut_or_unknown_is_counted_and_changes_nothing() {
    let mut node = Learner::new(&file("", ""));
    node.learn(&vpn_tables());
    let (whole, sent) = (vpn(42, 1, &["fcbb:bbbb:2:666::"]), node.send("ce", &customer()));
    let cut = &whole[20..whole.len() - 4];
    node.learn(&[
        fpm::message(104, &[cut]),
        patched(&whole, 4, &[0xff; 4]),
        fpm::message(28, &[]),
        patched(&whole, 1, &[2]),
    ]);
    assert_eq!(json!(node.status().bad_messages), json!({"cut": 2, "unknown": 2}));
    assert_eq!(node.send("ce", &customer()), sent);
}

#[test]
fn learned_routes_follow_a_change_of_the_file() {
    let mut node = Learner::new(&file("", ""));
    node.learn(&[vpn_tables(), vec![route("10.2.0.0/16", 300, 42)]].concat());
    assert_eq!(node.refusals(), [("unknown-table".into(), 1)]);
    let mut reload = |text: String| {
        node.enact(node.running.reload(ConfigFile::parse(text.as_bytes()).unwrap()).unwrap());
        ["ce", "ce2"].map(|port| node.send(port, &customer()).iter().any(|(port, _)| port == "core0"))
    };
    assert_eq!(reload(file("", "").replace("table: 200", "table: 300")), [true, true]);
    assert_eq!(reload(file("", "").replace("table: 100", "table: 101")), [false, false]);
    let own = "routes: [{prefix: 10.2.0.0/16, vrf: red, via: blackhole, distance: 10}]";
    assert_eq!([reload(file("", own)), reload(file("distance: 9", own))], [[false; 2], [true, false]]);
    // The twin is still in the old VRF.
    assert_eq!(reload(file("", "").replace("core0: {", "core0: {vrf: blue, ")), [false; 2]);
}

/// Numbers for a message about few things, so that they meet.
fn message((kind, a, b, c): (u8, u32, u32, u32)) -> Vec<u8> {
    let prefix = ["10.0.0.0/8", "10.2.0.0/16", "fcbb::/16", "fcbb:bbbb:2::/48", "fcbb:bbbb:1:1::"][a as usize];
    let table = [MAIN_TABLE, MAIN_TABLE, RED, BLUE, 7][c as usize];
    match kind {
        0 => gateway(a + 1, b + 2, "fe80::2"),
        1 => vpn(a + 1, 1, &[&format!("fcbb:bbbb:2:{b}::")]),
        2 => group(a + 1, &[(b + 1, 1), (c + 1, 2)]),
        3 => local_sid(a + 1, 9, 16, &[&word(9, table)]),
        4 => withdrawal(prefix, table),
        _ => route(prefix, table, b + 1),
    }
}

fn tables(node: &Learner) -> Vec<String> {
    let (config, fib) = (node.config(), node.node.fib.current());
    let way = |way: crate::rib::Way| match way {
        crate::rib::Way::Policy(policy) => config.policies[policy as usize].name.clone(),
        other => format!("{other:?}"),
    };
    let routes = node.rib.page(&fib, None, None, usize::MAX).0.into_iter();
    let routes = routes.map(|it| format!("{} {} {} {:?}", it.table, it.prefix, way(it.route.way), it.inactive));
    let sids = config.sids.iter().map(|sid| format!("{} {:?}", sid.prefix, sid.behavior));
    let mut all =
        Vec::from_iter(routes.chain(sids).chain([format!("{} {:?}", config.policies.len(), node.refusals())]));
    all.sort();
    all
}

proptest! {
    #![proptest_config(crate::seeded(200))]

    #[test]
    fn a_stream_ends_the_same_however_it_is_cut_into_batches(
        batches in prop::collection::vec(prop::collection::vec((0..9u8, 0..5u32, 0..5u32, 0..5u32), 1..5), 1..15),
    ) {
        let batches = Vec::from_iter(batches.into_iter().map(|batch| Vec::from_iter(batch.into_iter().map(message))));
        let [mut stepwise, mut at_once] = [(); 2].map(|()| Learner::new(&file("", "")));
        batches.iter().for_each(|batch| stepwise.learn(batch));
        at_once.learn(&batches.concat());
        prop_assert_eq!(tables(&stepwise), tables(&at_once));
        stepwise.assert_all_can_be_forgotten();
    }
}

#[test]
fn vrfs_that_swap_tables_keep_a_prefix_that_both_have() {
    let mut node = Learner::new(&file("", ""));
    node.learn(&[vpn_tables(), vec![route("10.2.0.0/16", BLUE, 42)]].concat());
    let swapped = file("", "").replace("100", "red's").replace("table: 200", "table: 100").replace("red's", "200");
    node.enact(node.running.reload(ConfigFile::parse(swapped.as_bytes()).unwrap()).unwrap());
    assert_eq!(["ce", "ce2"].map(|port| node.send(port, &customer()).remove(0).0), ["core0"; 2]);
    node.assert_all_can_be_forgotten();
}

#[test]
fn a_kernel_route_of_the_next_metric_is_a_backup() {
    let (mut node, packet) = (Learner::new(&file("routes: kernel", "")), udp6("fd01::2", FAR, 60));
    let with_metric = |frame: Vec<u8>, metric: u32| patched(&frame, 56, &metric.to_ne_bytes());
    let routes = [(1, 10), (2, 20)].map(|(hop, metric)| with_metric(route(FAR, MAIN, hop), metric));
    let frames = [gateway(1, CORE0, "fe80::2"), gateway(2, CORE1, "fe80::2"), routes.concat()].concat();
    crate::linux::fpm::read_frames(&mut &frames[..], |update| node.mirror.take(update));
    node.hear(&[]);
    assert_eq!(node.send("quiet", &packet), on("core0", hop(&packet)));
    node.node.fib.change(|fib| node.rib.learn(fib, &[(CORE0 as u16 - 2, false)], &[]));
    assert_eq!(node.send("quiet", &packet), on("core1", hop(&packet)));
    node.assert_all_can_be_forgotten();
}

#[test]
fn a_connected_route_without_its_next_hop_is_not_refused() {
    let mut node = Learner::new(&file("", ""));
    node.learn(&[patched(&route("10.7.0.0/24", MAIN, 77), 25, &[libc::RTPROT_KERNEL]), route("10.8.0.0/24", MAIN, 77)]);
    assert_eq!(node.refusals(), [("unknown-next-hop".into(), 1)]);
}
