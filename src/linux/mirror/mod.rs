//! A copy of Linux's routes, and what the RIB has been told of them.
//!
//! Messages change the copy at once. `learned` then says what the configuration needs for that, and
//! `changes` gives the routes whose fate differs from before: one that is only sent again gives none.
//!
//! It may use `config`, `support` and `wire`.

mod fate;
mod grace;
mod meaning;
mod routes;
mod tally;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant},
};

use arrayvec::ArrayVec;
use hashbrown::{HashMap, HashSet};
use ipnet::IpNet;

use self::{
    fate::{Fate, Outcome},
    grace::Grace,
    meaning::Meaning,
    routes::{Entry, Routes, WayId},
    tally::Tally,
};
use super::{
    Status,
    decode::{Destination, Flaw, NextHop, Update, Way},
};
use crate::{
    config::{
        Config, Learned, MAIN_TABLE, Origin, Refusal, RouteChange, RouteKey,
        learned::{Argument, Host},
    },
    support::interned::Interned,
    wire,
};

/// Of one prefix. Those with the highest metrics are forgotten.
const BACKUPS: usize = 16;

/// A zebra that has restarted gives its next hops the old numbers with new meanings, so each
/// connection has its own, and routes that are held keep theirs.
type Session = u32;

/// A table, a prefix, and 0 for its best route or 1 for the next.
type Place = (u32, IpNet, usize);

struct Known {
    meaning: Meaning,
    /// In `Mirror::config`, as the RIB has it. `None` for a way that is new.
    outcome: Option<Outcome>,
}

#[derive(Default)]
pub struct Mirror {
    session: Session,
    next_hops: HashMap<(Session, u32), NextHop>,
    ways: Interned<(Session, Way), Known>,
    tables: BTreeMap<u32, Routes>,
    /// When the routes that were not sent again go.
    sweep_at: Option<Instant>,
    grace: Grace,
    /// The one of the last `changes`.
    config: Option<Arc<Config>>,
    /// Since then: the places whose way may have changed, with the one before, and the ways whose meaning has.
    touched: Vec<(Place, Option<WayId>)>,
    changed: HashSet<WayId>,
    /// Ways that wait for a next hop. Some may be gone.
    waiting: HashSet<WayId>,
    /// Whether the meanings of those ways, or of all, may be out of date.
    has_new_next_hop: bool,
    has_changed_next_hop: bool,
    /// The same of the tunnels and SIDs that the configuration has.
    needs_learning: bool,
    tally: Tally,
}

impl Mirror {
    /// All is about to be sent again.
    pub fn begin(&mut self) {
        self.session += 1;
        self.tally.sessions += 1;
        self.tables.values_mut().for_each(Routes::mark_stale);
    }

    /// Gives all routes the time of `linux.hold` to be sent again.
    pub fn hold(&mut self, config: &Config) {
        self.tables.values_mut().for_each(Routes::mark_stale);
        self.grace.begin(config.sids.iter().filter(|sid| sid.origin == Origin::Linux).map(|sid| sid.prefix.into()));
        self.sweep_at = config.linux.as_ref().map(|linux| Instant::now() + Duration::from_nanos(linux.hold));
    }

    pub fn sweep_if_due(&mut self) {
        for prefix in self.grace.take_due(Instant::now()) {
            self.edit(MAIN_TABLE, prefix, |_, entry| entry.is_stale(), None);
        }
        if self.sweep_at.is_some_and(|at| Instant::now() >= at) {
            self.sweep();
        }
    }

    /// Removes what was not sent again.
    pub fn sweep(&mut self) {
        let stale = Vec::from_iter(self.tables.iter().map(|(table, routes)| (*table, routes.stale())));
        for (table, prefixes) in stale {
            prefixes.into_iter().for_each(|prefix| self.edit(table, prefix, |_, entry| entry.is_stale(), None));
        }
        self.tables.values_mut().for_each(Routes::shrink);
        self.next_hops.retain(|(session, _), _| *session == self.session);
        self.sweep_at = None;
        self.grace = Grace::default();
    }

    pub fn forget_all(&mut self) {
        self.begin();
        self.sweep();
    }

    /// zebra sends only the best route to a prefix, so each takes the place of the last whatever its metric.
    pub fn take_from_zebra(&mut self, mut update: Result<Update, Flaw>) {
        if let Ok(Update::Route { way: Way { metric, to, .. }, .. }) = &mut update
            && *to != Destination::Refused(Refusal::Selector)
        {
            *metric = 0;
        }
        if let Ok(Update::Route { table: MAIN_TABLE, prefix, is_deleted: true, .. }) = update
            && let Some(routes) = self.tables.get_mut(&MAIN_TABLE)
            && self.grace.defers(prefix, Instant::now())
        {
            routes.put(prefix, &Vec::from_iter(routes.to(prefix).map(Entry::stale)));
            update = Ok(Update::Nothing);
        }
        self.take(update);
    }

