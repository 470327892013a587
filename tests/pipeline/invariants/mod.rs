//! What holds for any traffic. A property test and the `pipeline` fuzz target both run this.

mod script;

use std::{collections::BTreeMap, iter::successors, mem::take, time::Duration};

use srv6_relay::Simulator;
use testkit::*;

use self::script::{Script, Step};

/// Each VRF's port, and the fourth group of its SIDs here and at the far end.
const VRFS: [(&str, [u8; 2]); 2] = [("red", [0xaa; 2]), ("blue", [0xbb; 2])];
const BOTH_VRFS: [u8; 2] = [0xcc; 2];
const CIRCUITS: [&str; 3] = ["wire", "office", "shop"];
/// Two ports and two peers.
const BRIDGE_MEMBERS: i64 = 4;

pub type Counts = BTreeMap<String, i64>;

/// Plays `script`, and panics if the node breaks a rule. Gives the drops and events that it met.
pub fn check(script: &[u8]) -> Counts {
    let node = || Simulator::new(include_str!("node.yaml"), 2).unwrap();
    let (mut script, mut twin) =
        (Script::new(script), InBursts { node: node(), from: (0, ""), frames: Vec::new(), due: Vec::new() });
    let mut watched = Watched { node: node(), counts: Counts::new(), held: 0, pieces: Vec::new() };
    let mut into_core = Vec::new();
    while let Some(step) = script.step(&into_core) {
        match step {
            Step::Wait(time) => {
                twin.flush();
                twin.node.wait(time);
                watched.wait(time);
            }
            Step::Burst { worker, device, frames } => {
                let sent: Vec<_> = frames.iter().flat_map(|frame| watched.receive(worker, device, frame)).collect();
                let ipv6 = sent.iter().filter(|(device, frame)| is_core(device) && frame[12..14] == [0x86, 0xdd]);
                into_core.extend(ipv6.map(|(_, frame)| frame[14..].to_vec()));
                twin.add((worker, device), frames, sent);
            }
        }
    }
    twin.flush();
    assert_eq!(twin.node.counters(), watched.node.counters(), "in bursts, and one at a time");
    watched.wait(Duration::from_secs(61));
    // The counters do not say how many pieces a reassembled packet had.
    assert!(watched.held == 0 || watched.counts.contains_key("reassembled"), "a fragment was never counted");
    watched.counts
}

