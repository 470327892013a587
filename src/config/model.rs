//! A configuration that has been checked, with defaults filled in and names turned into indices.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::Arc,
};

use ipnet::{IpNet, Ipv6Net};

use super::{
    ConfigError, Device, HopLimit, Hugepages, Message, Refusal, Slots, Source,
    prefixes::PrefixMap,
    schema::{self, Idle, Others, Quote, WhenFull},
};
use crate::{
    support::time::{Nanos, Rate},
    wire::{
        csid::{Csid, Segment},
        ethernet::Mac,
        ip::Family,
    },
};

pub type PortId = u16;
pub type TableId = u16;
pub type PolicyId = u32;
pub type SidId = u32;
pub type BridgeId = u32;

pub const DEFAULT_TABLE: TableId = 0;

/// Who asked for an entry. Where all else is equal, the first wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Origin {
    Sid,
    Local,
    Broadcast,
    Connected,
    Apply,
    File,
    Linux,
    Locator,
}

/// All but the routes.
#[derive(Debug)]
pub struct Config {
    pub node: Node,
    pub dpdk: Dpdk,
    /// Devices and then sub-interfaces, each sorted by name.
    pub ports: Slots<String, Port>,
    pub tables: Slots<String, Table>,
    pub policies: Slots<String, Policy>,
    pub sids: Slots<Ipv6Net, Sid>,
    pub bridges: Slots<String, Bridge>,
    pub icmp: Icmp,
    pub linux: Option<Linux>,
    pub metrics: Option<SocketAddr>,
    pub index: Index,
    /// The file has `vrfs`, and so no others exist.
    pub(super) lists_vrfs: bool,
    /// What matters only with real devices.
    pub(super) undeployable: Vec<ConfigError>,
}

