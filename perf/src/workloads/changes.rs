//! Changes and failures while the node forwards.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use testkit::*;

use super::{
    mpps, resident_bytes,
    tables::{ipv4_prefixes, ipv6_prefixes},
};
use crate::{
    bench::Bench,
    case::Case,
    counters,
    kinds::EVERYDAY,
    mix::{Mix, USUAL},
    programs::{
        ours::{self, Node},
        socket::Socket,
    },
    report::{Report, median},
    traffic::*,
};

const MILLION: usize = 1_000_000;
const CHANGES_A_SECOND: usize = 10_000;
const CHANGES_AT_ONCE: usize = 50;
/// The host that the traffic of `link_failure` goes to.
const TARGET: &str = "203.0.113.10";

fn set<'a>(prefixes: impl IntoIterator<Item = &'a String>, via: &str) -> Value {
    Value::from_iter(prefixes.into_iter().map(|prefix| json!({"prefix": prefix, "via": via})))
}

fn milliseconds(action: impl FnOnce() -> Result<()>) -> Result<f64> {
    let start = Instant::now();
    action().map(|()| start.elapsed().as_secs_f64() * 1e3)
}

/// They are applied in random order, to a node that forwards. Then one more, and then a steady stream.
pub fn million_routes(bench: &Bench, report: &mut Report) -> Result<()> {
    let case = Mix::of("changes", &EVERYDAY, USUAL);
    // None of them is for the traffic, whose prefixes are under 10 and 11.
    let mut prefixes = ipv4_prefixes(MILLION + MILLION / 20);
    prefixes.retain(|prefix| !prefix.starts_with("10.") && !prefix.starts_with("11.") && !prefix.starts_with("172."));
    let (table, spare) = prefixes.split_at(MILLION);
    bench.prepare(&case)?;
    let node = Node::start(bench, &case)?;
    let socket = node.socket();
    load(&node, report, "IPv4", set(table, VIA4))?;

    let one_more = |prefix| {
        std::fs::write(bench.home.join("change"), json!({"set": {"routes": set([prefix], VIA4)}}).to_string())?;
        milliseconds(|| ours::command(bench, &["apply", "change", "--socket", &socket.path()]).map(drop))
    };
    let by_socket =
        |prefix| milliseconds(|| socket.ask(&json!({"apply": {"set": {"routes": set([prefix], VIA4)}}})).map(drop));
    let times = node.awake(|| spare[..100].iter().map(one_more).collect::<Result<Vec<_>>>())?;
    report.figure("one more, by `srv6-relay apply`", median(times), "ms");
    let times = node.awake(|| spare[100..200].iter().map(by_socket).collect::<Result<Vec<_>>>())?;
    report.figure("one more, by the socket", median(times), "ms");

    let (mut calm, mut busy, mut made) = (Vec::new(), Vec::new(), 0);
    for _ in 0..bench.rounds.max(2) {
        calm.push(node.sample()?);
        busy.push(node.sample_during(|stop| churn(&socket, table, &mut made, stop))?);
    }
    report.ratio("mixed-all, under 10,000 changes a second", mpps(&busy), "without", mpps(&calm));
    let growth = resident_bytes(&busy[busy.len() - 1..]) - resident_bytes(&busy[..1]);
    report.figure("growth of memory under them", growth / 1e6, "MB");
    load(&node, report, "IPv6", set(&ipv6_prefixes(MILLION), VIA6))?;
    node.finish().map(drop)
}

fn load(node: &Node<'_>, report: &mut Report, family: &str, routes: Value) -> Result<()> {
    let before = node.sample()?.resident_bytes;
    let (summary, slowest) = node.awake(|| while_applying(&node.socket(), json!({"set": {"routes": routes}})))?;
    ensure!(summary["routes"]["added"] == MILLION, "it says {summary}");
    let seconds = summary["seconds"].as_f64().context("no time")?;
    report.figure(&format!("{family} routes into the RIB and FIB"), 1.0 / seconds, "million/s");
    report.figure(&format!("the slowest `show ports` meanwhile, {family}"), slowest, "ms");
    let each = (node.sample()?.resident_bytes - before) / MILLION as f64;
    report.figure(&format!("memory for an {family} route"), each, "bytes");
    Ok(())
}

