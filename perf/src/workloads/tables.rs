//! Large tables against small ones, both hit at random by inputs of one length.

use std::{
    collections::HashSet,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

use anyhow::Result;
use serde_json::{Value, json};
use testkit::*;

use super::against_few;
use crate::{
    bench::Bench,
    case::Case,
    programs::ours,
    random::{random, shuffled},
    report::{Report, median},
    traffic::*,
};

const ROUTES6: usize = 200_000;
const ROUTES4: usize = 1_000_000;
const SIDS: usize = 10_000;
const FEW: usize = 16;

/// Prefix lengths and their percentages, roughly as in the Internet's tables.
const LENGTHS4: [(u32, u64); 9] = [(24, 61), (23, 10), (22, 12), (21, 5), (20, 5), (19, 3), (18, 2), (17, 1), (16, 1)];
const LENGTHS6: [(u32, u64); 9] = [(48, 48), (47, 3), (46, 3), (44, 10), (40, 10), (36, 5), (32, 16), (29, 3), (64, 2)];

/// A prefix, and a host in it.
type Route = (String, IpAddr);

fn length(mix: &[(u32, u64)], dice: u64) -> u32 {
    let mut weighted = mix.iter().flat_map(|(length, percent)| (0..*percent).map(|_| *length));
    weighted.nth((dice % 100) as usize).expect("the percentages add up")
}

fn route4(n: usize) -> Route {
    // From 1.0.0.0 to 191.255.255.255 without loopback and link-local, clear of the node's own subnet.
    let host = (1 << 24) + (random(2 * n) % (189 << 24)) as u32;
    let host = [127, 169].iter().fold(host, |host, gap| if host >> 24 >= *gap { host + (1 << 24) } else { host });
    let length = length(&LENGTHS4, random(2 * n + 1));
    (format!("{}/{length}", Ipv4Addr::from(host & !0 << (32 - length))), Ipv4Addr::from(host).into())
}

fn route6(n: usize) -> Route {
    // As on the Internet, long prefixes cluster in the /32s of far fewer networks.
    let network = 0x2400_0000 + random(random(3 * n) as usize % 50_000) % 0x0900_0000;
    let host = u128::from(network << 32 | random(3 * n + 1) >> 32) << 64 | 1;
    let length = length(&LENGTHS6, random(3 * n + 2));
    (format!("{}/{length}", Ipv6Addr::from(host & !0 << (128 - length))), Ipv6Addr::from(host).into())
}

fn distinct(route: fn(usize) -> Route, count: usize) -> Vec<Route> {
    let mut seen = HashSet::new();
    (0..).map(route).filter(|(prefix, _)| seen.insert(prefix.clone())).take(count).collect()
}

pub fn ipv4_prefixes(count: usize) -> Vec<String> {
    distinct(route4, count).into_iter().map(|(prefix, _)| prefix).collect()
}

pub fn ipv6_prefixes(count: usize) -> Vec<String> {
    distinct(route6, count).into_iter().map(|(prefix, _)| prefix).collect()
}

fn configured(routes: &[Route]) -> Vec<Value> {
    let entry = |(prefix, host): &Route| json!({"prefix": prefix, "via": if host.is_ipv4() { VIA4 } else { VIA6 }});
    routes.iter().map(entry).collect()
}

fn routes_case(name: &str, table: Vec<Route>, frames: usize) -> Case {
    let (routes, order) = (configured(&table), shuffled(frames));
    let packet = move |n: usize| match table[order[n] % table.len()].1 {
        IpAddr::V4(host) => customer(n, &host.to_string(), SMALL),
        IpAddr::V6(host) => udp6(&sender(n % FLOWS), &host.to_string(), 64),
    };
    Case { routes, frames, ..Case::new(name, packet, hop) }
}

fn sids_case(name: &str, count: usize) -> Case {
    let (sid, order) = (|n: usize| format!("5f00:0:3:{:x}::", 0x1000 + n), shuffled(SIDS));
    Case {
        sids: (0..count).map(|n| json!({"sid": sid(n), "behavior": "End"})).collect(),
        frames: SIDS,
        ..Case::new(name, move |n| through(&[&sid(order[n] % count), FAR], n % FLOWS, SMALL), advanced)
    }
}

fn measure(bench: &Bench, report: &mut Report, name: &'static str, many: Case, few: Case) -> Result<()> {
    against_few(bench, report, [name, "16 entries"], &many, &few).map(drop)
}

pub fn routes6(bench: &Bench, report: &mut Report) -> Result<()> {
    let case = |name, count| routes_case(name, distinct(route6, count), ROUTES6);
    measure(bench, report, "200,000 IPv6 routes", case("routes6", ROUTES6), case("few", FEW))
}

pub fn routes4(bench: &Bench, report: &mut Report) -> Result<()> {
    let case = |name, count| routes_case(name, distinct(route4, count), ROUTES4);
    measure(bench, report, "1,000,000 IPv4 routes", case("routes4", ROUTES4), case("few", FEW))
}

pub fn sids(bench: &Bench, report: &mut Report) -> Result<()> {
    measure(bench, report, "10,000 SIDs", sids_case("sids", SIDS), sids_case("few", FEW))
}

pub fn load(bench: &Bench, report: &mut Report) -> Result<()> {
    let routes = configured(&[distinct(route6, ROUTES6), distinct(route4, ROUTES4)].concat());
    let case = Case { routes, frames: FLOWS, ..sids_case("load", SIDS) };
    case.write(bench)?;
    let times = (0..bench.rounds).map(|_| ours::load_times(bench, &case)).collect::<Result<Vec<_>>>()?;
    for (n, command) in ["check", "run --for 0"].iter().enumerate() {
        report.figure(&format!("all three tables, `{command}`"), median(times.iter().map(|time| time[n])), "s");
    }
    Ok(())
}
