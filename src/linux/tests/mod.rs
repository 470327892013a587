//! FPM streams, and the packets that they steer.

mod learning;
mod to_linux;

use serde_json::Value;
use testkit::*;

use super::simulated::Learner;
use crate::{control::report::Report, simulator::Workers, support::tally::Since};

const RED: u32 = 100;
const BLUE: u32 = 200;
/// The twins.
const CE: u32 = 2;
const CORE0: u32 = 4;
const CORE1: u32 = 5;
const OWN: &str = "fcbb:bbbb:1::1";
const FAR: &str = "fcbb:bbbb:2:1::";

/// `more` goes on at the top level.
fn file(linux: &str, more: &str) -> String {
    format!(
        "node: {{address: '{OWN}'}}\nlinux: {{{linux}}}\nvrfs: {{red: {{table: {RED}}}, blue: {{table: {BLUE}}}}}
ports:
  ce: {{vrf: red, addresses: [10.1.0.1/24, fd01::1/64]}}
  ce2: {{vrf: blue, addresses: [10.1.0.1/24]}}
  core0: {{mtu: 1700, addresses: [2001:db8:12::1/64]}}
  core1: {{mtu: 1700}}
  quiet: {{tap: false}}
{more}"
    )
}

impl Learner {
    fn learn(&mut self, frames: &[Vec<u8>]) {
        self.hear(&frames.concat());
    }

    fn receive(&self, port: &str, frames: &[Vec<u8>]) -> Vec<(String, Vec<u8>)> {
        Workers::new(1).receive(&self.node, 0, port, frames).unwrap()
    }

    /// The packets that leave, each with its port.
    fn send(&mut self, port: &str, packet: &[u8]) -> Vec<(String, Vec<u8>)> {
        let sent = self.receive(port, &[framed(packet)]);
        sent.into_iter().map(|(port, frame)| (port, comparable(&unframed(&frame)))).collect()
    }

    fn drops(&self) -> Value {
        serde_json::json!(Report::new(&self.node, 0, Since::Start).drops)
    }

    fn refusals(&self) -> Vec<(String, u64)> {
        self.status().refused.into_iter().map(|it| (it.reason, it.routes)).collect()
    }
}

fn on(port: &str, packet: Vec<u8>) -> Vec<(String, Vec<u8>)> {
    vec![(port.into(), comparable(&packet))]
}

/// The IGP's route to the far PE, and a VPN route to it.
fn vpn_tables() -> Vec<Vec<u8>> {
    vec![
        fpm::route("10.2.0.0/16", RED, 42),
        fpm::vpn(42, 1, &[FAR]),
        fpm::gateway(36, CORE0, "fe80::2"),
        fpm::route("fcbb:bbbb:2::/48", fpm::MAIN, 36),
    ]
}
