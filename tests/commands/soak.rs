//! Two workers under churn, expiry, notifications and reloads. `SOAK_SECONDS` makes it longer.

use std::{
    env, thread,
    time::{Duration, Instant},
};

use crate::{control::eventually, *};

const SOURCES: usize = 600;

fn resident_kib(pid: u32) -> u64 {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.trim().strip_suffix(" kB")?.parse().ok()).unwrap()
}

#[test]
fn memory_stays_flat_and_no_error_reaches_a_wrong_source() {
    let seconds = env::var("SOAK_SECONDS").map_or(10, |seconds| seconds.parse().unwrap());
    let feed = r#"device: "net_pcap0,rx_pcap=0.pcap,rx_pcap=1.pcap,infinite_rx=1""#;
    let home = home(r#"device: "net_pcap1,tx_pcap=west.pcap""#, r#"device: "net_null0,no-rx=1""#, &run::cores());
    home.edit("ports:\n", &format!("ports:\n  feed: {{{feed}}}\n"));
    // 15 ARGs change hands all the time, and errors about every source come to each of them.
    home.edit("policy: core", "policy: core, relay: {arg_bits: 4, when_full: evict, idle_timeout: 1, total_rate: 200}");
    for worker in 0..2 {
        let frames = (0..SOURCES).flat_map(|n| {
            let (sent, back) = (data((n + 300 * worker) % SOURCES, 64), format!("5f00:0:3:b6:{:x}000::", 1 + n % 15));
            let about = |frame: &[u8]| {
                framed(&icmp6("2001:db8::4", &back, 3, 0, 0, &wrapped(&back, "5f00:0:4::1", &frame[14..])))
            };
            [about(&data((n + 300 * worker + SOURCES - n % 13) % SOURCES, 64)), sent]
        });
        write_pcap(home.path(&format!("{worker}.pcap")), 0, frames);
    }

    let (node, started) = (home.start(), Instant::now());
    let mut settled = None;
    while started.elapsed() < Duration::from_secs(seconds) || settled.is_none() {
        for _ in 0..10 {
            home.stdout("reload --socket s");
            thread::sleep(Duration::from_millis(50));
        }
        // With nowhere to go, data keeps no entry alive.
        for (from, to, live) in [("5f00:0:4::1", "6f00:0:4::1", 0), ("6f00:0:4::1", "5f00:0:4::1", 15)] {
            home.edit(from, to);
            home.stdout("reload --socket s");
            eventually(|| home.show("counters")["mappings"] == live);
        }
        settled.get_or_insert_with(|| resident_kib(node.0.id()));
    }
    let (settled, last, counters) = (settled.unwrap(), resident_kib(node.0.id()), node.stop());

    let errors: Vec<_> = read_pcap(home.path("west.pcap"))
        .iter()
        .map(|frame| unframed(frame))
        .filter(|error| payload(error).1[0] == 3)
        .collect();
    println!("{settled} KiB, then {last} KiB; {} errors relayed; {counters}", errors.len());
    assert!(!errors.is_empty() && errors.iter().all(|error| destination(error) == source(&payload(error).1[8..])));
    assert!(last < settled + 8192 && counters["mbufs_leaked"] == 0);
}
