//! `routes:`, connected routes, and the next hops that routes and SIDs name.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    net::IpAddr,
};

use ipnet::IpNet;

use super::{Result, Validator, at_most};
use crate::{
    config::{Is, Name, OneOrMore, limits, model::*, schema, yaml::Place},
    wire::{self, ip::Family},
};

/// Prefixes, to be searched by what they contain.
pub struct PrefixMap<T> {
    values: HashMap<IpNet, Vec<T>>,
    lengths: BTreeSet<u8>,
}

impl<T> Default for PrefixMap<T> {
    fn default() -> Self {
        Self { values: HashMap::new(), lengths: BTreeSet::new() }
    }
}

impl<T> PrefixMap<T> {
    pub fn insert(&mut self, prefix: IpNet, value: T) {
        self.values.entry(prefix.trunc()).or_default().push(value);
        self.lengths.insert(prefix.prefix_len());
    }

    /// The values of the prefixes that contain `inner`, the longest first.
    pub fn covering(&self, inner: IpNet) -> impl Iterator<Item = &T> {
        let prefixes =
            self.lengths.range(..=inner.prefix_len()).rev().flat_map(move |len| IpNet::new(inner.addr(), *len));
        prefixes.flat_map(|prefix| self.values.get(&prefix.trunc())).flatten()
    }
}

#[derive(Default)]
pub struct Links {
    /// The ports on which an address is a neighbour.
    on_link: PrefixMap<PortId>,
    /// The line that gave each table each prefix, and the port if it is a connected one.
    routed: hashbrown::HashMap<(TableId, IpNet), (u32, Option<PortId>)>,
}

impl Validator {
    /// Adds the connected routes of a port.
    pub(super) fn connect(&mut self, id: PortId, port: &Port, at: Place<'_>) -> Result<()> {
        for (address, at) in port.addresses.iter().zip(at.items()) {
            let route = Route { table: port.table, prefix: address.trunc(), target: Target::Connected(id) };
            let known = self.links.routed.get(&(route.table, route.prefix)).is_some_and(|(_, port)| *port == Some(id));
            if !known && !wire::is_link_local(address.addr()) {
                self.links.on_link.insert(route.prefix, id);
                self.add_route(route, at)?;
            }
        }
        for (address, _) in &port.neighbors {
            self.links.on_link.insert((*address).into(), id);
        }
        Ok(())
    }

    pub(super) fn routes(&mut self, routes: Vec<schema::Route>, at: Place<'_>) -> Result<()> {
        at_most(limits::ROUTES, routes.len(), "routes", at)?;
        let (mut locators, mut sids) = (PrefixMap::default(), PrefixMap::default());
        self.config.node.locators.iter().for_each(|locator| locators.insert((*locator).into(), ()));
        self.config.sids.iter().for_each(|sid| sids.insert(sid.prefix.into(), sid.prefix.prefix_len()));

        for (route, at) in routes.into_iter().zip(at.items()) {
            let (table, Is(prefix)) = (self.table(route.vrf.as_ref(), at)?, route.prefix);
            let target = match (route.via, &route.policy, &route.port) {
                (Some(via), None, port) => Target::Via(self.path(via, port.as_ref(), Some(table), at)?),
                (None, Some(policy), None) => {
                    let policy = self.policies.find(policy, at.key("policy"))? as PolicyId;
                    self.has_source(policy, table, Family::of(prefix.addr()), at.key("policy"))?;
                    Target::Policy(policy)
                }
                (None, None, _) => return Err(at.error("this route leads nowhere; add `via` or `policy`")),
                _ => return Err(at.key("policy").error("a route with `policy` takes no `via` or `port`; remove one")),
            };
            // A part of a SID's prefix may be routed away: that is how anycast relays share one.
            let shadowed = table == DEFAULT_TABLE
                && match sids.covering(prefix).next() {
                    Some(len) => *len == prefix.prefix_len(),
                    None => locators.covering(prefix).next().is_some(),
                };
            if shadowed {
                self.config.warnings.push(at.error(format!("{prefix} is this node's own; the route is not used")));
            } else {
                self.add_route(Route { table, prefix, target }, at)?;
            }
        }
        Ok(())
    }

