//! What holds for any traffic, whatever changes meanwhile. A property test and the `pipeline` fuzz target both run this.

mod rules;
mod script;
mod state;

use std::{collections::BTreeSet, mem::take, time::Duration};

use srv6_relay::fuzzing::Router;

use self::{
    rules::*,
    script::{Script, Step},
    state::{Change, FILE, State},
};

/// Three ports and two peers, less the one that a frame came from.
const BRIDGE_MEMBERS: i64 = 4;

/// Two nodes that get the same traffic and changes. Making them takes far longer than a script does.
pub struct Nodes {
    twin: InBursts,
    watched: Watched,
}

impl Nodes {
    pub fn new() -> Self {
        let (held, pieces, met) = Default::default();
        Self {
            twin: InBursts { node: Router::new(FILE), from: (0, ""), frames: Vec::new(), due: Vec::new() },
            watched: Watched { node: Router::new(FILE), state: State::new(), held, pieces, met },
        }
    }

    /// Plays `script`, and panics if a node breaks a rule. Gives the drops and events that it met.
    /// All is then undone or has expired, so that the next script starts as this one did.
    pub fn check(&mut self, script: &[u8]) -> BTreeSet<&'static str> {
        let (mut script, mut into_core) = (Script::new(script), Vec::new());
        while let Some(step) = script.step(&into_core) {
            match step {
                Step::Wait(time) => self.wait(time),
                Step::Change(change) => self.change(change),
                Step::Burst { worker, device, frames } => {
                    let sent: Vec<_> = frames.iter().flat_map(|it| self.watched.receive(worker, device, it)).collect();
                    let ipv6 = sent.iter().filter(|(device, frame)| is_core(device) && frame[12..14] == [0x86, 0xdd]);
                    into_core.extend(ipv6.map(|(_, frame)| frame[14..].to_vec()));
                    self.twin.add((worker, device), frames, sent);
                }
            }
        }
        self.wait(Duration::from_secs(3600));
        assert_eq!(self.twin.node.counters(), self.watched.node.counters(), "in bursts, and one at a time");
        self.watched.state.undoing().into_iter().for_each(|change| self.change(change));
        let Watched { held, pieces, met, .. } = &mut self.watched;
        // The counters do not say how many pieces a reassembled packet had.
        assert!(take(held) == 0 || met.contains("reassembled"), "a fragment was never counted");
        pieces.clear();
        take(met)
    }

    fn wait(&mut self, time: Duration) {
        self.twin.flush();
        self.twin.node.wait(time);
        self.watched.wait(time);
    }

    fn change(&mut self, change: Change) {
        if self.watched.state.note(change) {
            self.twin.flush();
            change.make(&self.twin.node);
            change.make(&self.watched.node);
        }
    }
}

/// A node that gets the same frames in bursts as long as they can be, and must do the same with them.
struct InBursts {
    node: Router,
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
            assert_eq!(self.node.receive(self.from.0, self.from.1, &frames), due, "in a burst: {frames:02x?}");
        }
    }
}

/// A node that gets one frame at a time, so that all it does has a known cause.
struct Watched {
    node: Router,
    state: State,
    /// Frames that were neither sent nor counted, as only fragments may be, and their bytes.
    held: i64,
    pieces: Vec<u8>,
    met: BTreeSet<&'static str>,
}

fn count(growth: &[(&str, i64)], wanted: &str) -> i64 {
    growth.iter().filter(|(name, _)| *name == wanted).map(|(_, count)| count).sum()
}

impl Watched {
    fn wait(&mut self, time: Duration) {
        self.node.wait(time);
        self.held -= count(&self.node.growth(), "drops");
        assert!(self.held >= 0, "more fragments expired than were waiting");
    }

    fn receive(&mut self, worker: usize, device: &str, frame: &[u8]) -> Vec<(String, Vec<u8>)> {
        let sent = self.node.receive(worker, device, &[frame.to_vec()]);
        let (growth, state) = (self.node.growth(), &self.state);
        let (grown, (ingress, received)) = (|name| count(&growth, name), port_of(device, frame, state));
        self.met.extend(growth.iter().map(|(name, _)| name));
        let story = || {
            let sent: String = sent.iter().map(|(device, frame)| format!("\n{device} sent {}", hex(frame))).collect();
            format!("{ingress} got {}{sent}\n{growth:?}", hex(frame))
        };

        let fates = sent.len() as i64 - grown("error-sent") + grown("drops");
        let mut held = 0;
        let counted_once = match fates {
            // It is taken, and may have an answer.
            _ if grown("neighbor-discovery") > 0 => fates <= 1,
            _ if grown("fragmented") > 0 => fates >= 1,
            _ if grown("flooded") > 0 => (1..=BRIDGE_MEMBERS).contains(&fates),
            1 => true,
            // A fragment waits, or takes those that were waiting with it.
            _ => {
                held = 1 - fates;
                let spoiled = grown("bad-fragment") + grown("reassembly-full");
                !CIRCUITS.contains(&ingress)
                    && may_hold_fragment(&received)
                    && held <= 1
                    && self.held + held >= 0
                    && fates <= spoiled
            }
        };
        assert!(counted_once, "not sent or counted once: {}", story());

        let cause = [if grown("reassembled") > 0 { &self.pieces[..] } else { &[] }, frame].concat();
        for (device, frame) in &sent {
            let (egress, frame) = port_of(device, frame, state);
            assert!(is_well_formed(egress, &frame, state), "malformed or too long: {}", story());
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
