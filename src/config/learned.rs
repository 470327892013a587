//! What Linux adds to a configuration, in Linux's terms: tables by number, and interfaces by index.
//!
//! It comes last, and what does not fit is left out, so it can never make a configuration invalid.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::{IpAddr, Ipv6Addr},
    sync::Arc,
};

use ipnet::{IpNet, Ipv6Net};

use super::{Behavior, Config, DEFAULT_TABLE, PolicyId, PortId, TableId, schema};
use crate::support::counted;

/// Linux's number for the default table.
pub const MAIN_TABLE: u32 = 254;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Learned {
    pub host: Host,
    pub tunnels: BTreeSet<Arc<Tunnel>>,
    pub sids: BTreeMap<Ipv6Net, Arc<LocalSid>>,
}

/// Of Linux's interfaces.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Host {
    /// By the name of their port.
    pub twins: BTreeMap<String, Twin>,
    /// Those that Linux has on twins and loopbacks, each with its table.
    pub addresses: BTreeSet<(u32, IpAddr)>,
    /// The table that each VRF device stands for, as the loopback does for the main one.
    pub vrfs: BTreeMap<u32, u32>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Twin {
    pub index: u32,
    pub table: u32,
    /// Those that are not the file's.
    pub addresses: Vec<IpNet>,
}

/// It becomes a policy.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tunnel {
    /// Its name, after a character that no written name has.
    pub(super) key: String,
    pub(super) lists: Vec<(Vec<Ipv6Addr>, u16)>,
    pub(super) reduced: bool,
}

impl Tunnel {
    pub(super) const MARK: char = '\0';

    /// Each list is in path order, and has a weight.
    pub fn new(lists: Vec<(Vec<Ipv6Addr>, u16)>, reduced: bool) -> Self {
        let list = |(segments, weight): &(Vec<Ipv6Addr>, u16)| {
            let segments = Vec::from_iter(segments.iter().map(Ipv6Addr::to_string)).join(",");
            if *weight == 1 { segments } else { format!("{segments}*{weight}") }
        };
        let (all, form) = (Vec::from_iter(lists.iter().map(list)).join("|"), if reduced { "/red" } else { "" });
        Self { key: format!("{}linux{form}/{all}", Self::MARK), lists, reduced }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct LocalSid {
    pub behavior: schema::Behavior,
    pub argument: Argument,
    /// PSP, USP and USD.
    pub flavors: [bool; 3],
    /// With NEXT-CSID.
    pub block_bits: Option<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Argument {
    Table(u32),
    /// With the interface that the route names, which need not be the neighbour's.
    Neighbor(IpAddr, u32),
    Tunnel(Arc<Tunnel>),
}

counted! {
    /// Why a learned route is not used.
    pub enum Refusal {
        UnknownTable = "unknown-table": "no VRF has this `table`",
        OwnSid = "own-sid": "the route is for a SID or return prefix of this node, which wins",
        SidClash = "sid-clash": "the SID is on top of one of the file's, which wins; move one of them",
        UnknownNextHop = "unknown-next-hop": "its next hop has not been sent",
        NoTwin = "no-twin": "it leaves by an interface that is no port's twin",
        Mpls = "mpls": "it has labels and no SID; if it should have one, remove `no fpm use-next-hop-groups`",
        MadeUpNextHop = "made-up-next-hop": "169.254.0.1 stands for an IPv6 next hop; remove `no fpm use-next-hop-groups`",
        Encapsulation = "encapsulation": "its encapsulation is not H.Encaps or H.Encaps.Red, or has a TLV",
        Behavior = "behavior": "its behaviour or flavor cannot be learned, or it is a SID outside the main IPv6 table",
        SidTable = "sid-table": "no VRF has the `table` that the SID names",
        MixedGroup = "mixed-group": "its next hops differ in their VRF or in what they do to a packet",
        Selector = "selector": "it selects by source or TOS",
        TooMany = "too-many": "it is over the limit on policies, SIDs, lists or segments",
    }
}

impl Config {
    pub fn number_of(&self, table: TableId) -> Option<u32> {
        if table == DEFAULT_TABLE { Some(MAIN_TABLE) } else { self.tables[table.into()].number }
    }

    pub fn port_of_twin(&self, index: u32) -> Option<PortId> {
        self.index.twins.get(&index).copied()
    }

    /// The port of `table` that has `prefix` on its link.
    pub fn port_with(&self, table: TableId, prefix: IpNet) -> Option<PortId> {
        let has =
            |port: &PortId| self.ports[usize::from(*port)].addresses.iter().any(|subnet| subnet.contains(&prefix));
        self.tables[table.into()].ports.iter().copied().find(has)
    }

    pub fn policy_of(&self, tunnel: &Tunnel) -> Option<PolicyId> {
        self.policies.find(&tunnel.key).map(|id| id as PolicyId)
    }

    /// Whether what is learned for `prefix` would take packets from a written SID. Other SIDs may lie
    /// in a compressed one, and the return prefixes of other nodes in a relay.
    pub fn guards(&self, prefix: IpNet) -> bool {
        let Some(sid) = self.index.sids.covering(prefix).next().map(|id| &self.sids[*id]) else { return false };
        match &sid.behavior {
            _ if IpNet::from(sid.prefix) == prefix => true,
            Behavior::Relay { relay, .. } => {
                let own = IpNet::from(relay.space.return_prefix);
                own.contains(&prefix) || (sid.flavors.csid.is_none() && prefix.contains(&IpAddr::V6(sid.prefix.addr())))
            }
            _ => sid.flavors.csid.is_none(),
        }
    }
}
