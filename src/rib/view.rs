//! What `show` says of routes, policies and SIDs: which are not in use, and why.

use std::{net::IpAddr, ops::Bound};

use ipnet::IpNet;

use super::{
    Rib,
    policies::Resolver,
    prefixes::Entry,
    routes::{Route, Way},
};
use crate::{
    config::{self, Origin, Path, PolicyId, PortId, TableId},
    fib::{Fib, Kind, Prefix, Reach, TrieId},
    wire::ip::Family,
};

/// Of the routes that are listed.
const ORIGINS: [Origin; 4] = [Origin::Connected, Origin::File, Origin::Apply, Origin::Linux];

pub struct Listed {
    pub table: TableId,
    pub prefix: IpNet,
    pub route: Route,
    /// Why packets do not take it.
    pub inactive: Option<String>,
    /// Its next hops that are not usable.
    pub failed: Vec<config::NextHop>,
}

/// The last prefix that a listing has given.
#[derive(Clone, Copy)]
pub struct Cursor(TrieId, Prefix);

impl Rib {
    /// The routes of the next `count` prefixes, in all tables or one, and where to go on. This node's own
    /// addresses and SIDs are left out.
    pub fn page(
        &self,
        fib: &Fib,
        table: Option<TableId>,
        after: Option<Cursor>,
        count: usize,
    ) -> (Vec<Listed>, Option<Cursor>) {
        let tries = self
            .tries
            .range((after.map_or(Bound::Unbounded, |Cursor(trie, _)| Bound::Included(trie)), Bound::Unbounded));
        let entries =
            tries.filter(|(trie, _)| table.is_none_or(|table| table == trie.table)).flat_map(|(trie, prefixes)| {
                let from = after
                    .filter(|Cursor(last, _)| last == trie)
                    .map_or(Bound::Unbounded, |Cursor(_, last)| Bound::Excluded(last));
                prefixes.entries.range((from, Bound::Unbounded)).map(|(prefix, entry)| (*trie, *prefix, *entry))
            });
        let (mut listed, mut last) = (Vec::new(), None);
        for (trie, prefix, entry) in entries.take(count) {
            let routes = self.chains.set(entry.set).routes.iter().filter(|route| !route.is_own());
            listed.extend(routes.map(|route| self.listed(fib, trie.table, prefix.net(trie.family), entry, route)));
            last = Some(Cursor(trie, prefix));
        }
        (listed, last)
    }

    pub fn route_count(&self, table: TableId) -> usize {
        ORIGINS.iter().filter_map(|origin| self.route_counts.get(&(table, *origin))).sum::<isize>() as usize
    }

    /// In all tables.
    pub fn routes_by_origin(&self) -> [(Origin, u64); 4] {
        let of =
            |origin| self.route_counts.iter().filter(move |((_, it), _)| *it == origin).map(|(_, count)| *count as u64);
        ORIGINS.map(|origin| (origin, of(origin).sum()))
    }

    pub fn is_valid(&self, policy: PolicyId) -> bool {
        self.policies.is_valid(policy)
    }

    /// The route that a packet to `address` takes, or would if any were usable.
    pub fn lookup(&self, fib: &Fib, table: TableId, address: IpAddr) -> Option<Listed> {
        let (way, _) = self.way_to(table, address, &mut |way| self.policies.reach(way, &self.writer, fib))?;
        self.matches(table, address).into_iter().flatten().find_map(|(prefix, entry)| {
            let set = self.chains.set(entry.set);
            let mut routes = set.routes.iter().filter(|route| !self.chains.shadows(entry.chain, route));
            let route = routes.find(|route| route.way == *way || set.leaving.as_ref() == Some(way))?;
            Some(self.listed(fib, table, prefix.net(Family::of(address)), entry, route))
        })
    }