/// Gives what the node says of `change`, and the most that a `show` took while it was made.
fn while_applying(socket: &Socket, change: Value) -> Result<(Value, f64)> {
    let request = json!({"apply": change});
    thread::scope(|scope| {
        let (applying, mut slowest) = (scope.spawn(|| socket.ask(&request)), 0.0f64);
        while !applying.is_finished() {
            slowest = slowest.max(milliseconds(|| socket.ask(&json!({"show": "ports"})).map(drop))?);
            thread::sleep(Duration::from_millis(20));
        }
        Ok((applying.join().ok().context("the client died")??.remove(0), slowest))
    })
}

/// Withdraws routes of `table`, and brings each back with the next request. `made` counts the requests.
fn churn(socket: &Socket, table: &[String], made: &mut usize, stop: &AtomicBool) -> Result<()> {
    let (start, mut changes) = (Instant::now(), 0);
    let part = |n: usize| &table[n * CHANGES_AT_ONCE / 2 % table.len()..][..CHANGES_AT_ONCE / 2];
    while !stop.load(Relaxed) {
        let withdrawn = Value::from_iter(part(*made + 1).iter().map(|prefix| json!({"prefix": prefix})));
        socket.ask(&json!({"apply": {"set": {"routes": set(part(*made), UPLINKS[1].peer[1])}, "delete": {"routes": withdrawn}}}))?;
        (*made, changes) = (*made + 1, changes + CHANGES_AT_ONCE);
        thread::sleep(
            Duration::from_secs_f64(changes as f64 / CHANGES_A_SECOND as f64).saturating_sub(start.elapsed()),
        );
    }
    let rate = changes as f64 / start.elapsed().as_secs_f64();
    ensure!(rate > 0.95 * CHANGES_A_SECOND as f64, "it took only {rate:.0} changes a second");
    Ok(())
}

/// All routes lead over a veth, in a network namespace of the node's own, with a default route behind them.
pub fn link_failure(bench: &Bench, report: &mut Report) -> Result<()> {
    for (name, count) in [("a link fails, with 10 routes", 10), ("a link fails, with 1,000,000", MILLION)] {
        let mut case = Case { has_namespace: true, ..Case::new("failure", |n| customer(n, TARGET, SMALL), hop) };
        case.more["ports"]["out"]["device"] = json!("veth0");
        case.more["ports"]["out"]["mtu"] = json!(1500);
        let prefixes = [ipv4_prefixes(count - 1), vec![TARGET.into()]].concat();
        case.routes = serde_json::from_value(set(&prefixes, VIA4))?;
        case.routes.push(json!({"prefix": "0.0.0.0/0", "via": UPLINKS[1].peer[1]}));
        bench.prepare(&case)?;
        let node = Node::start(bench, &case)?;
        let rerouted = || {
            Ok::<_, anyhow::Error>(counters::count(
                &node.socket().ask(&json!({"show": "counters"}))?[0],
                "/ports/out2/tx",
            ))
        };
        let fail = |_| {
            // Linux may take a second to tell of a link that is back.
            node.set_veth_peer("up")?;
            thread::sleep(Duration::from_millis(1300));
            let before = rerouted()?;
            thread::sleep(Duration::from_millis(20));
            ensure!(rerouted()? == before, "the traffic is not on the veth");
            milliseconds(|| {
                node.set_veth_peer("down")?;
                for _ in 0..5000 {
                    if rerouted()? > before {
                        return Ok(());
                    }
                    thread::sleep(Duration::from_millis(1));
                }
                anyhow::bail!("the traffic did not move")
            })
        };
        report.figure(name, median(node.awake(|| (0..bench.rounds).map(fail).collect::<Result<Vec<_>>>())?), "ms");
    }
    Ok(())
}
