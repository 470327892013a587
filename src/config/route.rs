//! Routes as they are written, and where they lead in a configuration.
//!
//! There may be millions, so they are kept apart from the rest, and share their few `Way`s.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    net::IpAddr,
    sync::Arc,
};

use ipnet::IpNet;
use serde_json::{Value, json};

use super::{Is, Name, OneOrMore, Via, limits, model::*, schema, unknown};
use crate::wire::{self, ip::Family};

pub const DEFAULT_VRF: &str = "default";
pub const DEFAULT_DISTANCE: u8 = 1;

/// What tells the routes of one VRF apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RouteKey {
    pub prefix: IpNet,
    pub distance: u8,
}

/// All else that is written of a route.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Way {
    pub family: Family,
    via: Option<Vec<Via>>,
    port: Option<Name>,
    pub via_vrf: Option<Name>,
    pub policy: Option<Name>,
}

/// The routes of a file or a change, by VRF.
pub type Routes = BTreeMap<String, VrfRoutes>;

#[derive(Debug, Default)]
pub struct VrfRoutes {
    /// In order, each once.
    pub all: Vec<(RouteKey, Arc<Way>)>,
    pub ways: Vec<Arc<Way>>,
    /// Of its prefixes.
    pub lengths: BTreeSet<u8>,
}

impl VrfRoutes {
    pub fn get(&self, key: RouteKey) -> Option<&Arc<Way>> {
        self.all.binary_search_by_key(&key, |(key, _)| *key).ok().map(|index| &self.all[index].1)
    }

    /// Those to exactly `prefix`, the best first.
    pub fn to(&self, prefix: IpNet) -> impl Iterator<Item = &(RouteKey, Arc<Way>)> {
        let first = self.all.partition_point(|(key, _)| key.prefix < prefix);
        self.all[first..].iter().take_while(move |(key, _)| key.prefix == prefix)
    }
}