    fn listed(&self, fib: &Fib, table: TableId, prefix: IpNet, entry: Entry, route: &Route) -> Listed {
        let (set, reach) = (self.chains.set(entry.set), &mut |way: &Way| self.policies.reach(way, &self.writer, fib));
        let unshadowed = set.routes.iter().filter(|route| !self.chains.shadows(entry.chain, route));
        let best = { unshadowed }.find_map(|route| Some((route, set.way_by(route, reach)?)));
        let refusal = if let Way::Fixed(action) = route.way { action.refusal() } else { None };
        let inactive = match best {
            _ if refusal.is_some() => refusal.map(|why| format!("it is refused: {}", why.meaning())),
            Some((best, way)) if best == route && *way == route.way => None,
            Some((best, _)) if best == route => Some("the old next hop is used until this one is resolved".into()),
            _ if self.chains.shadows(entry.chain, route) => Some("the prefix is in a locator of this node".into()),
            _ if !reach(&route.way).is_usable() => Some(self.why_unusable(&route.way, fib)),
            Some((best, _)) if best.is_own() => Some("the prefix is this node's own".into()),
            _ => Some("a route with a lower distance is used".into()),
        };
        let mut failed = Vec::new();
        if let Way::Via(path) = &route.way {
            failed.extend(
                path.hops
                    .iter()
                    .zip(self.writer.ways(fib, path))
                    .filter(|(_, way)| !way.state.is_usable())
                    .map(|(hop, _)| *hop),
            );
        }
        Listed { table, prefix, route: route.clone(), inactive, failed }
    }

    /// For each list of a policy, why it is not valid.
    pub fn list_faults(&self, fib: &Fib, policy: PolicyId) -> Vec<Option<String>> {
        let lists = &fib.config().policies[policy as usize].lists;
        let fault = |(start, list): (super::policies::Start, &config::SegmentList)| {
            let first = list.segments[0];
            let why = match (&start.way, &start.path) {
                _ if start.is_valid => return None,
                (None, _) => return Some(format!("there is no route to {first}")),
                (_, Some(path)) => self.why_unreachable(path, fib),
                (Some(way), _) => self.why_unusable(way, fib),
            };
            Some(format!("{first} cannot be reached: {why}"))
        };
        Resolver::new(self, fib).starts(policy).into_iter().zip(lists).map(fault).collect()
    }

    /// Why a SID has nowhere to send its packets.
    pub fn sid_fault(&self, fib: &Fib, sid: &config::Sid) -> Option<String> {
        let way = match (&sid.behavior, sid.adjacency()) {
            (config::Behavior::Layer2(config::Layer2::Port(port)), _) => Way::Connected(*port),
            (_, Some(path)) => Way::Via(path.clone()),
            _ => Way::Policy(sid.policy()?),
        };
        (!self.policies.reach(&way, &self.writer, fib).is_usable()).then(|| self.why_unusable(&way, fib))
    }

    fn why_unusable(&self, way: &Way, fib: &Fib) -> String {
        match way {
            Way::Connected(port) => why_down(*port, fib),
            Way::Via(path) => self.why_unreachable(path, fib),
            Way::Policy(policy) => {
                format!("policy `{}` has no valid list", fib.config().policies[*policy as usize].name)
            }
            Way::Fixed(action) => match (action.kind(), action.sid()) {
                (_, Some(sid)) => {
                    self.sid_fault(fib, &fib.config().sids[sid as usize]).unwrap_or("it leads into a loop".into())
                }
                (Kind::UnknownSid, _) => "it is in a locator of this node, but is no SID".into(),
                _ => "its route discards packets".into(),
            },
        }
    }

    fn why_unreachable(&self, path: &Path, fib: &Fib) -> String {
        let why = |(hop, way): (&config::NextHop, crate::fib::Hop)| match way.state {
            Reach::LinkDown => why_down(hop.port, fib),
            _ => format!("{} does not answer", hop.address),
        };
        let mut reasons: Vec<_> = path.hops.iter().zip(self.writer.ways(fib, path)).map(why).collect();
        reasons.dedup();
        reasons.join(", and ")
    }
}

fn why_down(port: PortId, fib: &Fib) -> String {
    let name = &fib.config().ports[port.into()].name;
    if fib.port(port).is_open { format!("the link of port `{name}` is down") } else { format!("port `{name}` is shut") }
}
