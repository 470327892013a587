//! One configuration with its input, and what must come out.

use std::{fs, rc::Rc};

use anyhow::Result;
use serde_json::{Value, json};
use testkit::*;

use crate::{bench::Bench, traffic::*};

/// Captures longer than this need more hugepages than most machines have.
const LONG_CAPTURE: usize = 100_000;

/// What the node may send for packet number n. A relay's return address is left as the bare SID.
type Expect = dyn Fn(usize, &[u8]) -> Vec<Vec<u8>>;

#[derive(Clone)]
pub struct Case {
    pub name: String,
    pub sids: Vec<Value>,
    pub routes: Vec<Value>,
    /// Its `ports`, `policies` and `bridges`.
    pub more: Value,
    /// The same for VPP, if that can run it. `<out>` stands for its name of that port.
    pub vpp: Option<Vec<String>>,
    pub frames: usize,
    /// Packet number n of the input.
    pub packet: Rc<dyn Fn(usize) -> Vec<u8>>,
    pub expect: Rc<Expect>,
    /// How many relay entries the input must leave.
    pub mappings: usize,
    /// The table is too small on purpose, so that some packets may bypass it.
    pub overflows: bool,
    pub workers: usize,
    pub flood: Option<Flood>,
    /// How many make themselves known on `LAN` at the start.
    pub stations: usize,
    /// It runs on the build that is compared with.
    pub before: bool,
    /// It runs in a network namespace of its own, with the pair `veth0` and `veth1`.
    pub has_namespace: bool,
}

impl Case {
    pub fn new(name: &str, packet: impl Fn(usize) -> Vec<u8> + 'static, expect: fn(&[u8]) -> Vec<u8>) -> Self {
        let mut ports = json!({"in": {}});
        for Uplink { name, device, own, peer } in UPLINKS {
            ports[name] = json!({"device": device, "mtu": 9000, "addresses": own, "neighbors": peer.map(neighbor)});
        }
        Self {
            name: name.into(),
            sids: Vec::new(),
            routes: Vec::new(),
            more: json!({"ports": ports, "policies": {"core": {"segments": CORE}}}),
            vpp: None,
            frames: FLOWS,
            packet: Rc::new(packet),
            expect: Rc::new(move |_, packet| vec![expect(packet)]),
            mappings: 0,
            overflows: false,
            workers: 1,
            flood: None,
            stations: 0,
            before: false,
            has_namespace: false,
        }
    }

    pub fn relay(name: &str, settings: Value, packet: impl Fn(usize) -> Vec<u8> + 'static) -> Self {
        let mut sid = relay_sid(RELAY, "core");
        sid["relay"] = settings;
        Self { mappings: FLOWS, ..Self::new(name, packet, |packet| tunnel(RELAY, &CORE, 0, &advanced(packet))) }
            .with_sid(sid)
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

    pub fn input_file(&self, queue: usize) -> String {
        format!("{}-{queue}.pcap", self.name)
    }

    /// Relative paths, because a comma in the folder's name would split DPDK's arguments.
    pub fn input_device(&self) -> String {
        let queues: String = (0..self.workers).map(|queue| format!("rx_pcap={},", self.input_file(queue))).collect();
        format!("net_pcap0,{queues}infinite_rx=1")
    }

    /// The ports that data leaves by, with their devices.
    pub fn outputs(&self) -> Vec<(&'static str, &str)> {
        let names = UPLINKS.iter().map(|uplink| uplink.name).chain([LAN]);
        names.filter_map(|name| Some((name, self.more["ports"][name]["device"].as_str()?))).collect()
    }

    pub fn stations_file(&self) -> String {
        format!("{}-stations.pcap", self.name)
    }

    pub fn flood_file(&self) -> String {
        format!("{}-flood.pcap", self.name)
    }

    pub fn write(&self, bench: &Bench) -> Result<()> {
        for queue in 0..self.workers {
            let frames = (queue..self.frames).step_by(self.workers).map(|n| framed(&(self.packet)(n)));
            write_pcap(bench.home.join(self.input_file(queue)), 0, frames);
        }
        if let Some(flood) = self.flood {
            // The last byte of a pcap port's MAC address is its number.
            let frames = flood_packets(flood).into_iter().map(|packet| patched(&framed(&packet), 5, &[1]));
            // In a replay, this pace stays under the limits on errors and notifications.
            write_pcap(bench.home.join(self.flood_file()), 2000, frames);
        }
        // Each sends a frame to itself, which the bridge learns from and drops.
        let hello = |n| patched(&framed(&customer(n, VIA4, SMALL)), 0, &[station(n); 2].concat());
        write_pcap(bench.home.join(self.stations_file()), 0, (0..self.stations).map(hello));
        self.write_config(bench)
    }

    fn write_config(&self, bench: &Bench) -> Result<()> {
        let mut routes = vec![json!({"prefix": "5f00::/16", "via": VIA6})];
        let mut config = self.more.clone();
        let ports = &mut config["ports"];
        ports["in"]["device"] = json!(self.input_device());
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
        config["node"] = json!({"address": NODE});
        (config["dpdk"], config["sids"], config["routes"]) = (dpdk, json!(self.sids), json!(routes));
        Ok(fs::write(bench.home.join(self.config_file()), config.to_string())?)
    }
}
