//! Two workers under route churn, link flaps, reloads, relay expiry and notifications. `make soak` runs
//! it on the release build for a billion packets, and gives it a veth whose carrier can go.

use std::{
    env,
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    os::unix::net::UnixStream,
    thread,
    time::{Duration, Instant},
};

use serde_json::json;

use crate::{control::eventually, *};

const SOURCES: usize = 600;
const WIDE_RELAY: &str = "5f00:0:3:b7::";
/// The traffic has this period, in which so many frames take a route that never changes.
const PERIOD: usize = 16;
const UNTOUCHED: usize = 3;
const CHURNED_ROUTES: usize = 512;
/// The ARGs of `RELAY`, and the sources of `WIDE_RELAY`.
const MAPPINGS: usize = 15 + SOURCES;

fn has_veth() -> bool {
    env::var_os("SOAK_HAS_VETH").is_some()
}

fn frame(worker: usize, n: usize) -> Vec<u8> {
    let (round, to) = (n / PERIOD + 300 * worker, |address: &str| framed(&udp6("2001:db8:2::1", address, 64)));
    match n % PERIOD {
        0 => data(round % SOURCES, 64),
        // Errors about every source come to each ARG.
        1 => {
            let (back, sent) =
                (format!("5f00:0:3:b6:{:x}000::", 1 + round % 15), data((round + SOURCES - round % 13) % SOURCES, 64));
            framed(&icmp6("2001:db8::4", &back, 3, 0, 0, &wrapped(&back, "5f00:0:4::1", &sent[14..])))
        }
        2 | 3 => to(&format!("7f00:{:x}::1", n / 3 % CHURNED_ROUTES)),
        // A veth is too slow for more.
        4 if round % 64 == 0 => to("7f01::1"),
        4 => to(&format!("7f02::{round:x}")),
        kind if kind < 5 + UNTOUCHED => to("7f03::1"),
        _ => {
            let inner = udp4("10.0.0.1", "10.0.0.2", 64);
            framed(&tunnel(&format!("2001:db8:3::{:x}", n / 7 % SOURCES), &[WIDE_RELAY, "5f00:0:6::d"], 0, &inner))
        }
    }
}

