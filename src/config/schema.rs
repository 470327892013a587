//! The keys of the file, as they are written. Doc comments here reach users in the JSON Schema.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use indexmap::IndexMap;
use ipnet::{IpNet, Ipv6Net};
use schemars::JsonSchema;
use serde::{Deserialize, de::IgnoredAny};

use super::{Device, values::*};
use crate::wire::{csid::Segment, ethernet::Mac};

/// Declares maps in which an unknown key is an error.
macro_rules! sections {
    ($($section:item)*) => {$(
        #[derive(Debug, Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields)]
        $section
    )*};
}

/// Declares choices between words, in any letter case.
macro_rules! choices {
    ($($choice:item)*) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize, serde::Serialize, JsonSchema)]
        #[serde(rename_all = "kebab-case")]
        $choice
    )*};
}

sections! {
    /// The configuration of an srv6-relay node.
    pub struct File {
        pub node: Node,
        pub dpdk: Option<Dpdk>,
        /// If this is present, a VRF that it does not list is an error.
        pub vrfs: Option<IndexMap<String, Vrf>>,
        pub ports: IndexMap<String, Port>,
        #[schemars(with = "Option<Vec<Route>>")]
        #[serde(rename = "routes")]
        _routes: Option<IgnoredAny>,
        pub policies: Option<IndexMap<String, Policy>>,
        pub sids: Option<Vec<Sid>>,
        pub bridges: Option<IndexMap<String, Bridge>>,
        pub icmp: Option<Icmp>,
        /// Give Linux a twin of each port, and follow the routes that FRR or BIRD decide there. `{}` turns it on.
        pub linux: Option<Linux>,
        /// Serve Prometheus metrics over HTTP. `{}` turns it on.
        pub metrics: Option<Metrics>,
    }

    /// What `apply` can set.
    #[expect(dead_code, reason = "it is read for its errors; the entries are taken with their lines")]
    pub struct Entries {
        vrfs: Option<IndexMap<String, Vrf>>,
        ports: Option<IndexMap<String, Port>>,
        #[schemars(with = "Option<Vec<Route>>")]
        routes: Option<IgnoredAny>,
        policies: Option<IndexMap<String, Policy>>,
        sids: Option<Vec<Sid>>,
        bridges: Option<IndexMap<String, Bridge>>,
    }

    pub struct Vrf {
        pub description: Option<Is<Description>>,
        /// Linux's number for it.
        pub table: Option<u32>,
    }

    pub struct Linux {
        /// Where routes come from. Default: fpm.
        pub routes: Option<RouteSource>,
        /// For FPM. Default: 127.0.0.1:2620.
        pub listen: Option<Is<SocketAddr>>,
        /// Of what is learned, against the file's routes. Default: 20.
        pub distance: Option<u8>,
        /// How long learned routes outlast zebra. Default: 60 seconds.
        pub hold: Option<Is<Timeout>>,
        /// Put the file's SIDs into Linux's table, to be redistributed. Default: true.
        pub announce: Option<bool>,
        /// For learned policies and SIDs.
        pub tunnels: Option<Tunnels>,
    }

    #[derive(Default)]
    pub struct Tunnels {
        /// Default: `node.address`.
        pub source: Option<Is<Source>>,
        /// `uniform` holds for decapsulation too. Default: 64.
        pub hop_limit: Option<Is<HopLimit>>,
    }

    pub struct Metrics {
        /// Default: 127.0.0.1:9464.
        pub listen: Option<Is<SocketAddr>>,
    }

    pub struct Node {
        pub name: Option<Is<Name>>,
        /// The source of ICMPv6 errors, and the default source of tunnels.
        pub address: Is<Ipv6Addr>,
        /// The source of ICMPv4 errors where no port has an address.
        pub address4: Option<Is<Ipv4Addr>>,
        /// Addresses in these prefixes that are no SID are dropped, not routed.
        pub locators: Option<Vec<Is<Ipv6Net>>>,
        /// The SR domain's locator blocks, which ports that are `outside` keep out.
        pub blocks: Option<Vec<Is<Ipv6Net>>>,
    }

    #[derive(Default)]
    pub struct Dpdk {
        /// One worker runs on each of these CPUs. Default: one, on the last allowed CPU.
        pub cores: Option<Vec<u16>>,
        /// Default: auto.
        pub hugepages: Option<Is<Hugepages>>,
        /// The number of packet buffers. Default: enough for the queues.
        pub mbufs: Option<u32>,
        /// The largest MTU that a port can be given while the node runs. Default: 1900, or the largest at the start.
        pub max_mtu: Option<u16>,
        /// What a worker does without traffic. Default: sleep.
        pub idle: Option<Idle>,
    }

    pub struct Port {
        pub description: Option<Is<Description>>,
        /// A port that is not enabled sends nothing, and drops what it receives. Default: true.
        pub enabled: Option<bool>,
        pub device: Option<Is<Device>>,
        /// With `linux`: the port's name there, or false for none. Default: its own name.
        pub tap: Option<Is<Tap>>,
        /// The device's receive and transmit queues. Default: one of each for each worker.
        pub queues: Option<u16>,
        /// Default: the device's.
        pub mac: Option<Is<Mac>>,
        /// The largest IP packet that is sent. Default: 1500.
        pub mtu: Option<u16>,
        /// A VRF exists once something names it. Default: default.
        pub vrf: Option<Is<Name>>,
        /// Each also gives a connected route.
        pub addresses: Option<Vec<Is<PortAddress>>>,
        /// Static entries.
        pub neighbors: Option<Vec<Neighbor>>,
        /// Tell hosts of this router and of the port's IPv6 subnets. `{}` turns it on.
        pub router_advertisements: Option<RouterAdvertisements>,
        /// It faces away from the SR domain (RFC 8754, 5.1). Default: false.
        pub outside: Option<bool>,
        /// With `vlan`, instead of `device`: this is an 802.1Q sub-interface of that port.
        pub parent: Option<Is<Name>>,
        pub vlan: Option<u16>,
        /// Every frame of this port goes into this policy (H.Encaps.L2).
        pub policy: Option<Is<Name>>,
        /// Every frame of this port goes into this bridge domain.
        pub bridge: Option<Is<Name>>,
        /// End.DT2M does not flood to this port when its argument is this number.
        pub ethernet_segment: Option<u16>,
    }

    pub struct RouterAdvertisements {
        /// The longest time between two, from 4 to 1800 seconds. Default: 600.
        pub interval: Option<Is<Timeout>>,
        /// Hosts take this node as their default router. Default: true.
        pub default_router: Option<bool>,
        /// Hosts make their own addresses in each /64. Default: true.
        pub slaac: Option<bool>,
        /// Name servers, 8 at most.
        pub dns: Option<Vec<Is<Ipv6Addr>>>,
    }

    pub struct Bridge {
        /// Default: 4096.
        pub max_macs: Option<u32>,
        /// How long a silent station is remembered. Default: 300 seconds.
        pub ageing: Option<Is<Timeout>>,
        /// The other PEs of this bridge domain.
        pub peers: Option<Vec<Peer>>,
    }

    pub struct Peer {
        /// Leads to its End.DT2U SID.
        pub policy: Is<Name>,
        /// Leads to its End.DT2M SID. Default: `policy`.
        pub flood_policy: Option<Is<Name>>,
        /// The source of its tunnels, if that is not its End.DT2U SID.
        pub source: Option<Is<Ipv6Addr>>,
    }

    pub struct SegmentList {
        /// In path order.
        pub segments: Vec<Is<Segment>>,
        /// Its share of the flows. Default: 1.
        pub weight: Option<u16>,
    }

    pub struct Neighbor {
        pub address: Is<IpAddr>,
        pub mac: Is<Mac>,
    }

    pub struct Route {
        pub prefix: Is<IpNet>,
        /// Default: default.
        pub vrf: Option<Is<Name>>,
        /// Put packets into this policy (H.Encaps), instead of `via`.
        pub policy: Option<Is<Name>>,
        /// The next hop, several for ECMP, `blackhole` or `unreachable`.
        pub via: Option<OneOrMore<Via>>,
        /// The port of `via`, where its address does not tell.
        pub port: Option<Is<Name>>,
        /// The VRF of the next hops. Default: the route's own.
        pub via_vrf: Option<Is<Name>>,
        /// Of several routes to a prefix, the lowest usable one wins. From 1 to 255. Default: 1.
        pub distance: Option<u8>,
    }

    pub struct Policy {
        pub description: Option<Is<Description>>,
        /// In path order.
        pub segments: Option<Vec<Is<Segment>>>,
        /// Several lists, chosen by flow, instead of `segments`.
        pub lists: Option<Vec<SegmentList>>,
        /// Pack the SIDs into containers of this flavor (RFC 9800).
        pub compress: Option<Compression>,
        /// With `compress`. Default: 32.
        pub block_bits: Option<u8>,
        /// With `compress`: 16 or 32. Default: 16 for next-csid, 32 for replace-csid.
        pub csid_bits: Option<u8>,
        /// Leave the first segment out of the SRH. Default: false.
        pub reduced: Option<bool>,
        /// A number for the pipe model, or uniform. Default: 64.
        pub hop_limit: Option<Is<HopLimit>>,
        /// An address, or `sid` for the SID that would bring the reply back. Default: node.address.
        pub source: Option<Is<Source>>,
    }

    pub struct Sid {
        pub description: Option<Is<Description>>,
        /// An address, or a prefix where the SID takes an argument.
        pub sid: Is<Ipv6Net>,
        pub behavior: Behavior,
        pub flavors: Option<Vec<Flavor>>,
        /// With a csid flavor: the length of the locator block. Default: 32.
        pub block_bits: Option<u8>,
        /// What decapsulation does to the inner hop limit. Default: pipe.
        pub hop_limit: Option<Model>,
        /// The adjacency of End.X, End.DX4 and End.DX6.
        pub via: Option<OneOrMore<Via>>,
        /// The port of End.DX2, or that of `via` where its address does not tell.
        pub port: Option<Is<Name>>,
        /// The table of End.T, End.DT4, End.DT6 and End.DT46.
        pub vrf: Option<Is<Name>>,
        /// For End.DX2V: the port of each VLAN.
        pub vlans: Option<IndexMap<String, Is<Name>>>,
        /// For End.DT2U and End.DT2M.
        pub bridge: Option<Is<Name>>,
        /// For a binding SID.
        pub policy: Option<Is<Name>>,
        pub relay: Option<Relay>,
    }

    #[derive(Default)]
    pub struct Relay {
        /// The width of the ARG. Default: all bits after the SID's prefix, 64 at most.
        pub arg_bits: Option<u8>,
        /// Where return addresses come from: a part of the SID's prefix, or a prefix outside it, which a
        /// csid flavor needs. Default: the SID's.
        pub return_prefix: Option<Is<Ipv6Net>>,
        /// Default: 65536.
        pub max_entries: Option<u32>,
        /// How long an entry outlives its last data packet. Default: 300 seconds.
        pub idle_timeout: Option<Is<Timeout>>,
        /// What a new source gets from a full table. Default: bypass.
        pub when_full: Option<WhenFull>,
        /// Whether this node's tunnel headers are removed from a quote. Default: unwrap.
        pub quote: Option<Quote>,
        /// Name the reporting router inside relayed errors. Default: false.
        pub node_id: Option<bool>,
        /// What is relayed. Default: the four ICMPv6 errors and rocev2-cnp.
        pub messages: Option<Vec<Is<Message>>>,
        /// What becomes of other packets to a return address. Default: local.
        pub others: Option<Others>,
        /// Relayed messages a second, for each entry. Default: 1000.
        pub rate: Option<u32>,
        /// Default: 100.
        pub burst: Option<u32>,
        /// Relayed messages a second, for the whole SID. Default: 100000.
        pub total_rate: Option<u32>,
    }

    #[derive(Default)]
    pub struct Icmp {
        /// Errors a second that this node makes in one table. Default: 1000.
        pub rate: Option<u32>,
        /// Default: 100.
        pub burst: Option<u32>,
        /// Answer ping and traceroute to this node. Default: true.
        pub answer: Option<bool>,
        /// Send Time Exceeded and Packet Too Big on to the tunnel's end. `{}` turns it on.
        pub tunnel: Option<TunnelledErrors>,
    }

    pub struct TunnelledErrors {
        /// A header is a transport header only while its destination lies in one of these. Default: no limit.
        pub blocks: Option<Vec<Is<Ipv6Net>>>,
        /// The outermost source address. Default: original.
        pub source: Option<OuterSource>,
    }
}

