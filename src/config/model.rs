//! A configuration that has been checked, with defaults filled in and names turned into indices.

use std::{
    collections::BTreeMap,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
};

use ipnet::{IpNet, Ipv6Net};

use super::{
    ConfigError, Device, HopLimit, Hugepages, Message,
    schema::{self, Idle, Others, Quote, WhenFull},
};
use crate::{
    support::time::{Nanos, Rate},
    wire::{csid::Csid, ethernet::Mac, ip::Family},
};

pub type PortId = u16;
pub type TableId = u16;
pub type PathId = u32;
pub type PolicyId = u32;
pub type SidId = u32;
pub type BridgeId = u32;

pub const DEFAULT_TABLE: TableId = 0;

#[derive(Debug)]
pub struct Config {
    pub node: Node,
    pub dpdk: Dpdk,
    /// Devices and then sub-interfaces, each sorted by name, so that reordering the file changes no index.
    pub ports: Vec<Port>,
    pub tables: Vec<Table>,
    /// The distinct sets of next hops.
    pub paths: Vec<Vec<NextHop>>,
    pub routes: Vec<Route>,
    pub policies: Vec<Policy>,
    pub sids: Vec<Sid>,
    pub bridges: Vec<Bridge>,
    pub icmp: Icmp,
    pub metrics: Option<SocketAddr>,
    pub(super) undeployable: Option<ConfigError>,
    pub(super) warnings: Vec<ConfigError>,
}

#[derive(Debug)]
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
    pub idle: Idle,
}

#[derive(Debug)]
pub struct Port {
    pub name: String,
    /// Of its entry in the file.
    pub position: usize,
    pub device: Option<Device>,
    pub mac: Option<Mac>,
    pub mtu: u16,
    pub table: TableId,
    pub addresses: Vec<IpNet>,
    pub neighbors: Vec<(IpAddr, Mac)>,
    /// Of a sub-interface: its device's port, and its VLAN.
    pub parent: Option<(PortId, u16)>,
    pub outside: bool,
    pub circuit: Option<Circuit>,
    pub ethernet_segment: Option<u16>,
    /// Its End.DX2 or End.DX2V SID.
    pub frame_source: Option<Ipv6Addr>,
    /// Its End.DX SIDs.
    pub sid_sources: SidSources,
}

/// Where every frame of an attachment circuit goes.
#[derive(Clone, Copy, Debug)]
pub enum Circuit {
    Wire(PolicyId),
    Bridge(BridgeId),
}

#[derive(Debug)]
pub struct Bridge {
    pub name: String,
    pub max_macs: u32,
    pub ageing: Nanos,
    pub ports: Vec<PortId>,
    pub peers: Vec<Peer>,
    /// Its End.DT2U SID.
    pub source: Option<Ipv6Addr>,
}

#[derive(Debug)]
pub struct Peer {
    pub policy: PolicyId,
    pub flood_policy: PolicyId,
    pub source: Ipv6Addr,
}

/// Where a SID delivers frames.
#[derive(Clone, Debug)]
pub enum Layer2 {
    Port(PortId),
    Vlans(BTreeMap<u16, PortId>),
    Bridge { bridge: BridgeId, floods: bool },
}

#[derive(Debug)]
pub struct SegmentList {
    /// As they go on the wire, and so packed if the policy is compressed.
    pub segments: Vec<Ipv6Addr>,
    pub weight: u16,
}

/// The default routing table, or a VRF.
#[derive(Debug, Default)]
pub struct Table {
    pub name: String,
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

#[derive(Debug)]
pub struct Route {
    pub table: TableId,
    pub prefix: IpNet,
    pub target: Target,
}

#[derive(Clone, Copy, Debug)]
pub enum Target {
    Connected(PortId),
    Via(PathId),
    Policy(PolicyId),
}

#[derive(Debug)]
pub struct Policy {
    pub name: String,
    pub lists: Vec<SegmentList>,
    /// The last SID of the first list, as it was written.
    pub endpoint: Ipv6Addr,
    pub reduced: bool,
    pub hop_limit: HopLimit,
    /// With `from_sid`, this is the source outside VRFs.
    pub source: Ipv6Addr,
    pub from_sid: bool,
}

#[derive(Debug)]
pub struct Sid {
    pub prefix: Ipv6Net,
    pub name: schema::Behavior,
    pub behavior: Behavior,
    pub flavors: Flavors,
}

#[derive(Debug)]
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
#[derive(Clone, Copy, Debug)]
pub enum Onward {
    Table(TableId),
    /// With the port of its first next hop.
    Adjacency(PathId, PortId),
}

#[derive(Clone, Copy, Debug, Default)]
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
    pub return_prefix: Ipv6Net,
    pub max_entries: u32,
}

#[derive(Clone, Debug)]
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
}

#[derive(Debug)]
pub struct Icmp {
    pub rate: Rate,
    pub answer: bool,
    pub tunnel: Option<TunnelledErrors>,
}

#[derive(Debug)]
pub struct TunnelledErrors {
    pub blocks: Option<Vec<Ipv6Net>>,
    pub from_node: bool,
}

impl Config {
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
        let ports =
            [&port].into_iter().chain(&self.tables[usize::from(table)].ports).map(|id| &self.ports[usize::from(*id)]);
        let mut addresses = ports.filter(|port| port.table == table).flat_map(|port| &port.addresses).map(IpNet::addr);
        addresses.find(|address| Family::of(*address) == family && crate::wire::is_routable(*address))
    }

    /// The ports that are no sub-interfaces.
    pub fn devices(&self) -> &[Port] {
        &self.ports[..self.ports.partition_point(|port| port.parent.is_none())]
    }

    /// Whether a device must take frames for any address, for itself or for a sub-interface.
    pub fn is_promiscuous(&self, device: PortId) -> bool {
        let on_device = |(port, id): &(&Port, PortId)| port.parent.map_or(*id, |(parent, _)| parent) == device;
        self.ports.iter().zip(0..).filter(on_device).any(|(port, _)| port.circuit.is_some())
    }

    pub fn device_named(&self, name: &str) -> Option<PortId> {
        self.devices().iter().position(|port| port.name == name).map(|index| index as PortId)
    }
}

impl Sid {
    /// As it is written in the file.
    pub fn label(&self) -> String {
        if self.prefix.prefix_len() == 128 { self.prefix.addr().to_string() } else { self.prefix.to_string() }
    }

    pub fn arg_space(&self) -> Option<ArgSpace> {
        if let Behavior::Relay { relay, .. } = &self.behavior { Some(relay.space) } else { None }
    }

    pub fn policy(&self) -> Option<PolicyId> {
        match self.behavior {
            Behavior::Binding { policy, .. } | Behavior::Relay { policy, .. } => Some(policy),
            _ => None,
        }
    }
}
