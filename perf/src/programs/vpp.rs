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
    case::Case,
    process::{PATIENCE, Process},
    traffic::*,
};

pub fn measure(bench: &Bench, binary: &Path, case: &Case, setup: &[String]) -> Result<f64> {
    let (home, prefix) = (bench.home.display(), format!("srv6-perf-{}", std::process::id()));
    let outputs: String = case.outputs().iter().map(|(_, device)| format!(" vdev {device}")).collect();
    let startup = format!(
        "unix {{ nodaemon cli-listen {home}/cli cli-no-banner cli-no-pager runtime-dir {home} }} \
         api-segment {{ prefix {prefix} }} cpu {{ main-core {} }} \
         dpdk {{ no-pci no-multi-seg vdev {}{outputs} }}",
        bench.cores(1)[0],
        case.input_device(),
    );
    let rate = drive(bench, Process::start("vpp", &bench.home, Command::new(binary).arg(startup))?, case, setup);
    // Being killed, it leaves its shared memory behind.
    for segment in ["global_vm", "vpe-api"] {
        let _ = fs::remove_file(format!("/dev/shm/{prefix}-{segment}"));
    }
    rate
}

fn drive(bench: &Bench, mut vpp: Process, case: &Case, setup: &[String]) -> Result<f64> {
    let ports: Vec<_> = ["in"].into_iter().chain(case.outputs().into_iter().map(|(port, _)| port)).collect();
    let names: Vec<_> = vpp.wait_for(PATIENCE, |_| {
        let page = ask(bench, "show interface").ok()?;
        (1..=ports.len()).map(|index| interface(&page, &index.to_string())).collect()
    })?;
    let addresses =
        |port: &str, own: [&str; 2]| own.map(|address| format!("set interface ip address <{port}> {address}"));
    let mut lines = Vec::from(addresses("in", ["fd00:1::1/64", "198.51.100.1/24"]));
    lines.extend(ports[1..].iter().map(|port| format!("set interface state <{port}> up")));
    for Uplink { name, own, peer, .. } in UPLINKS {
        lines.extend(addresses(name, own));
        lines.extend(peer.map(|peer| format!("set ip neighbor <{name}> {peer} {PEER_MAC_TEXT} static")));
    }
    lines.extend([format!("ip route add 5f00::/16 via {VIA6} <out>"), format!("set sr encaps source addr {NODE}")]);
    let script = [&lines, setup, &["set interface state <in> up\n".into()]].concat().join("\n");
    let script =
        ports.iter().zip(names).fold(script, |script, (port, name)| script.replace(&format!("<{port}>"), &name));
    fs::write(bench.home.join("vpp-setup"), script)?;
    let answer = ask(bench, &format!("exec {}/vpp-setup", bench.home.display()))?;
    ensure!(!answer.contains("unknown input"), "VPP refused its configuration: {answer}");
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
