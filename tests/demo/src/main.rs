//! Follows packets through real nodes, one `srv6-relay replay` a hop, and prints each hop.
//!
//! Usage: demo SRV6_RELAY OUT_DIR

use std::{
    collections::HashMap,
    env, fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};
use testkit::*;

const CE1: [&str; 2] = ["198.51.100.10", "fd10::10"];
const CE2: [&str; 2] = ["203.0.113.10", "fd20::10"];
const NAMES: &[(&str, &[&str])] = &[
    ("CE1", &CE1),
    ("CE2", &CE2),
    ("PE1", &["198.51.100.1"]),
    ("P1", &["2001:db8::21"]),
    ("T1", &["2001:db8::3"]),
    ("R2", &["2001:db8::4"]),
    ("SID-PE1", &["5f00:0:1::d46"]),
    ("SID-R1", &["5f00:0:2::1"]),
    ("BSID-T1", &["5f00:0:3:b6::"]),
    ("SID-R2", &["5f00:0:4::1"]),
    ("SID-R3", &["5f00:0:5::1"]),
    ("SID-PE2", &["5f00:0:6::d46"]),
];
const DRAFT: &[&str] = &["CE1", "PE1", "R1", "T1", "R2", "R3", "PE2", "CE2"];
const USID: &[&str] = &["CE1", "PE1", "T1", "R2", "PE2", "CE2"];
const VPN: &[&str] = &["CE1", "PE1", "P1", "PE2", "CE2"];

fn main() -> Result<()> {
    let mut arguments = env::args_os().skip(1).map(PathBuf::from);
    let (binary, out) = arguments.next().zip(arguments.next()).context("usage: demo SRV6_RELAY OUT_DIR")?;
    fs::create_dir_all(&out)?;
    let scene = |title| Scene::new(title, &binary, &out, "draft", DRAFT);
    println!("Part 1, the relay: {}. T1's binding SID opens a second tunnel, to R3.", DRAFT.join(" - "));
    println!("An SRH lists its last segment first, [] holds a quote, and ... is as in the line above.");

    let mut walk = scene("A hop limit runs out inside T1's tunnel");
    walk.follow("CE1", "PE1", with_hops(&udp6(CE1[1], CE2[1], 64), 4))?;
    walk.ends("time-exceeded", "CE1", "(R2, CE1, HL=64)(ICMPv6 Time Exceeded")?;

    let mut walk = scene("A packet is too big for R2's link of 1400 bytes");
    walk.follow("CE1", "PE1", udp4(CE1[0], CE2[0], 1300))?;
    walk.ends("packet-too-big", "CE1", "Fragmentation Needed, MTU=1224")?;

    let mut walk = scene("A packet gets through, and R2 reports congestion to its source");
    walk.follow("CE1", "PE1", udp6(CE1[1], CE2[1], 64))?;
    let return_address = source(&unframed(&walk.received["R2"][0].1));
    walk.follow("R2", "T1", cnp("2001:db8::4", &return_address))?;
    walk.ends("cnp", "PE1", "(T1, SID-PE1, HL=62)(RoCEv2 CNP)")?;

    println!("\nPart 2, tunnelled errors: {}. P1 has no route to CE1, and no IPv4.", VPN.join(" - "));
    let mut walk = Scene::new("A TTL runs out at P1, which sends its error on to PE2", &binary, &out, "vpn", VPN);
    walk.follow("CE1", "PE1", with_hops(&udp4(CE1[0], CE2[0], 64), 2))?;
    walk.ends("tunnelled", "CE1", "(192.0.0.8, CE1, TTL=61)(ICMP Time Exceeded, node P1")?;

    println!("\nPart 3, uSID: {}. The relay is e0b6, in the middle of a container.", USID.join(" - "));
    let mut walk = Scene::new("A packet without an SRH is too big for R2's link", &binary, &out, "usid", USID);
    walk.follow("CE1", "PE1", udp4(CE1[0], CE2[0], 1400))?;
    walk.ends("usid", "CE1", "Fragmentation Needed, MTU=1320")?;

    println!("\nThe captures are in {}, for Wireshark.", out.display());
    Ok(())
}

/// A chain of nodes, each with the ports `west` and `east`. The two ends are only listened at.
struct Scene<'a> {
    binary: &'a Path,
    out: &'a Path,
    configs: PathBuf,
    chain: &'a [&'a str],
    /// All that each node has received, since a replay starts from nothing.
    received: HashMap<&'a str, Vec<(&'a str, Vec<u8>)>>,
    frames: Vec<Vec<u8>>,
    last: (&'a str, String),
}

