//! One configuration with its input, and what must come out.

use std::fs;

use anyhow::Result;
use serde_json::{Value, json};
use testkit::*;

use crate::{bench::Bench, traffic::*};

pub const NULL_DEVICE: &str = "net_null0,no-rx=1";
/// Captures longer than this need more hugepages than most machines have.
const LONG_CAPTURE: usize = 100_000;

/// What arrives on a second input port.
#[derive(Clone, Copy)]
pub enum Flood {
    Expired,
    Notifications,
}

pub struct Case {
    pub name: String,
    pub sids: Vec<Value>,
    pub routes: Vec<Value>,
    pub frames: usize,
    /// Packet number n of the input.
    pub packet: Box<dyn Fn(usize) -> Vec<u8>>,
    /// What the node must send for a packet. A relay's return address is left as the bare SID.
    pub expect: fn(&[u8]) -> Vec<u8>,
    /// How many relay entries the input must leave.
    pub mappings: usize,
    /// The table is too small on purpose, so that some packets may bypass it.
    pub overflows: bool,
    pub workers: usize,
    pub flood: Option<Flood>,
}

impl Case {
    pub fn new(name: &str, packet: impl Fn(usize) -> Vec<u8> + 'static, expect: fn(&[u8]) -> Vec<u8>) -> Self {
        Self {
            name: name.into(),
            sids: Vec::new(),
            routes: Vec::new(),
            frames: FLOWS,
            packet: Box::new(packet),
            expect,
            mappings: 0,
            overflows: false,
            workers: 1,
            flood: None,
        }
    }

    pub fn with_sid(mut self, sid: Value) -> Self {
        self.sids.push(sid);
        self
    }

    fn is_long(&self) -> bool {
        self.frames > LONG_CAPTURE
    }

    pub fn config_file(&self) -> String {
        format!("{}.yaml", self.name)
    }

    /// Relative paths, because a comma in the folder's name would split DPDK's arguments.
    pub fn input_device(&self) -> String {
        let queues: String = (0..self.workers).map(|queue| format!("rx_pcap={}-{queue}.pcap,", self.name)).collect();
        format!("net_pcap0,{queues}infinite_rx=1")
    }

    pub fn flood_file(&self) -> String {
        format!("{}-flood.pcap", self.name)
    }

    pub fn write(&self, bench: &Bench) -> Result<()> {
        for queue in 0..self.workers {
            let frames = (queue..self.frames).step_by(self.workers).map(|n| framed(&(self.packet)(n)));
            write_pcap(bench.home.join(format!("{}-{queue}.pcap", self.name)), 0, frames);
        }
        if let Some(flood) = self.flood {
            // The last byte of a pcap port's MAC address is its number.
            let frames = flood_packets(flood).into_iter().map(|packet| patched(&framed(&packet), 5, &[1]));
            // In a replay, this pace stays under the limits on errors and notifications.
            write_pcap(bench.home.join(self.flood_file()), 2000, frames);
        }
        self.write_config(bench)
    }

    fn write_config(&self, bench: &Bench) -> Result<()> {
        let neighbor = |address| json!({"address": address, "mac": PEER_MAC_TEXT});
        let mut routes = vec![json!({"prefix": "5f00::/16", "via": VIA6})];
        let mut ports = json!({
            "in": {"device": self.input_device()},
            "out": {
                "device": NULL_DEVICE,
                "mtu": 9000,
                "addresses": ["fd00:2::1/64", "192.0.2.1/24"],
                "neighbors": [neighbor(VIA6), neighbor(VIA4)],
            },
        });
        if self.flood.is_some() {
            ports["flood"] = json!({"device": format!("net_pcap1,rx_pcap={},infinite_rx=1", self.flood_file())});
            // Answers get a port of their own, so that `out` counts only data.
            ports["back"] = json!({
                "device": "net_null1,no-rx=1",
                "addresses": ["fd00:3::1/64"],
                "neighbors": [neighbor("fd00:3::2")],
            });
            routes.push(json!({"prefix": "2001:db8:1::/48", "via": "fd00:3::2"}));
        }
        routes.extend_from_slice(&self.routes);
        let mut dpdk = json!({"cores": bench.cores(self.workers), "idle": "spin"});
        if self.is_long() {
            dpdk["hugepages"] = json!(false);
        }
        let config = json!({
            "node": {"address": NODE},
            "dpdk": dpdk,
            "ports": ports,
            "policies": {"core": {"segments": CORE}},
            "sids": self.sids,
            "routes": routes,
        });
        Ok(fs::write(bench.home.join(self.config_file()), config.to_string())?)
    }
}