    fn add_route(&mut self, route: Route, at: Place<'_>) -> Result<()> {
        let port = if let Target::Connected(port) = route.target { Some(port) } else { None };
        if let Some((line, other)) = self.links.routed.insert((route.table, route.prefix), (at.line(), port)) {
            let advice =
                if other.is_some() { "use another prefix" } else { "for ECMP, list the next hops in one `via`" };
            return Err(at.error(format!("{} already has a route, from line {line}; {advice}", route.prefix)));
        }
        self.config.routes.push(route);
        Ok(())
    }

    /// The path through the next hops `via`, which must be in `table` if one is given.
    pub(super) fn path(
        &mut self,
        OneOrMore(via): OneOrMore<IpAddr>,
        port: Option<&Is<Name>>,
        table: Option<TableId>,
        at: Place<'_>,
    ) -> Result<PathId> {
        at_most(limits::NEXT_HOPS, via.len(), "next hops", at.key("via"))?;
        let port = port.map(|name| self.ports.find(name, at.key("port"))).transpose()?.map(|port| port as PortId);
        let hops =
            via.iter().map(|address| self.next_hop(*address, port, table).map_err(|why| at.key("via").error(why)));
        let hops = hops.collect::<Result<Vec<_>>>()?;
        if let Some(path) = self.paths.get(&hops) {
            return Ok(*path);
        }
        if hops.is_empty() || hops.iter().collect::<HashSet<_>>().len() < hops.len() {
            return Err(at.key("via").error("`via` needs one or more next hops, each once"));
        }
        self.config.paths.push(hops.clone());
        Ok(*self.paths.entry(hops).or_insert(self.config.paths.len() as PathId - 1))
    }

    fn next_hop(
        &self,
        address: IpAddr,
        named: Option<PortId>,
        table: Option<TableId>,
    ) -> std::result::Result<NextHop, String> {
        let ports = &self.config.ports;
        let in_table = |port: &PortId| table.is_none_or(|table| ports[usize::from(*port)].table == table);
        let mut fitting: Vec<_> = self.links.on_link.covering(address.into()).copied().filter(in_table).collect();
        fitting.sort_unstable();
        fitting.dedup();

        let id = match (named, fitting.as_slice()) {
            _ if !wire::is_unicast(address) => {
                return Err(format!("{address} is no next hop; write a unicast address"));
            }
            (Some(id), _) => id,
            (None, [only]) => *only,
            (None, _) if wire::is_link_local(address) => return Err(format!("{address} is link-local; add `port`")),
            (None, []) => {
                return Err(format!(
                    "next hop {address} is on no port; give a port in its table an address in that subnet"
                ));
            }
            (None, _) => return Err(format!("next hop {address} fits several ports; add `port` to say which")),
        };
        let port = &ports[usize::from(id)];
        let unnumbered = !port.addresses.iter().any(|own| own.addr().is_ipv6() == address.is_ipv6());
        if port.circuit.is_some() {
            Err(format!("port `{}` carries frames whole, and has no next hops", port.name))
        } else if !in_table(&id) {
            Err(format!("port `{}` is in another VRF than this route; name one of the same VRF", port.name))
        } else if port.addresses.iter().any(|own| own.addr() == address) {
            Err(format!("{address} is the address of port `{}` itself; write the neighbor's", port.name))
        } else if fitting.contains(&id) || wire::is_link_local(address) || unnumbered {
            Ok(NextHop { port: id, address })
        } else {
            Err(format!("next hop {address} is in no subnet of port `{}`; correct one of them", port.name))
        }
    }
}
