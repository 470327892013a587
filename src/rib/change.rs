//! A change, made ready before the RIB is locked, and cut into steps that each take a moment.

use std::{
    collections::{BTreeMap, VecDeque},
    net::IpAddr,
};

use ipnet::IpNet;

use super::routes::{Rank, Way};
use crate::{
    config::{Config, DEFAULT_TABLE, Origin, PolicyId, PortId, RouteChange, TableId, Target, Verb},
    fib::{self, Action, Kind, Prefix, Reconfiguration, Settings, TrieId},
    wire,
};

/// The edits of one step.
pub const STEP: usize = 2048;
/// As many prefixes as shape the top of a trie.
const SAMPLE: usize = 16_000;

pub struct Edit {
    pub trie: TrieId,
    pub prefix: Prefix,
    /// The route to set or remove. Without one, the prefix is only looked at again.
    pub route: Option<(Rank, Option<Way>)>,
}

impl Edit {
    fn new(table: TableId, prefix: IpNet, rank: Rank, way: Option<Way>) -> Self {
        Self { trie: TrieId::of(table, prefix), prefix: prefix.into(), route: Some((rank, way)) }
    }

    fn adds(&self) -> bool {
        matches!(self.route, Some((_, Some(_))))
    }
}

fn sorted(mut edits: Vec<Edit>) -> Vec<Edit> {
    edits.sort_by_key(|edit| (edit.trie, edit.prefix));
    edits
}

pub struct Change {
    pub(super) reconfiguration: Option<Reconfiguration>,
    /// The first goes with the reconfiguration.
    pub(super) steps: VecDeque<Vec<Edit>>,
    pub(super) has_begun: bool,
    pub(super) has_moved_a_route: bool,
}

impl Change {
    /// `new` are the settings that follow `old`, unless only `routes` change.
    pub fn new(old: &Settings, new: Option<Settings>, routes: Vec<RouteChange>) -> Self {
        let mut first = new.as_ref().map(|new| own_edits(&old.config, &new.config)).unwrap_or_default();
        let reconfiguration = new.map(|new| Reconfiguration::new(old, new));
        let policies = reconfiguration.iter().flat_map(|new| &new.policies).filter(|(_, verb)| *verb == Verb::Changed);
        let changed: hashbrown::HashSet<_> = policies.map(|(id, _)| *id as PolicyId).collect();
        let mut edits = Vec::with_capacity(routes.len());
        for RouteChange { table, key, before, after } in routes {
            // A policy or port that changes may now lead to another customer, so what is to leave it does so at once.
            let is_urgent = match &before {
                Some((_, Target::Policy(policy))) => changed.contains(policy),
                Some((_, Target::Connected(_))) => reconfiguration.is_some(),
                _ => false,
            };
            let step = if is_urgent { &mut first } else { &mut edits };
            let gone = before.filter(|(before, _)| after.as_ref().is_none_or(|(origin, _)| origin != before));
            step.extend(gone.map(|(origin, _)| Edit::new(table, key.prefix, (key.distance, origin), None)));
            step.extend(
                after.map(|(origin, to)| Edit::new(table, key.prefix, (key.distance, origin), Some(to.into()))),
            );
        }
        // Nothing waits for the first one.
        if edits.len() <= STEP || old.generation == 0 {
            std::mem::swap(&mut first, &mut edits);
            first.append(&mut edits);
        }
        let mut change = Self { reconfiguration, ..Self::of(first) };
        change.steps.extend(in_steps(sorted(edits)));
        change
    }

    /// In one step.
    pub(super) fn of(edits: Vec<Edit>) -> Self {
        Self { reconfiguration: None, steps: [sorted(edits)].into(), has_begun: false, has_moved_a_route: false }
    }

    /// Those that its next step brings, if any.
    pub fn next_settings(&self) -> Option<&Settings> {
        self.reconfiguration.as_ref().filter(|_| !self.has_begun).map(|new| &*new.settings)
    }

    /// Whether it has left some prefix on its old next hops, until the new ones answer.
    pub fn has_moved_a_route(&self) -> bool {
        self.has_moved_a_route
    }
}

