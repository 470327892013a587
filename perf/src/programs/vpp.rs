//! VPP, through its command-line socket. It is always killed: on SIGTERM, 26.06 can panic and hang.

use std::{
    fs,
    io::{Read, Write},
    os::unix::net::UnixStream,
    path::Path,
    process::Command,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};

use crate::{
    bench::Bench,
    case::{Case, NULL_DEVICE},
    process::{PATIENCE, Process},
    traffic::*,
};

pub fn measure(bench: &Bench, binary: &Path, case: &Case, setup: &[String]) -> Result<f64> {
    let (home, prefix) = (bench.home.display(), format!("srv6-perf-{}", std::process::id()));
    let startup = format!(
        "unix {{ nodaemon cli-listen {home}/cli cli-no-banner cli-no-pager runtime-dir {home} }} \
         api-segment {{ prefix {prefix} }} cpu {{ main-core {} }} \
         dpdk {{ no-pci no-multi-seg vdev {} vdev {NULL_DEVICE} }}",
        bench.cores(1)[0],
        case.input_device(),
    );
    let rate = drive(bench, Process::start("vpp", &bench.home, Command::new(binary).arg(startup))?, setup);
    // Being killed, it leaves its shared memory behind.
    for segment in ["global_vm", "vpe-api"] {
        let _ = fs::remove_file(format!("/dev/shm/{prefix}-{segment}"));
    }
    rate
}

fn drive(bench: &Bench, mut vpp: Process, setup: &[String]) -> Result<f64> {
    let (rx, tx) = vpp.wait_for(PATIENCE, |_| {
        let page = ask(bench, "show interface").ok()?;
        Some((interface(&page, "1")?, interface(&page, "2")?))
    })?;
    let common = [
        format!("set interface ip address {rx} fd00:1::1/64"),
        format!("set interface ip address {rx} 198.51.100.1/24"),
        format!("set interface ip address {tx} fd00:2::1/64"),
        format!("set interface ip address {tx} 192.0.2.1/24"),
        format!("set interface state {tx} up"),
        format!("set ip neighbor {tx} {VIA6} {PEER_MAC_TEXT} static"),
        format!("set ip neighbor {tx} {VIA4} {PEER_MAC_TEXT} static"),
        format!("ip route add 5f00::/16 via {VIA6} {tx}"),
        format!("set sr encaps source addr {NODE}"),
    ];
    for line in common.iter().chain(setup).chain([&format!("set interface state {rx} up")]) {
        let answer = ask(bench, line)?;
        ensure!(!answer.contains("unknown input"), "VPP refused `{line}`: {answer}");
    }
    thread::sleep(Duration::from_millis(200));

    let (before, start) = (ask(bench, "show interface")?, Instant::now());
    thread::sleep(bench.duration);
    let (after, elapsed) = (ask(bench, "show interface")?, start.elapsed());
    let [received, sent] = ["rx packets", "tx packets"].map(|name| total(&after, name) - total(&before, name));
    ensure!(sent > 0.999 * received && received > 0.0, "VPP sent {sent} of {received} packets");
    Ok(sent / elapsed.as_secs_f64() / 1e6)
}

fn ask(bench: &Bench, line: &str) -> Result<String> {
    let (mut socket, mut answer) = (UnixStream::connect(bench.home.join("cli"))?, Vec::new());
    socket.set_read_timeout(Some(Duration::from_secs(5)))?;
    socket.write_all(format!("{line}\nquit\n").as_bytes())?;
    socket.read_to_end(&mut answer)?;
    Ok(String::from_utf8_lossy(&answer).into())
}

fn interface(page: &str, index: &str) -> Option<String> {
    page.lines().find_map(|line| {
        let mut words = line.split_whitespace();
        let name = words.next()?;
        (words.next()? == index).then(|| name.into())
    })
}

fn total(page: &str, counter: &str) -> f64 {
    page.lines().filter_map(|line| line.split_once(counter)?.1.trim().parse::<f64>().ok()).sum()
}