    pub fn take(&mut self, update: Result<Update, Flaw>) {
        log::trace!("{update:?}");
        self.tally.messages += 1;
        match update {
            Err(flaw) => self.tally.flaw(flaw),
            Ok(Update::Nothing) => {}
            Ok(Update::Route { table, prefix, way, is_deleted }) => {
                let metric = way.metric;
                let new = (!is_deleted).then(|| self.intern(way));
                self.edit(table, prefix, |way, _| way.metric == metric, new);
            }
            Ok(Update::NextHop(id, Some(next_hop))) => {
                match self.next_hops.insert((self.session, id), next_hop.clone()) {
                    None => self.has_new_next_hop = true,
                    Some(old) => self.has_changed_next_hop |= old != next_hop,
                }
            }
            Ok(Update::NextHop(id, None)) => self.delete_next_hop(id),
        }
    }

    /// As in the kernel, its groups go on without it.
    fn delete_next_hop(&mut self, id: u32) {
        self.next_hops.remove(&(self.session, id));
        self.has_changed_next_hop = true;
        for (_, next_hop) in self.next_hops.iter_mut().filter(|((session, _), _)| *session == self.session) {
            if let NextHop::Group(members) = next_hop {
                members.retain(|(member, _)| *member != id);
            }
        }
    }

    fn intern(&mut self, way: Way) -> WayId {
        let key = (self.session, way);
        self.ways.share(&key).unwrap_or_else(|| {
            let meaning = self.meaning(&key);
            let id = self.ways.insert(key, Known { meaning, outcome: None });
            self.note_meaning(id);
            id
        })
    }

    fn meaning(&self, (session, way): &(Session, Way)) -> Meaning {
        Meaning::of(way, |id| self.next_hops.get(&(*session, id)))
    }

    fn note_meaning(&mut self, id: WayId) {
        let meaning = &self.ways.get(id).1.meaning;
        self.needs_learning |= meaning.is_configured();
        _ = if *meaning == Meaning::Refused(Refusal::UnknownNextHop) {
            self.waiting.insert(id)
        } else {
            self.waiting.remove(&id)
        };
        self.changed.insert(id);
    }

    /// Replaces those routes to a prefix that are `unwanted` with `new`, which has been given a user for that.
    fn edit(&mut self, table: u32, prefix: IpNet, is_unwanted: impl Fn(&Way, Entry) -> bool, new: Option<WayId>) {
        let (routes, way) = (self.tables.entry(table).or_default(), |entry: &Entry| &self.ways.get(entry.way()).0.1);
        let (mut kept, mut gone) = (ArrayVec::<_, { BACKUPS + 1 }>::new(), ArrayVec::<_, { BACKUPS + 1 }>::new());
        let mut before = [None; 2];
        for (rank, entry) in routes.to(prefix).enumerate() {
            before.get_mut(rank).into_iter().for_each(|before| *before = Some(entry.way()));
            if is_unwanted(way(&entry), entry) { gone.push(entry) } else { kept.push(entry) }
        }
        kept.extend(new.map(Entry::fresh));
        kept.sort_by_key(|entry| way(entry).metric);
        gone.extend(kept.drain(kept.len().min(BACKUPS)..));
        routes.put(prefix, &kept);
        for (rank, before) in before.into_iter().enumerate() {
            let after = kept.get(rank).map(|entry| entry.way());
            if after == before {
                continue;
            }
            self.needs_learning |=
                [before, after].into_iter().flatten().any(|id| matches!(self.ways.get(id).1.meaning, Meaning::Sid(_)));
            before.inspect(|way| self.ways.retain(*way));
            self.touched.push(((table, prefix, rank), before));
        }
        gone.into_iter().for_each(|entry| self.release(entry.way()));
    }

    fn release(&mut self, id: WayId) {
        if let Some((_, known)) = self.ways.release(id) {
            self.needs_learning |= known.meaning.is_configured();
            self.changed.remove(&id);
            self.waiting.remove(&id);
        }
    }

    /// Of the route to a prefix with that metric.
    pub fn way(&self, table: u32, prefix: IpNet, metric: u32) -> Option<&Way> {
        self.tables
            .get(&table)?
            .to(prefix)
            .map(|entry| &self.ways.get(entry.way()).0.1)
            .find(|way| way.metric == metric)
    }

