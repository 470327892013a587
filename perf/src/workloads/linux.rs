//! With `linux:`: routes by FPM, a flood at the node's own address, and what the section costs.

use std::{
    io::Write,
    process::Stdio,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use testkit::{fpm, *};

use super::{mpps, tables::ipv4_prefixes};
use crate::{
    bench::Bench,
    case::Case,
    counters::count,
    kinds::{self, EVERYDAY},
    mix::{Kind, Mix, USUAL},
    process::PATIENCE,
    programs::ours::Node,
    report::{Report, median},
    traffic::*,
};

const MILLION: usize = 1_000_000;
const TABLE: u32 = 100;
/// Each has a SID of its own.
const REMOTE_SITES: u32 = 1000;

fn with_linux(mut case: Case) -> Case {
    case.more["linux"] = json!({});
    Case { has_namespace: true, name: format!("{}-linux", case.name), ..case }
}

fn status(node: &Node<'_>) -> Result<Value> {
    Ok(node.socket().ask(&json!({"show": "linux"}))?.remove(0))
}

/// The seconds until `is_done`, which is asked every `pause`.
fn seconds_until(pause: Duration, start: Instant, is_done: impl Fn() -> Result<bool>) -> Result<f64> {
    while !is_done()? {
        ensure!(start.elapsed() < PATIENCE, "the node did not get there");
        thread::sleep(pause);
    }
    Ok(start.elapsed().as_secs_f64())
}

pub fn cost(bench: &Bench, report: &mut Report) -> Result<()> {
    for (name, kinds) in [("mixed-relay", &[kinds::relay as Kind][..]), ("mixed-all", &EVERYDAY)] {
        let without = Case { has_namespace: true, ..Mix::of(name, kinds, USUAL) };
        let [with, without] = bench.compare([&with_linux(without.clone()), &without])?;
        report.ratio(&format!("{name}, with `linux`"), mpps(&with), "without", mpps(&without));
    }
    Ok(())
}

/// They come in random order, to a node that forwards. Then one more, and then all again from a new zebra.
pub fn vpn_routes(bench: &Bench, report: &mut Report) -> Result<()> {
    let mut case = with_linux(Case::new("fpm", |n| customer(n, VIA4, SMALL), hop));
    case.more["vrfs"] = json!({"red": {"table": TABLE}});
    let prefixes = ipv4_prefixes(MILLION);
    let site = |n: u32| fpm::vpn(n + 1, 1, &[&format!("5f00:0:{:x}:d46::", 0x100 + n)]);
    let route = |(prefix, n): (&String, u32)| fpm::route(prefix, TABLE, n % REMOTE_SITES + 1);
    let stream = Vec::from_iter((0..REMOTE_SITES).map(site).chain(prefixes.iter().zip(0..).map(route))).concat();
    bench.prepare(&case)?;
    let node = Node::start(bench, &case)?;
    let connect = || {
        let mut relay = node.inside("bash");
        relay.args(["-c", "exec cat >/dev/tcp/127.0.0.1/2620"]).stdin(Stdio::piped()).spawn()
    };
    let reaches = |key, wanted: f64, start| {
        seconds_until(Duration::from_millis(5), start, || Ok(count(&status(&node)?, key) >= wanted))
    };

    let (before, mut zebra) = (node.sample()?.resident_bytes, connect()?);
    let mut input = zebra.stdin.take().context("no pipe")?;
    let seconds = node.awake(|| {
        let start = Instant::now();
        input.write_all(&stream)?;
        reaches("/routes", MILLION as f64, start)
    })?;
    report.figure("VPN routes by FPM", 1.0 / seconds, "million/s");
    report.figure("memory for a VPN route", (node.sample()?.resident_bytes - before) / MILLION as f64, "bytes");

    let mut one_more = |prefix: &String, frames: Vec<u8>, site: u32| {
        let (address, start) = (prefix.split('/').next(), Instant::now());
        input.write_all(&[frames, fpm::route(prefix, TABLE, site + 1)].concat())?;
        let is_used = || {
            Ok(node
                .socket()
                .ask(&json!({"routes": {"address": address, "vrf": "red"}}))?
                .iter()
                .any(|it| it["prefix"] == *prefix))
        };
        seconds_until(Duration::from_micros(200), start, is_used).map(|seconds| seconds * 1e3)
    };
    for (name, third) in [("one more by FPM", 1), ("one more by FPM, with a new SID", 2)] {
        let each = |n| {
            let site_number = if third == 1 { n } else { REMOTE_SITES + n };
            one_more(&format!("240.0.{third}.{n}/32"), site(site_number), site_number)
        };
        report.figure(name, median(node.awake(|| (0..50).map(each).collect::<Result<Vec<_>>>())?), "ms");
    }
    drop(input);

    let written = node.awake(|| {
        let (before, mut again) = (status(&node)?, connect()?);
        again.stdin.take().context("no pipe")?.write_all(&stream)?;
        reaches("/messages", count(&before, "/messages") + MILLION as f64 + f64::from(REMOTE_SITES), Instant::now())?;
        zebra.wait().and(again.wait())?;
        Ok(count(&status(&node)?, "/changes") - count(&before, "/changes"))
    })?;
    report.figure("changes of the FIB when all are sent again", written, "routes");
    node.finish().map(drop)
}

/// UDP, and TCP for BGP's port, as fast as the worker takes them. Among them are a neighbour's BFD and IS-IS.
pub fn flood(bench: &Bench, report: &mut Report) -> Result<()> {
    const FRAMES: usize = 8192;
    let (own, peer) = ("fd00:1::1", "fd00:1::2");
    let mut case = with_linux(Case { frames: FRAMES, ..Case::new("own", |n| customer(n, VIA4, SMALL), hop) });
    case.more["ports"]["in"]["addresses"] = json!([format!("{own}/64")]);
    case.write(bench)?;
    let frame = |n| match n % FRAMES {
        0 => framed(&with_hops(&ip6(peer, own, UDP, &udp(peer, own, [49152, 3784], &[0; 24])), 255)),
        1 => [&[9, 0, 0x2b, 0, 0, 5][..], &PEER_MAC, &[0, 46, 0xfe, 0xfe, 3], &[0; 43]].concat(),
        n if n % 2 == 0 => framed(&udp6("2001:db8:bad::1", own, 64)),
        _ => framed(&ip6("2001:db8:bad::1", own, 6, &patched(&[0; 20], 3, &[179]))),
    };
    write_pcap(bench.home.join(case.input_file(0)), 0, (0..FRAMES).map(frame));
    let node = Node::start(bench, &case)?;
    let read = |wait| {
        thread::sleep(wait);
        Ok::<_, anyhow::Error>(
            json!({"node": node.socket().ask(&json!({"show": "counters"}))?[0], "linux": status(&node)?}),
        )
    };
    let (before, after) =
        node.awake(|| Ok((read(Duration::from_millis(500))?, read(bench.duration * bench.rounds)?)))?;
    let growth = |pointer: &str| count(&after, pointer) - count(&before, pointer);
    let received = growth("/node/ports/in/rx");
    report.figure("a flood at the node's own address", received / growth("/node/seconds") / 1e6, "Mpps");
    for (name, class) in [("BFD", "bfd"), ("IS-IS", "igp")] {
        let share = growth(&format!("/linux/to_linux/{class}")) / (received / FRAMES as f64);
        report.figure(&format!("{name} that reaches Linux under it"), 100.0 * share, "%");
    }
    Ok(())
}