choices! {
    pub enum RouteSource { Fpm, Kernel }

    pub enum Idle { Sleep, Spin }
    pub enum Model { Pipe, Uniform }
    pub enum WhenFull { Bypass, Reject, Evict }
    pub enum Quote { Unwrap, Verbatim }
    pub enum Others { Local, Drop }
    pub enum OuterSource { Original, Node }
    pub enum Flavor { Psp, Usp, Usd, NextCsid, ReplaceCsid }
    pub enum Compression { NextCsid, ReplaceCsid }

    pub enum Behavior {
        #[serde(rename = "End")]
        End,
        #[serde(rename = "End.X")]
        X,
        #[serde(rename = "End.T")]
        T,
        #[serde(rename = "End.DX4")]
        Dx4,
        #[serde(rename = "End.DX6")]
        Dx6,
        #[serde(rename = "End.DT4")]
        Dt4,
        #[serde(rename = "End.DT6")]
        Dt6,
        #[serde(rename = "End.DT46")]
        Dt46,
        #[serde(rename = "End.B6.Encaps")]
        B6Encaps,
        #[serde(rename = "End.B6.Encaps.Red")]
        B6EncapsRed,
        #[serde(rename = "End.B6.Encaps.Relay")]
        B6EncapsRelay,
        #[serde(rename = "End.DX2")]
        Dx2,
        #[serde(rename = "End.DX2V")]
        Dx2v,
        #[serde(rename = "End.DT2U")]
        Dt2u,
        #[serde(rename = "End.DT2M")]
        Dt2m,
        #[serde(rename = "uN")]
        MicroEnd,
        #[serde(rename = "uA")]
        MicroX,
        #[serde(rename = "uT")]
        MicroT,
        #[serde(rename = "uB6.Encaps")]
        MicroB6Encaps,
        #[serde(rename = "uB6.Encaps.Red")]
        MicroB6EncapsRed,
        #[serde(rename = "uDX4")]
        MicroDx4,
        #[serde(rename = "uDX6")]
        MicroDx6,
        #[serde(rename = "uDT4")]
        MicroDt4,
        #[serde(rename = "uDT6")]
        MicroDt6,
        #[serde(rename = "uDT46")]
        MicroDt46,
        #[serde(rename = "uDX2")]
        MicroDx2,
        #[serde(rename = "uDX2V")]
        MicroDx2v,
        #[serde(rename = "uDT2U")]
        MicroDt2u,
        #[serde(rename = "uDT2M")]
        MicroDt2m,
    }
}