impl<'a> Scene<'a> {
    fn new(title: &str, binary: &'a Path, out: &'a Path, folder: &str, chain: &'a [&'a str]) -> Self {
        println!("\n{title}");
        let configs = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../conf").join(folder);
        Self { binary, out, configs, chain, received: HashMap::new(), frames: Vec::new(), last: ("", String::new()) }
    }

    /// Sends `packet` to a neighbour, and follows what comes of it to an end of the chain.
    fn follow(&mut self, from: &str, to: &str, packet: Vec<u8>) -> Result<()> {
        let place = |name| self.chain.iter().position(|node| *node == name).context("no such node");
        let (mut from, mut to, mut frame) = (place(from)?, place(to)?, framed(&packet));
        loop {
            self.print(self.chain[from], self.chain[to], &frame)?;
            if to == 0 || to == self.chain.len() - 1 {
                return Ok(());
            }
            let Some((port, sent)) = self.replay(self.chain[to], if from < to { "west" } else { "east" }, frame)?
            else {
                return Ok(());
            };
            (from, to, frame) = (to, if port == "east" { to + 1 } else { to - 1 }, sent);
        }
    }

    /// What `node` sends when it gets `frame`.
    fn replay(&mut self, node: &'a str, port: &'a str, frame: Vec<u8>) -> Result<Option<(&'a str, Vec<u8>)>> {
        let scratch = tempfile::tempdir()?;
        let history = self.received.entry(node).or_default();
        history.push((port, frame));
        let mut command = Command::new(self.binary);
        command.arg("replay").arg(self.configs.join(node.to_lowercase() + ".yaml")).arg("--out").arg(scratch.path());
        // Frames of one timestamp are taken in the order of their files.
        for (n, (port, frame)) in history.iter().enumerate() {
            let file = scratch.path().join(format!("{n}.in"));
            write_pcap(&file, 0, [frame.clone()]);
            command.arg("--in").arg(format!("{port}={}", file.display()));
        }
        output(&mut command)?;
        let sent = ["west", "east"].map(|port| (port, read_pcap(scratch.path().join(format!("{port}.pcap")))));
        let mut sent = sent.into_iter().flat_map(|(port, frames)| frames.into_iter().map(move |frame| (port, frame)));
        Ok(sent.find(|(_, frame)| !self.frames.contains(frame)))
    }

    fn print(&mut self, from: &str, to: &'a str, frame: &[u8]) -> Result<()> {
        let file = tempfile::NamedTempFile::new()?;
        write_pcap(&file, 0, [frame.to_vec()]);
        let line = named(output(Command::new(self.binary).arg("decode").arg(file.path()))?.trim_end());
        // What a hop left as it was is not printed again.
        let same = |at: &usize| {
            *at > 0 && line.len() - at > 24 && self.last.1.ends_with(&line[*at..]) && !line[..*at].contains('[')
        };
        let changed = line.match_indices('(').map(|(at, _)| at).find(same).map(|at| format!("{}...", &line[..at]));
        println!("  {from:>3} > {to:<3}  {}", changed.as_ref().unwrap_or(&line));
        self.frames.push(frame.to_vec());
        self.last = (to, line);
        Ok(())
    }

    fn ends(self, capture: &str, at: &str, with: &str) -> Result<()> {
        write_pcap(self.out.join(format!("{capture}.pcap")), 1000, self.frames);
        ensure!(self.last.0 == at && self.last.1.contains(with), "`{with}` did not reach {at}");
        Ok(())
    }
}

/// A line of `decode` with the draft's names, and without the probe's ports.
fn named(line: &str) -> String {
    let line = line.replace("UDP 40000 > 33434", "UDP");
    let words = line.split_inclusive(['(', ')', ',', ';', ' ']).map(|word| {
        let (address, end) = word.split_at(word.trim_end_matches(['(', ')', ',', ';', ' ']).len());
        match NAMES.iter().find(|(_, known)| known.contains(&address)) {
            Some((name, _)) => format!("{name}{end}"),
            None if address.starts_with("5f00:0:3:b6:") => format!("BSID-T1+ARG{end}"),
            None if address.starts_with("5f00:0:3:f0b6:") => format!("RETURN-T1+ARG{end}"),
            None => word.to_owned(),
        }
    });
    words.collect()
}

fn output(command: &mut Command) -> Result<String> {
    let done = command.output().with_context(|| format!("cannot run {:?}", command.get_program()))?;
    ensure!(done.status.success(), "{}", String::from_utf8_lossy(&done.stderr));
    Ok(String::from_utf8(done.stdout)?)
}
