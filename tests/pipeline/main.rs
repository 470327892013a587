//! The pipeline from outside, without DPDK.

mod bursts;
mod compressed;
mod discovery;
mod forward;
mod fragments;
mod invariants;
mod layer2;
mod path_mtu;
mod priorities;
mod properties;
mod relay;
mod routes;
mod services;
mod tunnelled;
mod usid_relay;
mod vpn;

use std::time::Duration;

use proptest::test_runner::{Config, RngSeed};
use serde_json::Value;
use srv6_relay::Simulator;
use testkit::*;

const HEADEND: &str = "2001:db8::1";
const ME: &str = "2001:db8::3";
const REPORTER: &str = "2001:db8::4";
const FAR: &str = "5f00:0:6::d";
const CORE: [&str; 2] = ["5f00:0:4::1", "5f00:0:5::1"];

type Sent = Vec<(String, Vec<u8>)>;

struct Node(Simulator);

/// A node with the headend to its west and the rest of 5f00::/16 to its east. `more` is merged
/// into that configuration: maps key by key, and lists by appending.
fn router(more: Value) -> Node {
    let mut config = serde_json::json!({
        "node": {"address": ME},
        "ports": {"west": {"addresses": ["fd00:1::1/64"]}, "east": {"addresses": ["fd00:2::1/64"]}},
        "routes": [
            {"prefix": "2001:db8::/32", "via": "fd00:1::2"},
            {"prefix": "5f00:0:1::/48", "via": "fd00:1::2"},
            {"prefix": "5f00::/16", "via": "fd00:2::2"},
        ],
        "policies": {"core": {"segments": CORE}},
    });
    merge(&mut config, more);
    Node(Simulator::new(config.to_string(), 2).unwrap())
}

fn merge(base: &mut Value, more: Value) {
    match (base, more) {
        (Value::Object(base), Value::Object(more)) => {
            more.into_iter().for_each(|(key, value)| merge(base.entry(key).or_insert(Value::Null), value));
        }
        (Value::Array(base), Value::Array(more)) => base.extend(more),
        (base, more) => *base = more,
    }
}

impl Node {
    fn send_on(&mut self, worker: usize, port: &str, packet: &[u8]) -> Sent {
        let sent = self.0.receive(worker, port, &[framed(packet)]).unwrap();
        sent.into_iter().map(|(port, frame)| (port, unframed(&frame))).collect()
    }

    fn send(&mut self, port: &str, packet: &[u8]) -> Sent {
        self.send_on(0, port, packet)
    }

    /// The one packet that `packet` makes.
    #[track_caller]
    fn pass(&mut self, port: &str, packet: &[u8]) -> Vec<u8> {
        let mut sent = self.send(port, packet);
        assert_eq!(sent.len(), 1, "{}", self.0.counters());
        sent.remove(0).1
    }

    #[track_caller]
    fn expect(&mut self, port: &str, packet: &[u8], egress: &str, wanted: &[u8]) {
        let sent: Sent =
            self.send(port, packet).into_iter().map(|(port, packet)| (port, comparable(&packet))).collect();
        assert_eq!(sent, [(egress.to_owned(), comparable(wanted))], "{}", self.0.counters());
    }

    #[track_caller]
    fn expect_drop(&mut self, port: &str, packet: &[u8], reason: &str) {
        let before = self.counter("drops", reason);
        assert_eq!(self.send(port, packet), []);
        assert_eq!(self.counter("drops", reason), before + 1, "{}", self.0.counters());
    }

    fn wait(&mut self, seconds: u64) {
        self.0.wait(Duration::from_secs(seconds));
    }

    fn counters(&self) -> Value {
        serde_json::from_str(&self.0.counters()).unwrap()
    }

    fn counter(&self, group: &str, name: &str) -> u64 {
        self.counters()[group][name].as_u64().unwrap_or(0)
    }
}

fn user(len: usize) -> Vec<u8> {
    udp4("198.51.100.10", "203.0.113.10", len)
}

/// What a router would quote of `packet`.
fn quoted(packet: &[u8]) -> &[u8] {
    &packet[..packet.len().min(1232)]
}

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
