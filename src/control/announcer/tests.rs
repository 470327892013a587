use std::sync::Arc;

use testkit::{checksum, destination, number, payload, raw, text};

use super::*;
use crate::{
    config::{ConfigFile, Running},
    fib::Hardware,
    node::{Mode, Node},
};

const LINK_LOCAL_GROUP: &str = "ff02::1:ff00:1";

/// Port 0 has these keys. The others must stay silent.
fn settings(west: &str) -> Arc<Settings> {
    let text = format!(
        "{{node: {{address: 2001:db8::1}}, policies: {{p: {{segments: [5f00::1]}}}}, sids: [{{sid: fd01::e, behavior: End}}],
          ports: {{a: {{device: eth0, {west}}}, circuit: {{device: eth1, policy: p}}, file: {{device: net_null0}}}}}}"
    );
    let (running, routes) = Running::start(ConfigFile::parse(text.as_bytes()).unwrap());
    Node::new(running.config(), routes, &Hardware::simulated(1, 0), Mode::Live).unwrap().0.settings()
}

fn started(west: &str) -> Announcer {
    let mut announcer = Announcer::default();
    announcer.follow(&settings(west));
    announcer
}

fn words(errand: Errand) -> String {
    let Errand::OnLink(0, Outgoing { ethertype, bytes, .. }) = errand else { panic!("not for port 0") };
    if ethertype == 0x806 {
        return format!("arp {}", text(&bytes[14..18]));
    }
    let (_, message) = payload(&bytes);
    assert_eq!(checksum(&[&bytes[8..40], &[0, message.len() as u8, 0, 58], message].concat()), 0);
    let addresses =
        |records: &[u8], each: usize| Vec::from_iter(records.chunks(each).map(|it| text(&it[each - 16..]))).join(" ");
    match message[0] {
        136 => format!("na {}", text(&message[8..24])),
        131 => format!("old report to {}", destination(&bytes)),
        143 => format!("{} {}", if message[8] == 4 { "join" } else { "report" }, addresses(&message[8..], 20)),
        _ => {
            let prefix =
                |option: &[u8]| format!(" {}/{} for {}", text(&option[16..]), option[2], number(&option[4..8]));
            format!("ra {}{}", number(&message[6..8]), String::from_iter(message[32..].chunks(32).map(prefix)))
        }
    }
}

fn said(announcer: &mut Announcer, now: Nanos) -> Vec<String> {
    announcer.tick(&[true; 3], now).into_iter().map(words).collect()
}

#[test]
fn all_is_announced_twice_at_the_start_and_with_the_link_and_a_new_address_alone() {
    let mut announcer = started("addresses: [10.0.0.1/24, fd01::7/64]");
    let all = ["join ff02::1:ff00:1 ff02::1:ff00:7 ff02::1:ff00:e", "arp 10.0.0.1", "na fd01::7", "na fe80::ff:fe00:1"];
    assert!(announcer.tick(&[false; 3], 0).is_empty());
    for start in [0, 10 * SECOND] {
        announcer.link_came_up(0);
        assert_eq!(
            [0, 1, REPEAT_AFTER, SECOND].map(|after| said(&mut announcer, start + after)),
            [&all[..], &[], &all, &[]]
        );
    }
    announcer.follow(&settings("addresses: [10.0.0.1/24, fd01::7/64, fd02::8/64]"));
    assert_eq!(said(&mut announcer, 20 * SECOND), ["join ff02::1:ff00:8", "na fd02::8"]);
}

#[test]
fn queries_get_one_answer_in_their_own_version() {
    let mut announcer = started("");
    [0, SECOND].into_iter().for_each(|now| _ = said(&mut announcer, now));
    let mut ask = |group: &str, is_old, now| {
        let group = <[u8; 16]>::try_from(raw(group)).unwrap().into();
        (0..100).for_each(|_| announcer.hear_query(0, Query { group, max_delay: 10_000, is_old }, now));
        said(&mut announcer, now + ANSWER_WITHIN)
    };
    assert_eq!(ask("::", false, 2 * SECOND), [format!("report {LINK_LOCAL_GROUP}")]);
    assert!(ask("ff02::1:ff00:99", false, 4 * SECOND).is_empty());
    assert_eq!(ask(LINK_LOCAL_GROUP, true, 6 * SECOND), [format!("old report to {LINK_LOCAL_GROUP}")]);
    assert_eq!(ask("::", false, 6 * SECOND + OLD_QUERIER), [format!("report {LINK_LOCAL_GROUP}")]);
}

#[test]
fn a_router_advertises_answers_sparingly_and_takes_back_what_has_gone() {
    let port = |address| format!("addresses: [{address}/64], router_advertisements: {{interval: 100}}");
    let mut announcer = started(&port("fd01::1"));
    let advertised = |announcer: &mut Announcer, now| {
        Vec::from_iter(said(announcer, now).into_iter().filter(|it| it.starts_with("ra ")))
    };
    assert_eq!(advertised(&mut announcer, 0), ["ra 300 fd01::/64 for 2592000"]);
    let flooded = (1..100).map(|tenths| {
        announcer.hear_router_solicitation(0, tenths * SECOND / 10);
        advertised(&mut announcer, tenths * SECOND / 10).len()
    });
    assert!((2..=3).contains(&flooded.sum::<usize>()));
    let unasked: usize = (20..1020).map(|second| advertised(&mut announcer, second * SECOND).len()).sum();
    assert!((10..=31).contains(&unasked), "{unasked}");

    announcer.follow(&settings(&port("fd02::1")));
    assert_eq!(advertised(&mut announcer, 1030 * SECOND), ["ra 300 fd02::/64 for 2592000 fd01::/64 for 0"]);
    announcer.follow(&settings(""));
    assert_eq!(advertised(&mut announcer, 1040 * SECOND), ["ra 0 fd02::/64 for 2592000"]);
    assert!(advertised(&mut announcer, 9000 * SECOND).is_empty() && announcer.take_leave(|_| true).is_empty());
}