    /// Whether such a route has come since `begin`.
    pub fn has_fresh(&self, table: u32, prefix: IpNet, metric: u32) -> bool {
        let is_it = |entry: Entry| !entry.is_stale() && self.ways.get(entry.way()).0.1.metric == metric;
        self.tables.get(&table).is_some_and(|routes| routes.to(prefix).any(is_it))
    }

    /// Whether some route names that next hop.
    pub fn uses(&self, next_hop: u32) -> bool {
        self.ways.ids().any(|id| self.ways.get(id).0.1.to == Destination::NextHop(next_hop))
    }

    pub fn touched(&self) -> usize {
        self.touched.len()
    }

    pub fn has_news(&self) -> bool {
        !self.touched.is_empty() || !self.changed.is_empty()
    }

    /// Whether a new route has come before its next hop, which is then worth a short wait.
    pub fn lacks_a_next_hop(&mut self) -> bool {
        self.update_meanings();
        self.waiting.iter().any(|id| self.ways.get(*id).1.outcome.is_none())
    }

    fn update_meanings(&mut self) {
        let doubtful =
            match (std::mem::take(&mut self.has_changed_next_hop), std::mem::take(&mut self.has_new_next_hop)) {
                (true, _) => Vec::from_iter(self.ways.ids()),
                (_, true) => Vec::from_iter(self.waiting.iter().copied()),
                _ => return,
            };
        for id in doubtful {
            let meaning = self.meaning(self.ways.get(id).0);
            let known = self.ways.value_mut(id);
            if known.meaning != meaning {
                self.needs_learning |= std::mem::replace(&mut known.meaning, meaning).is_configured();
                self.note_meaning(id);
            }
        }
    }

    /// What the configuration needs from Linux, if that is not what it had `before`.
    pub fn learned(&mut self, host: &Host, before: &Learned) -> Option<Learned> {
        self.update_meanings();
        if !std::mem::take(&mut self.needs_learning) && *host == before.host {
            return None;
        }
        let meaning = |id| &self.ways.get(id).1.meaning;
        let tunnel = |id| match meaning(id) {
            Meaning::Tunnel(tunnel) => Some(tunnel.clone()),
            Meaning::Sid(sid) => {
                if let Argument::Tunnel(tunnel) = &sid.argument {
                    Some(tunnel.clone())
                } else {
                    None
                }
            }
            _ => None,
        };
        let sid = |(prefix, entry): (IpNet, Entry)| match (prefix, meaning(entry.way())) {
            (IpNet::V6(prefix), Meaning::Sid(sid)) if wire::is_routable(prefix.addr().into()) => {
                Some((prefix, sid.clone()))
            }
            _ => None,
        };
        let sids = self.tables.get(&MAIN_TABLE).into_iter().flat_map(Routes::ipv6).filter_map(sid).collect();
        Some(Learned { host: host.clone(), tunnels: BTreeSet::from_iter(self.ways.ids().filter_map(tunnel)), sids })
            .filter(|now| now != before)
    }

    /// For what `learned` gave and the configuration could not take.
    pub fn learn_again(&mut self) {
        self.needs_learning = true;
    }

    /// What takes the RIB from the last call to now, and to `config`.
    pub fn changes(&mut self, config: &Arc<Config>) -> Vec<RouteChange> {
        let old = self.config.replace(config.clone()).unwrap_or_else(|| config.clone());
        let is_new = !Arc::ptr_eq(&old, config);
        let doubtful =
            if is_new { Vec::from_iter(self.ways.ids()) } else { Vec::from_iter(self.changed.iter().copied()) };
        self.changed.clear();
        // The outcomes that the RIB has, of the ways that now have others.
        let mut replaced = HashMap::new();
        for id in doubtful {
            let (is_kernels, known) = (self.ways.get(id).0.1.is_kernels, self.ways.value_mut(id));
            let outcome = match &known.meaning {
                // zebra does not always send the next hop of a connected route.
                Meaning::Refused(Refusal::UnknownNextHop) if is_kernels => Outcome::Nothing,
                meaning => Outcome::of(meaning, config),
            };
            let has_moved = |before: &Outcome| *before != outcome || (is_new && matches!(outcome, Outcome::Subnet(_)));
            replaced.extend(known.outcome.take().filter(has_moved).map(|before| (id, before)));
            known.outcome = Some(outcome);
        }
        self.touch_affected(&old, config, &replaced);

        let (mut touched, mut changes) = (std::mem::take(&mut self.touched), Vec::new());
        // A prefix may be there several times, and its first entry has what the RIB knows.
        touched.sort_by_key(|(place, _)| *place);
        for &((table, prefix, rank), before) in touched.chunk_by(|a, b| a.0 == b.0).map(|same| &same[0]) {
            let outcome = |id| self.ways.get(id).1.outcome.as_ref();
            let fate = |outcome: Option<&Outcome>, config| {
                let fate = outcome.map_or_else(Fate::default, |it| it.fate(table, prefix, config));
                if rank == 0 { fate } else { fate.as_backup() }
            };
            let before = fate(before.and_then(|id| replaced.get(&id).or(outcome(id))), &old);
            let after = fate(self.tables[&table].to(prefix).nth(rank).and_then(|entry| outcome(entry.way())), config);
            if before != after {
                if rank == 0 {
                    self.tally.route((table, prefix), &before, &after);
                }
                add_change(prefix, before, after, &mut changes);
            }
        }
        touched.into_iter().filter_map(|(_, before)| before).for_each(|way| self.release(way));
        if is_new {
            join_moves(&mut changes);
        }
        self.tally.changes += changes.len() as u64;
        changes
    }

