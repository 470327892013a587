//! Which segment lists are valid, and where each leaves (RFC 9256, 5.1).

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    net::Ipv6Addr,
    sync::Arc,
};

use ipnet::IpNet;

use super::{Notice, Rib, chains::action_of, routes::Way};
use crate::{
    config::{Config, DEFAULT_TABLE, NextHop, Path, PolicyId, TableId, Verb},
    fib::{Action, Fib, Kind, Prefix, Reach, TrieId, Writer},
    wire::ip::Family,
};

/// A packet cannot enter more tunnels than this without leaving the node.
const DEEPEST: usize = 16;

#[derive(Default)]
pub struct Policies {
    by_first_segment: BTreeSet<(Prefix, PolicyId)>,
    invalid: hashbrown::HashSet<PolicyId>,
    /// Those whose first segment has a route that may have changed.
    stale: BTreeSet<PolicyId>,
    /// Those that depend on another.
    nested: BTreeSet<PolicyId>,
    /// How many routes of each table lead into each, and those that have gained or lost a table.
    steering: BTreeMap<(PolicyId, TableId), isize>,
    resteered: BTreeSet<PolicyId>,
}

impl Policies {
    pub fn is_valid(&self, policy: PolicyId) -> bool {
        !self.invalid.contains(&policy)
    }

    pub fn reach(&self, way: &Way, writer: &Writer, fib: &Fib) -> Reach {
        match way {
            Way::Fixed(_) => Reach::Ready,
            Way::Connected(port) => Reach::of(fib.link(*port).state != Reach::LinkDown),
            Way::Via(path) => writer.reach(fib, path),
            Way::Policy(policy) => Reach::of(self.is_valid(*policy)),
        }
    }

    pub fn configure(&mut self, old: &Config, new: &Config, changes: &[(usize, Verb)]) {
        for &(id, verb) in changes {
            let firsts = |config: &Config| {
                let lists = config.policies[id].lists.iter();
                Vec::from_iter(lists.map(|list| (host(list.segments[0]), id as PolicyId)))
            };
            match verb {
                Verb::Added => _ = self.invalid.remove(&(id as PolicyId)),
                _ => firsts(old).iter().for_each(|first| _ = self.by_first_segment.remove(first)),
            }
            match verb {
                Verb::Deleted => _ = self.nested.remove(&(id as PolicyId)),
                _ => self.by_first_segment.extend(firsts(new)),
            }
        }
    }

    pub fn routes_changed(&mut self, trie: TrieId, region: Prefix) {
        if (trie.table, trie.family) == (DEFAULT_TABLE, Family::V6) {
            let within = self.by_first_segment.range((region, 0)..).take_while(|(first, _)| region.covers(*first));
            self.stale.extend(within.map(|(_, policy)| policy));
        }
    }

    pub fn count_steering(&mut self, policy: PolicyId, table: TableId, count: isize) {
        let routes = self.steering.entry((policy, table)).or_default();
        *routes += count;
        if *routes == count || *routes == 0 {
            self.resteered.insert(policy);
        }
        if *routes == 0 {
            self.steering.remove(&(policy, table));
        }
    }
}

fn host(address: Ipv6Addr) -> Prefix {
    IpNet::from(std::net::IpAddr::V6(address)).into()
}

/// Where a list leads.
pub struct Start {
    pub way: Option<Way>,
    /// Its next hops, if it leaves by any.
    pub path: Option<Arc<Path>>,
    pub is_valid: bool,
}

/// Follows first segments through the routes, and through the policies that those lead into.
pub struct Resolver<'a> {
    rib: &'a Rib,
    fib: &'a Fib,
    /// A policy that is being looked at counts as invalid, which breaks a loop.
    seen: HashMap<PolicyId, bool>,
    depth: usize,
    met_a_policy: bool,
}

