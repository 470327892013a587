//! What a prefix falls back on: its own routes by distance, and then those that cover it.
//!
//! Prefixes with the same fallbacks share a chain, and their leaves in the trie name its group. So a
//! failure sets the detours of a few groups, and touches no prefix.

use super::routes::{Route, RouteSet, Way};
use crate::{
    config::Origin,
    fib::{Action, Fib, GroupId, Kind, Reach, Writer},
    support::interned::Interned,
};

pub type SetId = u32;
pub type ChainId = u32;

/// What a prefix lies in. In a locator only SIDs count, but a part of a SID's prefix may be routed away.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Zone {
    Open,
    Locator,
    Sid,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Chain {
    set: SetId,
    cover: Option<ChainId>,
    zone: Zone,
    /// The short prefixes come after it.
    is_main: bool,
}

#[derive(Clone, Copy)]
struct Leaf {
    action: Action,
    /// Unless it has nothing to fall back on.
    group: Option<GroupId>,
}

pub enum Choice<'a> {
    Use(&'a Way),
    /// Nothing in it is usable, and the short prefixes may be tried.
    Shorter,
    Nothing,
}

#[derive(Default)]
pub struct Chains {
    sets: Interned<RouteSet, ()>,
    chains: Interned<Chain, Leaf>,
    /// Those that have no detour yet.
    fresh: Vec<Chain>,
}

impl Chains {
    pub fn set(&self, id: SetId) -> &RouteSet {
        self.sets.get(id).0
    }

    /// All its next hops are resolved from now on, so that a backup is ready when it is needed.
    pub fn hold_set(&mut self, set: RouteSet, writer: &mut Writer, fib: &mut Fib) -> SetId {
        self.sets.share(&set).unwrap_or_else(|| {
            set.paths().for_each(|path| _ = writer.hold(fib, path));
            self.sets.insert(set, ())
        })
    }

    pub fn release_set(&mut self, id: SetId, writer: &mut Writer, fib: &mut Fib) {
        if let Some((set, ())) = self.sets.release(id) {
            set.paths().for_each(|path| writer.let_go(fib, path));
        }
    }

    /// The chain of a prefix that has `set`, inside one that has `cover`.
    pub fn hold(
        &mut self,
        set: SetId,
        cover: Option<ChainId>,
        is_main: bool,
        writer: &mut Writer,
        fib: &mut Fib,
    ) -> ChainId {
        let outer = cover.map(|cover| *self.chains.get(cover).0);
        let zone = match outer.map_or(Zone::Open, |outer| outer.zone) {
            _ if self.set(set).has(Origin::Sid) => Zone::Sid,
            Zone::Open if self.set(set).has(Origin::Locator) => Zone::Locator,
            zone => zone,
        };
        let own = Chain { set, cover: None, zone, is_main };
        let chain = match outer {
            Some(outer) if outer.set == set => outer,
            _ if self.is_last(own) => own,
            _ => Chain { cover, ..own },
        };
        self.chains.share(&chain).unwrap_or_else(|| {
            self.sets.retain(set);
            chain.cover.inspect(|cover| self.chains.retain(*cover));
            self.fresh.push(chain);
            let leaf = self.leaf(chain, writer, fib);
            self.chains.insert(chain, leaf)
        })
    }

    pub fn release(&mut self, id: ChainId, writer: &mut Writer, fib: &mut Fib) {
        let mut next = Some(id);
        while let Some((chain, leaf)) = next.and_then(|id| self.chains.release(id)) {
            leaf.group.inspect(|group| writer.remove_group(fib, *group));
            self.release_set(chain.set, writer, fib);
            next = chain.cover;
        }
    }

    /// What the trie has for it.
    pub fn action(&self, id: ChainId) -> Action {
        self.chains.get(id).1.action
    }