/// What routes are checked against.
#[derive(Debug, Default)]
pub struct Index {
    pub connected: BTreeMap<(TableId, IpNet), PortId>,
    /// The ports on which an address is a neighbour.
    pub(super) on_link: PrefixMap<PortId>,
    /// Those that are written.
    pub(super) sids: PrefixMap<usize>,
    pub(super) locators: PrefixMap<()>,
    /// With `linux`: the tables by their number there, and what its interfaces stand for.
    pub numbered: BTreeMap<u32, TableId>,
    pub vrf_devices: BTreeMap<u32, TableId>,
    pub(super) twins: BTreeMap<u32, PortId>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Node {
    pub name: Option<String>,
    pub address: Ipv6Addr,
    pub address4: Option<Ipv4Addr>,
    pub locators: Vec<Ipv6Net>,
    pub blocks: Vec<Ipv6Net>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Dpdk {
    pub cores: Option<Vec<u16>>,
    pub hugepages: Hugepages,
    pub mbufs: Option<u32>,
    pub max_mtu: Option<u16>,
    pub idle: Idle,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Port {
    pub name: String,
    pub description: Option<String>,
    pub origin: Origin,
    pub enabled: bool,
    /// Of its entry in the file.
    pub position: usize,
    pub device: Option<Device>,
    pub queues: Option<u16>,
    pub mac: Option<Mac>,
    pub mtu: u16,
    pub table: TableId,
    /// Those that are written, and then those that were added in Linux.
    pub addresses: Vec<IpNet>,
    pub(super) written_addresses: usize,
    /// The name of its twin in Linux, and the index of that once it is there.
    pub tap: Option<String>,
    pub twin: Option<u32>,
    pub neighbors: Vec<(IpAddr, Mac)>,
    pub advertising: Option<Advertising>,
    /// Of a sub-interface: its device's port, and its VLAN.
    pub parent: Option<(PortId, u16)>,
    pub outside: bool,
    pub circuit: Option<Circuit>,
    pub ethernet_segment: Option<u16>,
    /// Its End.DX2 or End.DX2V SID, if its policy has `source: sid`.
    pub frame_source: Option<Ipv6Addr>,
    /// It is a sub-interface that End.DX2V serves, so its frames enter their tunnel with their tag (RFC 8986, 5.3).
    pub keeps_tag: bool,
    /// Its End.DX SIDs.
    pub sid_sources: SidSources,
}

impl Port {
    pub fn written_addresses(&self) -> &[IpNet] {
        &self.addresses[..self.written_addresses]
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Linux {
    /// Where zebra connects. Without that, the kernel's tables are followed.
    pub fpm: Option<SocketAddr>,
    pub distance: u8,
    pub hold: Nanos,
    pub announce: bool,
    pub source: Option<Source>,
    pub hop_limit: HopLimit,
}

impl Linux {
    /// IS-IS installs its End SID only on an interface of this name.
    pub const SR0: &str = "sr0";
    /// The interface that the file's SIDs are routed to.
    pub const TUN: &str = "srv6-relay";
}

/// What Router Advertisements say, and how often.
#[derive(Clone, Debug, PartialEq)]
pub struct Advertising {
    pub interval: Nanos,
    pub default_router: bool,
    pub slaac: bool,
    pub dns: Vec<Ipv6Addr>,
}

/// Where every frame of an attachment circuit goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Circuit {
    Wire(PolicyId),
    Bridge(BridgeId),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Bridge {
    pub name: String,
    pub max_macs: u32,
    pub ageing: Nanos,
    pub ports: Vec<PortId>,
    pub peers: Vec<Peer>,
    /// Its End.DT2U SID.
    pub source: Option<Ipv6Addr>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Peer {
    pub unicast: Pseudowire,
    pub flood: Pseudowire,
    /// Of its tunnels. They may also come from the SID that `unicast` ends at.
    pub source: Ipv6Addr,
    pub(super) has_source: bool,
}

/// The tunnel that frames go into.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pseudowire {
    pub policy: PolicyId,
    /// A SID of this node, in place of the policy's.
    pub source: Option<Ipv6Addr>,
}

/// Where a SID delivers frames.
#[derive(Clone, Debug, PartialEq)]
pub enum Layer2 {
    Port(PortId),
    Vlans(BTreeMap<u16, PortId>),
    Bridge { bridge: BridgeId, floods: bool },
}

#[derive(Clone, Debug, PartialEq)]
pub struct SegmentList {
    /// As they go on the wire, and so packed if the policy is compressed.
    pub segments: Vec<Ipv6Addr>,
    /// Of a compressed policy: as they were written.
    pub unpacked: Vec<Segment>,
    pub weight: u16,
}

/// The default routing table, or a VRF.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Table {
    pub name: String,
    pub description: Option<String>,
    /// Linux's.
    pub number: Option<u32>,
    /// The addresses whose packets go to Linux.
    pub in_linux: BTreeSet<IpAddr>,
    /// Nothing but routes names it.
    pub(super) only_for_routes: bool,
    /// In the order of the file.
    pub ports: Vec<PortId>,
    /// Its End.DT SIDs, or for the default table the first End SID.
    pub sid_sources: SidSources,
}

/// For each `Family`, the SID that would bring a reply back.
pub type SidSources = [Option<Ipv6Addr>; 2];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NextHop {
    pub port: PortId,
    pub address: IpAddr,
}

impl NextHop {
    /// It sorts before all others on that port.
    pub fn first_on(port: PortId) -> Self {
        Self { port, address: Ipv4Addr::UNSPECIFIED.into() }
    }
}

/// Next hops that share flows.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Path {
    pub hops: Vec<NextHop>,
    /// That of their ports. A port that has left it is not used.
    pub table: TableId,
}

/// Where a route leads.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    Via(Arc<Path>),
    Policy(PolicyId),
    Blackhole,
    Unreachable,
    /// These two are only learned.
    Connected(PortId),
    Refused(Refusal),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Policy {
    pub name: String,
    pub description: Option<String>,
    pub origin: Origin,
    pub lists: Vec<SegmentList>,
    /// The last SID of the first list, as it was written.
    pub endpoint: Ipv6Addr,
    pub compress: Option<Csid>,
    /// Its `source` is written.
    pub(super) has_source: bool,
    pub reduced: bool,
    pub hop_limit: HopLimit,
    /// With `from_sid`, this is the source outside VRFs.
    pub source: Ipv6Addr,
    pub from_sid: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Sid {
    pub prefix: Ipv6Net,
    pub description: Option<String>,
    pub origin: Origin,
    pub name: schema::Behavior,
    pub behavior: Behavior,
    pub flavors: Flavors,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Behavior {
    /// End, End.T and End.X.
    End(Onward),
    /// End.DT and End.DX, for one family or for both.
    Decapsulate(Option<Family>, Onward),
    Layer2(Layer2),
    Binding {
        policy: PolicyId,
        reduced: bool,
    },
    Relay {
        policy: PolicyId,
        relay: Relay,
    },
}

/// Where a SID sends a packet.
#[derive(Clone, Debug, PartialEq)]
pub enum Onward {
    Table(TableId),
    Adjacency(Arc<Path>),
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Flavors {
    pub psp: bool,
    pub usp: bool,
    pub usd: bool,
    pub csid: Option<Csid>,
    /// Decapsulation follows the uniform model.
    pub uniform: bool,
}

/// What fixes the ARGs of a relay SID.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ArgSpace {
    pub arg_bits: u8,
    /// Of them, those that `return_prefix` does not fix.
    pub free_bits: u8,
    pub return_prefix: Ipv6Net,
    pub max_entries: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Relay {
    pub space: ArgSpace,
    pub idle_timeout: Nanos,
    pub when_full: WhenFull,
    pub quote: Quote,
    pub node_id: bool,
    pub messages: Vec<Message>,
    pub others: Others,
    pub rate: Rate,
    pub total_rate: Rate,
    /// `rate`, `burst` and `total_rate`, as they are written.
    pub written_rates: [u32; 3],
}

#[derive(Clone, Debug, PartialEq)]
pub struct Icmp {
    pub rate: Rate,
    pub answer: bool,
    pub tunnel: Option<TunnelledErrors>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct TunnelledErrors {
    pub blocks: Option<Vec<Ipv6Net>>,
    pub from_node: bool,
}

impl Config {
    /// What comes before the first one.
    pub fn empty() -> Self {
        let (ports, tables, policies, sids, bridges, index) = Default::default();
        Self {
            node: Node { name: None, address: Ipv6Addr::UNSPECIFIED, address4: None, locators: vec![], blocks: vec![] },
            dpdk: Dpdk { cores: None, hugepages: Hugepages::Auto, mbufs: None, max_mtu: None, idle: Idle::Sleep },
            icmp: Icmp { rate: Rate::new(0, 0), answer: false, tunnel: None },
            ports,
            tables,
            policies,
            sids,
            bridges,
            linux: None,
            metrics: None,
            index,
            lists_vrfs: false,
            undeployable: Vec::new(),
        }
    }

    /// What `source: sid` means for a packet of `family` that came in on `port` and that `table` steers
    /// (draft-yang, 2.1).
    #[inline]
    pub fn sid_source(&self, table: TableId, port: PortId, family: Family) -> Option<Ipv6Addr> {
        let port = &self.ports[usize::from(port)];
        let of_port = port.sid_sources[family as usize].filter(|_| port.table == table);
        of_port.or(self.tables[usize::from(table)].sid_sources[family as usize])
    }

    /// An address of this node in `table`, that of `port` if it has one.
    pub fn address_in(&self, table: TableId, port: PortId, family: Family) -> Option<IpAddr> {
        let own = &self.tables[usize::from(table)].ports;
        let ports = own.iter().find(|id| **id == port).into_iter().chain(own).map(|id| &self.ports[usize::from(*id)]);
        let mut addresses = ports.flat_map(|port| &port.addresses).map(IpNet::addr);
        addresses.find(|address| Family::of(*address) == family && crate::wire::is_routable(*address))
    }

    /// The ports that are no sub-interfaces.
    pub fn devices(&self) -> impl Iterator<Item = (PortId, &Port)> {
        self.ports.with_ids().map(|(id, port)| (id as PortId, port)).take_while(|(_, port)| port.parent.is_none())
    }

    /// The port that a port is on: its parent, or itself.
    pub fn device_of(&self, port: PortId) -> PortId {
        self.ports[port.into()].parent.map_or(port, |(device, _)| device)
    }

    /// Whether a port exists, and neither it nor its parent is shut.
    pub fn is_open(&self, id: PortId) -> bool {
        let port = &self.ports[id.into()];
        self.ports.find(&port.name) == Some(id.into()) && port.enabled && self.ports[self.device_of(id).into()].enabled
    }

    /// Whether a device must take frames for any address, for itself or for a sub-interface.
    pub fn is_promiscuous(&self, device: PortId) -> bool {
        self.ports.with_ids().any(|(id, port)| port.circuit.is_some() && self.device_of(id as PortId) == device)
    }

    pub fn device_named(&self, name: &str) -> Option<PortId> {
        self.ports.find(name).filter(|id| self.ports[*id].parent.is_none()).map(|id| id as PortId)
    }
}

/// A SID as it is written in the file.
pub(super) fn label(sid: Ipv6Net) -> String {
    if sid.prefix_len() == 128 { sid.addr().to_string() } else { sid.to_string() }
}

impl Sid {
    pub fn label(&self) -> String {
        label(self.prefix)
    }

    pub fn arg_space(&self) -> Option<ArgSpace> {
        if let Behavior::Relay { relay, .. } = &self.behavior { Some(relay.space) } else { None }
    }

    /// Its `return_prefix`, if that lies outside its own.
    pub fn prefix_apart(&self) -> Option<Ipv6Net> {
        Some(self.arg_space()?.return_prefix).filter(|prefix| !self.prefix.contains(prefix))
    }

    pub fn onward(&self) -> Option<&Onward> {
        if let Behavior::End(onward) | Behavior::Decapsulate(_, onward) = &self.behavior { Some(onward) } else { None }
    }

    pub fn adjacency(&self) -> Option<&Arc<Path>> {
        if let Some(Onward::Adjacency(path)) = self.onward() { Some(path) } else { None }
    }

    pub fn policy(&self) -> Option<PolicyId> {
        match self.behavior {
            Behavior::Binding { policy, .. } | Behavior::Relay { policy, .. } => Some(policy),
            _ => None,
        }
    }
}