fn network(metrics: u16) -> Home {
    let more = format!("metrics: {{listen: {metrics}}}\n{}", run::cores());
    let home = home(r#"device: "net_pcap1,tx_pcap=west.pcap""#, r#"device: "net_null0,no-rx=1""#, &more);
    let port = |name: &str, n: u8, device: &str| {
        let neighbor = format!("{{address: fd00:{n}::2, mac: 02:00:00:00:00:99}}");
        format!("  {name}: {{device: '{device}', addresses: [fd00:{n}::1/64], neighbors: [{neighbor}]}}\n")
    };
    let ports = [
        "ports:\n  feed: {device: 'net_pcap0,rx_pcap=0.pcap,rx_pcap=1.pcap,infinite_rx=1'}\n".into(),
        port("cable", 3, if has_veth() { "wire" } else { "net_null1,no-rx=1" }),
        port("spare", 4, "net_null2,no-rx=1"),
        port("steady", 5, "net_null3,no-rx=1"),
    ];
    home.edit("ports:\n", &ports.concat());
    home.edit(
        "routes: [",
        "routes: [{prefix: 7f01::/32, via: fd00:3::2}, {prefix: 7f02::/32, via: [fd00:2::2, fd00:4::2]},
          {prefix: 7f03::/32, via: fd00:5::2}, ",
    );
    // The 15 ARGs of the first change hands all the time.
    let relays = format!(
        "policy: core, relay: {{arg_bits: 4, when_full: evict, idle_timeout: 1, total_rate: 200}}}},
         {{sid: {WIDE_RELAY}/64, behavior: End.B6.Encaps.Relay, policy: core, relay: {{idle_timeout: 1}}"
    );
    home.edit("policy: core", &relays);
    for worker in 0..2 {
        write_pcap(home.path(&format!("{worker}.pcap")), 0, (0..PERIOD * SOURCES).map(|n| frame(worker, n)));
    }
    home
}

/// Adds, moves or deletes a quarter of the churned routes.
fn churn(home: &Home, step: usize) -> usize {
    let prefixes = (step % 4..CHURNED_ROUTES).step_by(4).map(|n| format!("7f00:{n:x}::/32"));
    let change = match [json!("fd00:2::2"), json!(["fd00:2::2", "fd00:4::2"])].get(step / 4 % 3) {
        Some(via) => json!({"set": {"routes": Vec::from_iter(prefixes.map(|it| json!({"prefix": it, "via": via})))}}),
        None => json!({"delete": {"routes": Vec::from_iter(prefixes.map(|it| json!({"prefix": it})))}}),
    };
    let (mut socket, mut answer) = (UnixStream::connect(home.path("s")).unwrap(), String::new());
    socket.write_all(format!("{}\n", json!({"apply": change})).as_bytes()).unwrap();
    socket.read_to_string(&mut answer).unwrap();
    assert!(answer.ends_with("\"done\"\n"), "{answer}");
    CHURNED_ROUTES / 4
}

fn flap(home: &Home, state: &str) {
    home.stdout(&format!("port spare {state} --socket s"));
    if has_veth() {
        assert!(Command::new("ip").args(["link", "set", "far", state]).status().unwrap().success());
    } else {
        home.stdout(&format!("port cable {state} --socket s"));
    }
}

fn resident_kib(pid: u32) -> u64 {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.trim().strip_suffix(" kB")?.parse().ok()).unwrap()
}

fn free_buffers(metrics: u16) -> u64 {
    let (mut server, mut page) = (TcpStream::connect(("127.0.0.1", metrics)).unwrap(), String::new());
    server.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").and_then(|()| server.read_to_string(&mut page)).unwrap();
    page.lines().find_map(|line| line.strip_prefix("srv6_relay_free_buffers ")?.parse().ok()).unwrap()
}

#[test]
fn nothing_is_lost_uncounted_and_memory_and_buffers_stay_flat() {
    let packets = env::var("SOAK_PACKETS").map_or(0, |packets| packets.parse().unwrap());
    let metrics = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let home = network(metrics);
    let (node, started) = (home.start(), Instant::now());
    let (mut steps, mut route_changes, mut samples) = (0, 0, Vec::new());
    while samples.len() < 3 || home.show("counters")["ports"]["feed"]["rx"].as_u64() < Some(packets) {
        for state in ["down", "up"].repeat(5) {
            flap(&home, state);
            home.stdout("reload --socket s");
            for _ in 0..12 {
                route_changes += churn(&home, steps);
                steps += 1;
                thread::sleep(Duration::from_millis(10));
            }
        }
        // With nowhere to go, data keeps no entry alive.
        for (from, to, live) in [("5f00:0:4::1", "6f00:0:4::1", 0), ("6f00:0:4::1", "5f00:0:4::1", MAPPINGS)] {
            home.edit(from, to);
            home.stdout("reload --socket s");
            eventually(|| home.show("counters")["mappings"] == live);
        }
        samples.push((resident_kib(node.0.id()), free_buffers(metrics)));
    }
    let (counters, rounds) = (node.stop(), samples.len());
    let count = |pointer: &str| counters.pointer(pointer).and_then(Value::as_u64).unwrap_or(0);
    let ports =
        |key: &str| -> u64 { counters["ports"].as_object().unwrap().values().filter_map(|it| it[key].as_u64()).sum() };
    let drops: u64 = counters["drops"].as_object().unwrap().values().filter_map(Value::as_u64).sum();
    let sent = Vec::from_iter(read_pcap(home.path("west.pcap")).iter().map(|frame| unframed(frame)));
    let relayed = Vec::from_iter(sent.iter().filter(|packet| matches!(payload(packet), (ICMP6, [3, ..]))));
    println!(
        "{:.0?}: {route_changes} route changes, {} flaps of each of two links, {} reloads, {rounds} expiries of all entries, \
         {} errors relayed\nresident KiB and free buffers after each round: {samples:?}\n{counters}",
        started.elapsed(),
        5 * rounds,
        12 * rounds,
        relayed.len()
    );

    let made_here = count("/events/error-sent") + count("/events/discovery-sent");
    assert_eq!(ports("rx") + made_here, ports("tx") + drops, "what came or was made, and what left or was dropped");
    let untouched = count("/ports/feed/rx") / PERIOD as u64 * UNTOUCHED as u64;
    // Each worker stops somewhere in a period, and the port has announced itself.
    assert!((untouched - 6..untouched + 30).contains(&count("/ports/steady/tx")), "an untouched route lost packets");
    assert!(count("/drops/link-down") > 0 && count("/ports/cable/tx") > 30 && count("/ports/spare/tx") > 30);
    assert_eq!(relayed.len() as u64, count("/events/relayed"));
    assert!(!relayed.is_empty() && relayed.iter().all(|error| destination(error) == source(&payload(error).1[8..])));
    // The workers have two bursts at any moment.
    let (first, last) = (samples[0], samples[rounds - 1]);
    assert!(last.0 < first.0 + 8192 && last.1 + 256 >= first.1 && count("/mbufs_leaked") == 0);
}