    fn leaf(&self, chain: Chain, writer: &mut Writer, fib: &mut Fib) -> Leaf {
        let mut ways = self.candidates(chain).map(|(_, route)| &route.way);
        let action = match (ways.next(), ways.next()) {
            (Some(Way::Via(path)), _) => writer.add_group(fib, path),
            (Some(Way::Connected(port)), _) => writer.add_empty_group(fib, Some(*port)),
            (Some(Way::Policy(_)), Some(_)) => writer.add_empty_group(fib, None),
            (way, _) => {
                return Leaf { action: way.map_or(Action::NO_ROUTE, |way| action_of(way, writer, fib)), group: None };
            }
        };
        Leaf { action, group: Some(action.index() as GroupId) }
    }

    /// Whether a route of a prefix with this chain is ignored, for lying in a locator.
    pub fn shadows(&self, id: ChainId, route: &Route) -> bool {
        self.chains.get(id).0.zone == Zone::Locator && route.is_static()
    }

    fn own(&self, chain: Chain) -> impl Iterator<Item = &Route> {
        self.set(chain.set).routes.iter().filter(move |route| chain.zone != Zone::Locator || !route.is_static())
    }

    /// What was meant for a tunnel does not leave bare, and what cannot fail needs no cover.
    fn is_last(&self, chain: Chain) -> bool {
        self.own(chain).any(|route| matches!(route.way, Way::Policy(_) | Way::Fixed(_)))
    }

    fn links(&self, chain: Chain) -> impl Iterator<Item = Chain> {
        std::iter::successors(Some(chain), |chain| chain.cover.map(|cover| *self.chains.get(cover).0))
    }

    fn candidates(&self, chain: Chain) -> impl Iterator<Item = (&RouteSet, &Route)> {
        self.links(chain).flat_map(move |link| self.own(link).map(move |route| (self.set(link.set), route)))
    }

    /// What is used when all is well.
    pub fn first(&self, id: ChainId) -> Option<&Way> {
        self.candidates(*self.chains.get(id).0).next().map(|(_, route)| &route.way)
    }

    pub fn choose(&self, id: ChainId, reach: &mut impl FnMut(&Way) -> Reach) -> Choice<'_> {
        let chain = *self.chains.get(id).0;
        for (n, (set, route)) in self.candidates(chain).enumerate() {
            if n > 0 && route.is_own() {
                return Choice::Nothing;
            }
            if let Some(way) = set.way_by(route, reach) {
                return Choice::Use(way);
            }
        }
        let is_open = chain.is_main && self.links(chain).last().is_some_and(|last| !self.is_last(last));
        if is_open { Choice::Shorter } else { Choice::Nothing }
    }

    /// Gives the new chains their detours, or `all` of them.
    pub fn set_detours(&mut self, all: bool, writer: &Writer, fib: &mut Fib, reach: impl Fn(&Way, &Fib) -> Reach) {
        let fresh = std::mem::take(&mut self.fresh).into_iter().filter_map(|chain| self.chains.find(&chain));
        let ids: Vec<_> = if all { self.chains.ids().collect() } else { fresh.collect() };
        for (id, group) in ids.into_iter().filter_map(|id| Some((id, self.chains.get(id).1.group?))) {
            let detour = match (self.first(id), self.choose(id, &mut |way| reach(way, fib))) {
                (Some(first @ Way::Policy(_)), Choice::Shorter | Choice::Nothing) => action_of(first, writer, fib),
                (Some(first @ (Way::Via(_) | Way::Connected(_))), Choice::Use(way)) if way == first => {
                    Action::NO_DETOUR
                }
                (_, Choice::Use(way)) => action_of(way, writer, fib),
                (_, Choice::Shorter) => Action::new(Kind::Short, 0),
                (_, Choice::Nothing) => Action::NO_ROUTE,
            };
            fib.set_detour(group, detour);
        }
    }

    #[cfg(test)]
    pub fn len(&self) -> usize {
        self.sets.ids().chain(self.chains.ids()).count()
    }
}

/// What sends a packet that way, with no detour.
pub fn action_of(way: &Way, writer: &Writer, fib: &Fib) -> Action {
    match way {
        Way::Fixed(action) => *action,
        Way::Connected(port) => fib.connected(*port),
        Way::Via(path) => writer.held(path),
        Way::Policy(policy) => Action::new(Kind::Steer, *policy),
    }
}