/// A node that gets the same frames in bursts as long as they can be, and must do the same with them.
struct InBursts {
    node: Simulator,
    /// The worker and the device of `frames`.
    from: (usize, &'static str),
    frames: Vec<Vec<u8>>,
    due: Vec<(String, Vec<u8>)>,
}

impl InBursts {
    fn add(&mut self, from: (usize, &'static str), frames: Vec<Vec<u8>>, due: Vec<(String, Vec<u8>)>) {
        if from != self.from {
            self.flush();
        }
        self.from = from;
        self.frames.extend(frames);
        self.due.extend(due);
    }

    fn flush(&mut self) {
        let (frames, due) = (take(&mut self.frames), take(&mut self.due));
        if !frames.is_empty() {
            assert_eq!(self.node.receive(self.from.0, self.from.1, &frames).unwrap(), due, "in a burst: {frames:02x?}");
        }
    }
}

/// A node that gets one frame at a time, so that all it does has a known cause.
struct Watched {
    node: Simulator,
    counts: Counts,
    /// Frames that were neither sent nor counted, as only fragments may be, and their bytes.
    held: i64,
    pieces: Vec<u8>,
}

impl Watched {
    /// How much each counter has grown since the last call.
    fn growth(&mut self) -> impl Fn(&str) -> i64 + use<> {
        // Reading the whole report would take most of the time.
        let report = self.node.counters();
        let group = |name: &str| -> Counts {
            let (_, rest) = report.split_once(name).unwrap();
            serde_json::from_str(&rest[..=rest.find('}').unwrap()]).unwrap()
        };
        let (drops, mut now) = (group(r#""drops":"#), group(r#""events":"#));
        now.insert("drops".into(), drops.values().sum());
        now.extend(drops);
        let before = std::mem::replace(&mut self.counts, now.clone());
        move |name| now.get(name).unwrap_or(&0) - before.get(name).unwrap_or(&0)
    }

    fn wait(&mut self, time: Duration) {
        self.node.wait(time);
        self.held -= self.growth()("drops");
        assert!(self.held >= 0, "more fragments expired than were waiting");
    }

    fn receive(&mut self, worker: usize, device: &str, frame: &[u8]) -> Vec<(String, Vec<u8>)> {
        let sent = self.node.receive(worker, device, &[frame.to_vec()]).unwrap();
        let (grown, (ingress, received)) = (self.growth(), port_of(device, frame));
        let story = || {
            let sent: String = sent.iter().map(|(device, frame)| format!("\n{device} sent {}", hex(frame))).collect();
            format!("{ingress} got {}{sent}\n{:?}", hex(frame), self.counts)
        };

        let fates = sent.len() as i64 - grown("error-sent") + grown("drops");
        let mut held = 0;
        let counted_once = match fates {
            _ if grown("neighbor-discovery") > 0 => sent.len() <= 1 && grown("drops") == 0,
            _ if grown("fragmented") > 0 => fates >= 1,
            _ if grown("flooded") > 0 => (1..=BRIDGE_MEMBERS).contains(&fates),
            1 => true,
            // A fragment waits, or takes those that were waiting with it.
            _ => {
                held = 1 - fates;
                let spoiled = grown("bad-fragment") + grown("reassembly-full");
                is_core(ingress) && frame.contains(&FRAGMENT) && held <= 1 && self.held + held >= 0 && fates <= spoiled
            }
        };
        assert!(counted_once, "not sent or counted once: {}", story());

        let cause = [if grown("reassembled") > 0 { &self.pieces[..] } else { &[] }, frame].concat();
        for (device, frame) in &sent {
            let (egress, frame) = port_of(device, frame);
            assert!(is_well_formed(egress, &frame), "malformed or too long: {}", story());
            assert!(may_cross(ingress, &cause, egress, &frame), "crossed to {egress}: {}", story());
            if let Some(neighbor) = link_local_destination(&frame).filter(|_| !CIRCUITS.contains(&egress)) {
                // Where the outermost source is, with or without a priority tag.
                let is_sender = [22, 26, 30].iter().any(|at| received.get(*at..at + neighbor.len()) == Some(neighbor));
                assert!(egress == ingress && is_sender, "an answer left on another link: {}", story());
            }
            // An answer to a forged source may pass a NEXT-CSID SID here, which changes its destination.
            let shifted = |packet: &[u8]| packet.get(24..28) == Some(&[0x5f, 0, 0, 0]);
            if grown("fragmented") > 0 || layers(&frame[14..]).last().is_some_and(shifted) {
                continue;
            }
            let from_afar = grown("error-tunnelled") + grown("error-passed-on") > 0;
            if (from_afar || grown("error-sent") > 0) && grown("relayed") == 0 {
                assert!(is_proper_error(&frame[14..], from_afar), "a wrong or forbidden error: {}", story());
            }
            if grown("relayed") + grown("echo-answered") > 0 {
                assert!(layers(&frame[14..]).last().is_some_and(has_right_checksum), "a bad checksum: {}", story());
            }
        }
        self.held += held;
        if held > 0 {
            self.pieces.extend(frame);
        }
        sent
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn is_core(port: &str) -> bool {
    matches!(port, "west" | "east" | "trunk")
}

/// The port or sub-interface of a frame on `device`, and the frame as that sees it.
fn port_of<'a>(device: &'a str, frame: &[u8]) -> (&'a str, Vec<u8>) {
    let vlan = frame.get(12..18).filter(|tag| device == "trunk" && tag[..2] == [0x81, 0]);
    let port = match vlan.map(|tag| number(&tag[2..4]) & 0xfff) {
        Some(10) => "blue",
        Some(20) => "wire",
        Some(30) => "office",
        _ => return (device, frame.to_vec()),
    };
    (port, [&frame[..12], &frame[16..]].concat())
}

fn is_well_formed(port: &str, frame: &[u8]) -> bool {
    let mtu = match port {
        "red" | "office" => 1280,
        "east" => 1300,
        "blue" => 1400,
        _ => 1500,
    };
    let Some((header, packet)) = frame.split_at_checked(14) else { return false };
    match number(&header[12..]) {
        0x8100 | 0x88a8 if CIRCUITS.contains(&port) => packet.len() <= mtu + 8,
        _ if packet.len() > mtu => false,
        _ if CIRCUITS.contains(&port) => true,
        0x0806 => packet.len() >= 28,
        0x0800 => {
            let sound = checksum(&packet[..usize::from(packet[0] & 15) * 4]) == 0;
            is_ipv4(packet) && sound && number(&packet[2..4]) == packet.len() && packet[8] > 0 && packet[12] < 224
        }
        0x86dd => packet[0] >> 4 == 6 && 40 + number(&packet[4..6]) == packet.len() && packet[7] > 0 && packet[8] < 255,
        _ => false,
    }
}

/// Whether the bytes `cause`, received on `ingress`, may make `frame` leave on `egress`.
fn may_cross(ingress: &str, cause: &[u8], egress: &str, frame: &[u8]) -> bool {
    let mark_of = |port| VRFS.iter().find(|(name, _)| *name == port).map(|(_, mark)| &mark[..]);
    let tunnel_mark = (is_core(egress) && frame[12..14] == [0x86, 0xdd]).then(|| &frame[44..46]);
    match (mark_of(ingress), mark_of(egress).or(tunnel_mark)) {
        (Some(own), mark) => mark == Some(own) || mark == Some(&BOTH_VRFS),
        _ if CIRCUITS.contains(&ingress) => {
            let bridged = ingress != "wire" && ingress != egress && matches!(egress, "office" | "shop");
            bridged || (is_core(egress) && upper(&frame[14..]).is_some_and(|(protocol, _)| protocol == ETHERNET))
        }
        // From the core, only what names one of a VRF's SIDs gets into it.
        (None, Some(mark)) if VRFS.iter().any(|(_, own)| own == mark) => cause.windows(2).any(|pair| pair == mark),
        _ => true,
    }
}

fn link_local_destination(frame: &[u8]) -> Option<&[u8]> {
    match frame[12..14] {
        [8, 0] => frame.get(30..34).filter(|address| address[..2] == [169, 254]),
        [0x86, 0xdd] => frame.get(38..54).filter(|address| address[..2] == [0xfe, 0x80]),
        _ => None,
    }
}

/// The upper-layer protocol and its bytes, unless `packet` is cut before them or is a later fragment.
fn upper(packet: &[u8]) -> Option<(u8, &[u8])> {
    if packet.first()? >> 4 != 6 {
        let header = packet.get(..20).filter(|header| is_ipv4(header) && number(&header[6..8]) & 0x1fff == 0)?;
        return Some((header[9], packet.get(usize::from(header[0] & 15).max(5) * 4..)?));
    }
    let (mut protocol, mut rest) = (*packet.get(6)?, packet.get(40..)?);
    while matches!(protocol, HOP_BY_HOP | ROUTING | OPTIONS | FRAGMENT) {
        let header = rest.get(..8).filter(|header| protocol != FRAGMENT || number(&header[2..4]) < 8)?;
        let len = if protocol == FRAGMENT { 8 } else { 8 + 8 * usize::from(header[1]) };
        (protocol, rest) = (header[0], rest.get(len..)?);
    }
    Some((protocol, rest))
}

/// `packet`, and those that it carries.
fn layers(packet: &[u8]) -> impl Iterator<Item = &[u8]> {
    successors(Some(packet), |packet| match upper(packet)? {
        (IPV4 | IPV6, inner) => Some(inner),
        _ => None,
    })
}

fn is_error(packet: &[u8]) -> bool {
    match upper(packet) {
        Some((ICMP4, [3 | 4 | 5 | 11 | 12, ..])) => is_ipv4(packet),
        Some((ICMP6, [..128, ..])) => !is_ipv4(packet),
        _ => false,
    }
}

fn has_right_checksum(packet: &[u8]) -> bool {
    upper(packet).is_some_and(|(protocol, message)| match protocol {
        ICMP4 => checksum(message) == 0,
        UDP if message[6..8] == [0, 0] => true,
        _ => checksum(&[&packet[8..40], &(message.len() as u16).to_be_bytes(), &[0, protocol], message].concat()) == 0,
    })
}

/// For an error that the node made, perhaps in a tunnel. One `from_afar` goes to a tunnel's inner
/// source, and may not be about an error at any depth.
fn is_proper_error(packet: &[u8], from_afar: bool) -> bool {
    let Some(error) = layers(packet).last().filter(|error| is_error(error)) else { return false };
    let quote = &upper(error).unwrap().1[8..];
    let (longest, allowed) = match is_ipv4(error) {
        true => (576, number(&quote[6..8]) & 0x1fff == 0 && quote[16] < 224),
        false => (1280, quote[24] != 0xff),
    };
    allowed
        && error.len() <= longest
        && has_right_checksum(error)
        && destination(error) == source(quote)
        && !layers(quote).take(if from_afar { usize::MAX } else { 1 }).any(is_error)
}