/// The key that is wrong, and why.
pub type Objection = (&'static str, String);

impl Way {
    /// With the route's VRF and key.
    pub(super) fn of(route: schema::Route) -> (String, RouteKey, Self) {
        let (Is(prefix), name) = (route.prefix, |name: Option<Is<Name>>| name.map(|Is(name)| name));
        let way = Self {
            family: Family::of(prefix.addr()),
            via: route.via.map(|OneOrMore(via)| via).filter(|via| !via.is_empty()),
            port: name(route.port),
            via_vrf: name(route.via_vrf),
            policy: name(route.policy),
        };
        (vrf_name(route.vrf), RouteKey { prefix, distance: route.distance.unwrap_or(DEFAULT_DISTANCE) }, way)
    }

    /// The route in the words of the file.
    pub fn written(&self, vrf: &str, RouteKey { prefix, distance }: RouteKey) -> Value {
        let name = |name: &Option<Name>| json!(name.as_ref().map(|Name(name)| name));
        let via = match self.via.as_deref() {
            Some([only]) => json!(only.to_string()),
            several => json!(several.map(|via| Vec::from_iter(via.iter().map(Via::to_string)))),
        };
        let keys = [
            ("prefix", json!(prefix.to_string())),
            ("vrf", json!(Some(vrf).filter(|vrf| *vrf != DEFAULT_VRF))),
            ("via", via),
            ("port", name(&self.port)),
            ("via_vrf", name(&self.via_vrf)),
            ("policy", name(&self.policy)),
            ("distance", json!(Some(distance).filter(|distance| *distance != DEFAULT_DISTANCE))),
        ];
        keys.into_iter().filter(|(_, value)| !value.is_null()).collect()
    }
}

pub(super) fn vrf_name(vrf: Option<Is<Name>>) -> String {
    vrf.map_or_else(|| DEFAULT_VRF.into(), |Is(Name(name))| name)
}

impl Config {
    /// Where a route of `table` leads.
    pub(super) fn resolve(&self, table: TableId, way: &Way) -> Result<Target, Objection> {
        let (Way { via, port, via_vrf, policy, .. }, is_bare) = (way, way.port.is_none() && way.via_vrf.is_none());
        match (via.as_deref(), policy) {
            (Some([Via::Blackhole]), None) if is_bare => Ok(Target::Blackhole),
            (Some([Via::Unreachable]), None) if is_bare => Ok(Target::Unreachable),
            (Some(via), None) => {
                let other =
                    |Name(name): &Name| self.tables.find(name).ok_or_else(|| unknown("VRF", name, &self.tables));
                let other = via_vrf.as_ref().map(other).transpose().map_err(|why| ("via_vrf", why))?;
                self.path(via, port.as_ref(), Some(other.map_or(table, |other| other as TableId))).map(Target::Via)
            }
            (None, Some(Name(name))) if is_bare => {
                let policy =
                    self.policies.find(name).ok_or_else(|| ("policy", unknown("policy", name, &self.policies)))?;
                self.has_source(policy, table, way.family).map_err(|why| ("policy", why))?;
                Ok(Target::Policy(policy as PolicyId))
            }
            (None, None) => Err(("", "this route leads nowhere; add `via` or `policy`".into())),
            _ => Err(("policy", "a route with `policy` takes no `via`, `via_vrf` or `port`; remove one".into())),
        }
    }

    /// Whether a route of the default table to `prefix` goes unused, because the prefix is this node's own.
    pub(super) fn shadows(&self, prefix: IpNet) -> bool {
        // A part of a SID's prefix may be routed away: that is how anycast relays share one.
        match self.index.sids.covering(prefix).next() {
            Some(_) => !self.index.sids.at(prefix).is_empty(),
            None => self.index.locators.covering(prefix).next().is_some(),
        }
    }

    /// The RIB sees to shadowed routes, but not to those under a locator that lies in its other trie.
    pub(super) fn has_short_locator(&self) -> bool {
        self.index.locators.lengths.first().is_some_and(|len| *len < limits::SHORT_PREFIX)
    }

    /// The path through the next hops `via`, which must be in `table` if one is given.
    pub(super) fn path(
        &self,
        via: &[Via],
        port: Option<&Name>,
        table: Option<TableId>,
    ) -> Result<Arc<Path>, Objection> {
        if via.len() > limits::NEXT_HOPS {
            return Err(("via", limits::exceeded(limits::NEXT_HOPS, via.len(), "next hops")));
        }
        let find = |Name(name): &Name| self.ports.find(name).ok_or_else(|| unknown("port", name, &self.ports));
        let for_all = port.map(find).transpose().map_err(|why| ("port", why))?;
        let hop = |via: &Via| match via {
            Via::NextHop(address, own) => match (own.as_ref().map(find).transpose()?, for_all) {
                (Some(own), Some(for_all)) if own != for_all => Err(format!("{via} is not on `port`; remove one")),
                (own, _) => self.next_hop(*address, own.or(for_all).map(|port| port as PortId), table),
            },
            _ => Err(format!("`{via}` is for a route, and stands alone: without next hops, `port` or `via_vrf`")),
        };
        let hops: Vec<_> = via.iter().map(hop).collect::<Result<_, _>>().map_err(|why| ("via", why))?;
        if hops.is_empty() || hops.iter().collect::<HashSet<_>>().len() < hops.len() {
            return Err(("via", "`via` needs one or more next hops, each once".into()));
        }
        let table_of = |hop: &NextHop| self.ports[hop.port.into()].table;
        if hops.iter().any(|hop| table_of(hop) != table_of(&hops[0])) {
            return Err(("via", "these next hops are in different VRFs; give each its own SID".into()));
        }
        Ok(Arc::new(Path { table: table_of(&hops[0]), hops }))
    }

    fn next_hop(&self, address: IpAddr, named: Option<PortId>, table: Option<TableId>) -> Result<NextHop, String> {
        let ports = &self.ports;
        let in_table = |port: &PortId| table.is_none_or(|table| ports[usize::from(*port)].table == table);
        let mut fitting: Vec<_> = self.index.on_link.covering(address.into()).copied().filter(in_table).collect();
        fitting.sort_unstable();
        fitting.dedup();

        let id = match (named, fitting.as_slice()) {
            _ if !wire::is_unicast(address) => {
                return Err(format!("{address} is no next hop; write a unicast address"));
            }
            (Some(id), _) => id,
            (None, [only]) => *only,
            (None, _) if wire::is_link_local(address) => {
                return Err(format!("{address} is link-local; add `port`, or write {address}%PORT"));
            }
            (None, []) => {
                return Err(format!(
                    "next hop {address} is on no port; give a port in its table an address in that subnet"
                ));
            }
            (None, _) => return Err(format!("next hop {address} fits several ports; add `port` to say which")),
        };
        let port = &ports[usize::from(id)];
        let unnumbered = !port.written_addresses().iter().any(|own| own.addr().is_ipv6() == address.is_ipv6());
        if port.circuit.is_some() {
            Err(format!("port `{}` carries frames whole, and has no next hops", port.name))
        } else if !in_table(&id) {
            Err(format!(
                "port `{}` is in another VRF than this route; name one of the same VRF, or add `via_vrf`",
                port.name
            ))
        } else if port.written_addresses().iter().any(|own| own.addr() == address) {
            Err(format!("{address} is the address of port `{}` itself; write the neighbor's", port.name))
        } else if fitting.contains(&id) || wire::is_link_local(address) || unnumbered {
            Ok(NextHop { port: id, address })
        } else {
            Err(format!("next hop {address} is in no subnet of port `{}`; correct one of them", port.name))
        }
    }

    /// Whether all that `table` steers into `policy` gets a source.
    fn has_source(&self, policy: usize, table: TableId, family: Family) -> Result<(), String> {
        let Table { name, ports, sid_sources, .. } = &self.tables[usize::from(table)];
        let each_port =
            || !ports.is_empty() && ports.iter().all(|port| self.sid_source(table, *port, family).is_some());
        // With `linux`, that SID may be yet to be learned.
        if !self.policies[policy].from_sid
            || self.linux.is_some()
            || sid_sources[family as usize].is_some()
            || each_port()
        {
            return Ok(());
        }
        let wanted =
            if table == DEFAULT_TABLE { "an End SID".into() } else { format!("an End.DT46 SID for VRF `{name}`") };
        Err(format!("this policy has `source: sid`, but no SID would bring {family} replies back; add {wanted}"))
    }
}
