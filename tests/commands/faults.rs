//! What goes wrong around a node, and what it does then.

use std::{
    io::{Read, Write},
    os::unix::{fs::symlink, net::UnixStream},
};

use crate::{control::*, *};

const REPLAY: &str = "replay node.yaml --in west=in.pcap --out out";

#[test]
fn ten_times_more_sources_than_entries() {
    for (when_full, sent, counter) in [
        ("bypass", 10_000, "/events/relay-bypassed"),
        ("reject", 1000, "/drops/relay-table-full"),
        ("evict", 10_000, ""),
    ] {
        let home = home("", "", "");
        home.edit("policy: core", &format!("policy: core, relay: {{max_entries: 1000, when_full: {when_full}}}"));
        write_pcap(home.path("in.pcap"), 100, (0..10_000).map(|n| data(n, 64)));
        let counters = home.json(REPLAY);
        assert_eq!([&counters["ports"]["east"]["tx"], &counters["mappings"]], [sent, 1000]);
        assert_eq!(counters.pointer(counter).and_then(Value::as_u64), (when_full != "evict").then_some(9000));
    }
}

#[test]
fn a_full_disk_fails_the_replay() {
    let home = home("", "", "");
    write_pcap(home.path("in.pcap"), 0, [data(0, 64)]);
    fs::create_dir(home.path("out")).and_then(|()| symlink("/dev/full", home.path("out/east.pcap"))).unwrap();
    home.fails(REPLAY, "No space left on device");
}

#[test]
fn a_ports_name_stays_in_the_output_folder() {
    let home = home("", "", "");
    home.edit("  east:", "  ../x:");
    write_pcap(home.path("in.pcap"), 0, [data(0, 64)]);
    assert_eq!(home.json(REPLAY)["ports"]["../x"]["tx"], 1);
    assert!(!home.path("x.pcap").exists() && read_pcap(home.path("out/..%2Fx.pcap")).len() == 1);
}

#[test]
fn a_pool_that_runs_empty_is_reported_and_forwarding_goes_on() {
    // The capture holds one mbuf, and a burst takes the rest: none is left for fragments.
    let home = home(
        r#"device: "net_pcap0,rx_pcap=in.pcap,infinite_rx=1""#,
        r#"device: "net_null0,no-rx=1", mtu: 1280"#,
        "dpdk: {mbufs: 80}",
    );
    write_pcap(home.path("in.pcap"), 0, [data(0, 1200)]);
    let counters = home.json("run node.yaml --for 1");
    assert!(
        counters["drops"]["no-buffer"].as_u64() > Some(0) && counters["ports"]["east"]["tx"].as_u64() > Some(64),
        "{counters}"
    );
    assert_eq!(counters["mbufs_leaked"], 0);
}

#[test]
fn clients_that_hang_or_babble_hold_nobody_up_for_long() {
    let home = busy("");
    let node = home.start();
    let connect = || UnixStream::connect(home.path("s")).unwrap();
    let (mut babbler, mut answer) = (connect(), String::new());
    babbler.write_all(&[b'['; 8192]).and_then(|()| babbler.read_to_string(&mut answer)).unwrap();
    assert!(answer.contains("longer than 8192 bytes"), "{answer}");

    let mut silent: Vec<_> = (0..200).map(|_| connect()).collect();
    home.show("counters");
    silent.extend((0..60).map(|_| connect()));
    home.fails("show counters --socket s", "too many clients");
    eventually(|| home.command("show counters --socket s").output().unwrap().status.success());
    assert!(node.stop()["ports"]["east"]["tx"].as_u64() > Some(0));
}

#[test]
fn a_restart_after_sigkill_needs_no_clean_up() {
    let home = busy("");
    let first = home.start();
    home.fails("run node.yaml --for 0", "another node is using it");
    drop(first);
    assert!(home.path("s").exists());
    assert_eq!(home.start().stop()["mbufs_leaked"], 0);
}

#[test]
fn a_stuck_worker_stops_the_process_with_a_failure() {
    let home = busy("");
    // The driver blocks on a pipe that is open and never read.
    assert!(Command::new("mkfifo").arg(home.path("pipe")).status().unwrap().success());
    let _open = fs::OpenOptions::new().read(true).write(true).open(home.path("pipe")).unwrap();
    home.edit("net_null0,no-rx=1", "net_pcap1,tx_pcap=pipe");
    home.fails("run node.yaml --for 100", "worker 0 is stuck");
}

#[test]
fn oversized_files_are_refused_within_a_gigabyte_and_seconds() {
    let home = home("", "", "");
    let aliases: String = (1..30).map(|n| format!("a{n}: &a{n} [*a{0}, *a{0}, *a{0}]\n", n - 1)).collect();
    let start = "node: {address: 2001:db8::1}\nports: {a: {}}\n";
    let sids: String =
        (0..100_001).map(|n| format!("- {{sid: 5f00::{:x}:{:x}, behavior: End}}\n", n >> 16, n & 0xffff)).collect();
    let relay =
        |n| format!("{{sid: 5f0{n}::/64, behavior: End.B6.Encaps.Relay, policy: p, relay: {{max_entries: 60000000}}}}");
    for (text, why) in [
        (None, "larger than 256 MiB"),
        (Some("- ".repeat(100_000)), "nested more than 16 deep"),
        (Some(format!("a0: &a0 x\n{aliases}")), "aliases stand for more than"),
        (Some(format!("node: {}", "x".repeat(1 << 20))), "longer than 4096 bytes"),
        (Some(format!("{start}policies: {{p: {{segments: [{}]}}}}", "5f00::1,".repeat(65))), "the limit is 64"),
        (Some(format!("{start}policies:\n{}", "  p: {}\n".repeat(500_000))), "the limit is 100000"),
        (Some(format!("{start}sids:\n{sids}")), "the limit is 100000"),
        (
            Some(format!("{start}policies: {{p: {{segments: [3fff::1]}}}}\nsids: [{}, {}]", relay(1), relay(2))),
            "entries in large relay tables",
        ),
    ] {
        let file = text.map_or("/dev/zero", |text| fs::write(home.path("big"), text).map(|()| "big").unwrap());
        let capped = [
            "-c",
            "ulimit -v 1000000 && ulimit -t 30 && exec \"$0\" check \"$1\"",
            env!("CARGO_BIN_EXE_srv6-relay"),
            file,
        ];
        let output = Command::new("sh").args(capped).current_dir(&home.0).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(1) && said.contains(why), "{why}: {said}");
    }
}
