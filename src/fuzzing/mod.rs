//! What the targets in `tests/fuzz/` need of the inside. Each function panics on a fault.
//!
//! It may use any other part.

mod router;

use std::io::{self, Write};

use serde_json::Value;

pub use self::router::{Change, Router};
use crate::{
    capture::Reader,
    config::{Behavior, ConfigFile, DEFAULT_TABLE},
    control::{Shared, protocol::Reply, socket},
    linux::simulated::Learner,
    pipeline::Errand,
    support::tally::Since,
    wire::print,
};

/// Larger relay and MAC tables would only measure the machine's memory.
const MAX_ENTRIES: u64 = 1 << 18;

fn assert_printable(text: &str) {
    assert!(!text.contains(char::is_control), "{text:?} could command a terminal");
}

/// Reads a configuration, and builds its tables.
pub fn config(bytes: &[u8]) {
    let file = match ConfigFile::parse(bytes) {
        Ok(file) => file,
        Err(error) => return error.to_string().split("\nerror: ").for_each(assert_printable),
    };
    let config = file.config.clone();
    let relays = config.sids.iter().filter_map(|sid| match &sid.behavior {
        Behavior::Relay { relay, .. } => Some(relay.space.max_entries),
        _ => None,
    });
    if relays.chain(config.bridges.iter().map(|bridge| bridge.max_macs)).map(u64::from).sum::<u64>() <= MAX_ENTRIES {
        let report = Shared::offline(file).report(Since::Start);
        report.ports.keys().chain(report.policies.keys()).for_each(|name| assert_printable(name));
    }
}

/// Reads a capture, and prints its frames as `decode` does.
pub fn capture(bytes: &[u8]) {
    let Ok(mut frames) = Reader::new(bytes, String::new()) else { return };
    for frame in frames.by_ref().map_while(Result::ok) {
        assert_printable(&print::frame(&frame.bytes));
    }
    assert!(frames.next().is_none(), "a frame follows the end or an error");
}

/// Takes an FPM stream, and its first half again from a restarted zebra, and then forgets it all.
pub fn fpm(bytes: &[u8]) {
    let mut node = Learner::new(
        "{node: {address: '2001:db8::1'}, linux: {}, vrfs: {red: {table: 100}}, ports: {a: {addresses: ['fd01::1/64']}, b: {}, c: {vrf: red}},
          sids: [{sid: '5f00:0:1:b6::/64', behavior: End.DT46, vrf: red}]}",
    );
    node.hear(bytes);
    node.mirror.begin();
    node.hear(&bytes[..bytes.len() / 2]);
    node.assert_all_can_be_forgotten();
}

/// The control socket of a node whose other threads have stopped, so that no request waits.
pub struct Control(Shared);

impl Control {
    pub fn new(config: &str) -> Self {
        let shared = Shared::offline(ConfigFile::parse(config.as_bytes()).expect("the configuration is valid"));
        // A ping that finds this queue full gives up at once.
        while shared.node.mailbox.errands.push(Errand::Route(DEFAULT_TABLE, Vec::new())).is_ok() {}
        Self(shared)
    }

    pub fn converse(&self, request: &[u8]) {
        let mut client = Impatient(Vec::new());
        _ = socket::converse(&self.0, request, &mut client);
        let lines = client.0.strip_suffix(b"\n").expect("the answer ends a line").split(|byte| *byte == b'\n');
        let replies: Vec<Reply<Value>> = lines.map(|line| serde_json::from_slice(line).expect("a reply")).collect();
        let end = replies.iter().position(|reply| matches!(reply, Reply::Done | Reply::Error(_)));
        assert_eq!(end, Some(replies.len() - 1), "the answer must end once");
        assert!(self.0.node.mailbox.pings().is_empty(), "a ping was left behind");
    }
}

/// A client that leaves rather than wait: the node flushes before it does.
struct Impatient(Vec<u8>);

impl Write for Impatient {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Err(io::ErrorKind::BrokenPipe.into())
    }
}