    /// Goes over the routes, if something that many of them depend on has changed.
    fn touch_affected(&mut self, old: &Config, new: &Config, replaced: &HashMap<WayId, Outcome>) {
        let distance = |config: &Config| config.linux.as_ref().map(|linux| linux.distance);
        let is_new = !std::ptr::eq(old, new);
        let has_other_sids = is_new && !new.sids.changes(&old.sids).is_empty();
        let first = self.touched.len();
        for (&table, routes) in &self.tables {
            let has_moved =
                distance(old) != distance(new) || old.index.numbered.get(&table) != new.index.numbered.get(&table);
            let ranked = || routes.all().map(|it| (it, 0)).chain(routes.backups().map(|it| (it, 1)));
            let all = (has_moved || !replaced.is_empty()).then(ranked).into_iter().flatten();
            let by_way = all.filter(|((_, entry), _)| has_moved || replaced.contains_key(&entry.way()));
            let ipv6 = (is_new && table == MAIN_TABLE).then(|| routes.ipv6()).into_iter().flatten();
            let by_sid = ipv6.filter(|(prefix, entry)| {
                matches!(self.ways.get(entry.way()).1.meaning, Meaning::Sid(_))
                    || (has_other_sids && old.guards(*prefix) != new.guards(*prefix))
            });
            let affected = by_way.chain(by_sid.map(|it| (it, 0)));
            self.touched.extend(affected.map(|((prefix, entry), rank)| ((table, prefix, rank), Some(entry.way()))));
        }
        self.touched[first..].iter().filter_map(|(_, way)| *way).for_each(|way| self.ways.retain(way));
    }

    pub fn describe(&self, status: &mut Status, config: &Config) {
        self.tally.describe(status);
        status.sweep_in = self.sweep_at.map(|at| at.saturating_duration_since(Instant::now()).as_secs());
        status.next_hops = self.next_hops.len();
        status.sids = config.sids.iter().filter(|sid| sid.origin == Origin::Linux).count();
        status.policies = config.policies.iter().filter(|policy| policy.origin == Origin::Linux).count();
    }
}

fn add_change(prefix: IpNet, before: Fate, after: Fate, changes: &mut Vec<RouteChange>) {
    let mut add = |(table, distance), before: Option<_>, after: Option<_>| {
        let [before, after] = [before, after].map(|target| target.map(|target| (Origin::Linux, target)));
        changes.push(RouteChange { table, key: RouteKey { prefix, distance }, before, after });
    };
    match (before.route, after.route) {
        (Some((place, before)), Some((same, after))) if place == same => add(place, Some(before), Some(after)),
        (before, after) => {
            before.into_iter().for_each(|(place, target)| add(place, Some(target), None));
            after.into_iter().for_each(|(place, target)| add(place, None, Some(target)));
        }
    }
}

/// Where one route leaves a place and another takes it, as when two VRFs swap tables, that is one change.
fn join_moves(changes: &mut Vec<RouteChange>) {
    let leaving = changes.extract_if(.., |change| change.after.is_none());
    let mut left = BTreeMap::from_iter(leaving.map(|change| ((change.table, change.key), change)));
    for change in changes.iter_mut().filter(|change| change.before.is_none()) {
        change.before = left.remove(&(change.table, change.key)).and_then(|gone| gone.before);
    }
    changes.extend(left.into_values());
}