impl Behavior {
    /// The behaviour behind a uSID name, and whether that name brings NEXT-CSID with it.
    pub fn plain(self) -> (Self, bool) {
        match self {
            Self::MicroEnd => (Self::End, true),
            Self::MicroX => (Self::X, true),
            Self::MicroT => (Self::T, true),
            Self::MicroB6Encaps => (Self::B6Encaps, true),
            Self::MicroB6EncapsRed => (Self::B6EncapsRed, true),
            Self::MicroDx4 => (Self::Dx4, false),
            Self::MicroDx6 => (Self::Dx6, false),
            Self::MicroDt4 => (Self::Dt4, false),
            Self::MicroDt6 => (Self::Dt6, false),
            Self::MicroDt46 => (Self::Dt46, false),
            Self::MicroDx2 => (Self::Dx2, false),
            Self::MicroDx2v => (Self::Dx2v, false),
            Self::MicroDt2u => (Self::Dt2u, false),
            Self::MicroDt2m => (Self::Dt2m, false),
            plain => (plain, false),
        }
    }
}

/// The word that the file has for a choice.
pub fn word(choice: impl serde::Serialize) -> String {
    serde_json::to_value(choice).ok().and_then(|value| value.as_str().map(str::to_owned)).unwrap_or_default()
}