impl<'a> Resolver<'a> {
    pub fn new(rib: &'a Rib, fib: &'a Fib) -> Self {
        Self { rib, fib, seen: HashMap::new(), depth: 0, met_a_policy: false }
    }

    pub fn starts(&mut self, policy: PolicyId) -> Vec<Start> {
        self.seen.insert(policy, false);
        self.depth += 1;
        let lists = &self.fib.config().policies[policy as usize].lists;
        let starts: Vec<_> = lists.iter().map(|list| self.start(list.segments[0])).collect();
        self.depth -= 1;
        self.seen.insert(policy, starts.iter().any(|start| start.is_valid));
        starts
    }

    fn is_valid(&mut self, policy: PolicyId) -> bool {
        self.met_a_policy = true;
        let known = self.seen.get(&policy).copied();
        known.unwrap_or_else(|| self.depth >= DEEPEST || self.starts(policy).iter().any(|start| start.is_valid))
    }

    fn start(&mut self, first: Ipv6Addr) -> Start {
        let (rib, fib) = (self.rib, self.fib);
        let found = rib.way_to(DEFAULT_TABLE, first.into(), &mut |way| match way {
            Way::Policy(policy) => Reach::of(self.is_valid(*policy)),
            way => rib.policies.reach(way, &rib.writer, fib),
        });
        let Some((way, is_usable)) = found else { return Start { way: None, path: None, is_valid: false } };
        let path = match way {
            Way::Via(path) => Some(path.clone()),
            Way::Connected(port) => Some(Arc::new(Path {
                hops: vec![NextHop { port: *port, address: first.into() }],
                table: DEFAULT_TABLE,
            })),
            _ => None,
        };
        let leads_on = match (way, &path) {
            (Way::Fixed(action), _) => match action.sid().map(|sid| &fib.config().sids[sid as usize]) {
                Some(sid) => rib.has_adjacency(sid, fib) && sid.policy().is_none_or(|policy| self.is_valid(policy)),
                None => action.kind() == Kind::Local,
            },
            (_, path) => path.as_ref().is_none_or(|path| rib.writer.reach(fib, path).is_usable()),
        };
        Start { way: Some(way.clone()), path, is_valid: is_usable && leads_on }
    }
}

impl Rib {
    /// Aims the lists that may have changed, or `all`. Says whether some policy became valid or invalid.
    pub(super) fn aim_lists(&mut self, fib: &mut Fib, all: bool) -> bool {
        let Policies { stale, nested, resteered, steering, .. } = &mut self.policies;
        for policy in std::mem::take(resteered) {
            let tables = steering.range((policy, 0)..=(policy, TableId::MAX)).map(|((_, table), _)| *table);
            fib.set_steering_tables(policy, tables.collect());
        }
        let mut stale = std::mem::take(stale);
        if all {
            stale = fib.config().policies.with_ids().map(|(id, _)| id as PolicyId).collect();
        } else if !stale.is_empty() {
            stale.extend(&*nested);
        }
        let mut resolver = Resolver::new(self, fib);
        let resolve = |policy| (policy, resolver.starts(policy), std::mem::take(&mut resolver.met_a_policy));
        let (resolved, notices): (Vec<_>, _) = (stale.into_iter().map(resolve).collect(), self.notices.len());
        for (policy, starts, is_nested) in resolved {
            let is_valid = starts.iter().any(|start| start.is_valid);
            for (list, start) in starts.into_iter().enumerate() {
                let exit = start.way.map_or(Action::NO_ROUTE, |way| action_of(&way, &self.writer, fib));
                self.writer.aim_list(fib, (policy, list), exit, start.path, is_valid && !start.is_valid);
            }
            let Policies { nested, invalid, .. } = &mut self.policies;
            _ = if is_nested { nested.insert(policy) } else { nested.remove(&policy) };
            if if is_valid { invalid.remove(&policy) } else { invalid.insert(policy) } {
                self.notices.push(Notice::Policy(policy, is_valid));
            }
        }
        self.notices.len() > notices
    }
}