/// Adds before it removes, so that no packet finds a gap between an old route and its successors. A
/// sample goes first, since a trie takes its shape from the prefixes that it meets early.
fn in_steps(mut edits: Vec<Edit>) -> impl Iterator<Item = Vec<Edit>> {
    let removals: Vec<_> = edits.extract_if(.., |edit| !edit.adds()).collect();
    let (every, mut seen) = (edits.len().div_ceil(SAMPLE).max(1), 0);
    let is_sampled = |_: &mut Edit| {
        seen += 1;
        seen % every == 0
    };
    let sample: Vec<_> = edits.extract_if(.., is_sampled).collect();
    [sample, edits, removals].into_iter().flat_map(|edits| {
        let mut edits = edits.into_iter();
        std::iter::from_fn(move || Some(Vec::from_iter(edits.by_ref().take(STEP))).filter(|step| !step.is_empty()))
    })
}

fn own_edits(old: &Config, new: &Config) -> Vec<Edit> {
    let (old, new) = (own_routes(old), own_routes(new));
    let removed = old.keys().filter(|key| !new.contains_key(key)).map(|key| (key, None));
    let set = new.iter().filter(|(key, way)| old.get(key) != Some(way)).map(|(key, way)| (key, Some(way.clone())));
    let edit = |(&(table, prefix, origin), way)| {
        Edit::new(table, prefix, (if origin == Origin::Locator { u8::MAX } else { 0 }, origin), way)
    };
    removed.chain(set).map(edit).collect()
}

/// What the addresses, SIDs and locators of a configuration put into its tables.
fn own_routes(config: &Config) -> BTreeMap<(TableId, IpNet, Origin), Way> {
    let fixed = |kind| Way::Fixed(Action::new(kind, 0));
    let sids = config.sids.with_ids().map(|(id, sid)| {
        ((DEFAULT_TABLE, sid.prefix.into(), Origin::Sid), Way::Fixed(Action::new(fib::kind_of(sid), id as u32)))
    });
    let returns = config.sids.with_ids().filter_map(|(id, sid)| {
        Some((
            (DEFAULT_TABLE, sid.prefix_apart()?.into(), Origin::Sid),
            Way::Fixed(Action::new(Kind::Return, id as u32)),
        ))
    });

    // An address that is also the start of a SID's prefix must not hide that SID.
    let sid_addresses: hashbrown::HashSet<IpAddr> = config.sids.iter().map(|sid| sid.prefix.addr().into()).collect();
    let node = [Some(config.node.address.into()), config.node.address4.map(IpAddr::from)].into_iter().flatten();
    let tunnel_sources = config.policies.iter().map(|policy| policy.source.into());
    let subnets = || config.ports.iter().flat_map(|port| port.addresses.iter().map(|subnet| (port.table, subnet)));
    let addresses = node.chain(tunnel_sources).map(|address| (DEFAULT_TABLE, address));
    let in_linux =
        config.tables.with_ids().flat_map(|(id, table)| table.in_linux.iter().map(move |it| (id as TableId, *it)));
    let addresses = (addresses.chain(in_linux).chain(subnets().map(|(table, subnet)| (table, subnet.addr()))))
        .filter(|(table, address)| {
            !address.is_unspecified() && (*table != DEFAULT_TABLE || !sid_addresses.contains(address))
        })
        .map(|(table, address)| ((table, address.into(), Origin::Local), fixed(Kind::Local)));

    let broadcasts = subnets().filter(|(_, subnet)| subnet.addr().is_ipv4() && subnet.prefix_len() < 31);
    let broadcasts = broadcasts
        .map(|(table, subnet)| ((table, subnet.broadcast().into(), Origin::Broadcast), fixed(Kind::Broadcast)));
    let connected = config
        .index
        .connected
        .iter()
        .map(|(&(table, subnet), port)| ((table, subnet, Origin::Connected), Way::Connected(*port)));
    // Those that were added in Linux come first, and so give way.
    let added = config.ports.with_ids().flat_map(|(id, port)| {
        let added =
            port.addresses[port.written_addresses().len()..].iter().filter(|it| !wire::is_link_local(it.addr()));
        added.map(move |subnet| ((port.table, subnet.trunc(), Origin::Connected), Way::Connected(id as PortId)))
    });
    let locators =
        config.node.locators.iter().map(|it| ((DEFAULT_TABLE, (*it).into(), Origin::Locator), fixed(Kind::UnknownSid)));
    sids.chain(returns).chain(addresses).chain(broadcasts).chain(added).chain(connected).chain(locators).collect()
}
