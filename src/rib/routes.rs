//! The routes to one prefix.

use std::sync::Arc;

use crate::{
    config::{Origin, Path, PolicyId, PortId, Target},
    fib::{Action, Kind, Reach},
};

/// Where a route leads.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Way {
    /// What cannot fail: this node's own prefixes, and discard routes.
    Fixed(Action),
    Connected(PortId),
    Via(Arc<Path>),
    Policy(PolicyId),
}

impl From<Target> for Way {
    fn from(target: Target) -> Self {
        match target {
            Target::Via(path) => Self::Via(path),
            Target::Policy(policy) => Self::Policy(policy),
            Target::Connected(port) => Self::Connected(port),
            Target::Refused(why) => Self::Fixed(Action::refused(why)),
            Target::Blackhole => Self::Fixed(Action::new(Kind::Blackhole, 0)),
            Target::Unreachable => Self::Fixed(Action::new(Kind::Unreachable, 0)),
        }
    }
}

/// The lowest comes first, and no two routes to a prefix have the same.
pub type Rank = (u8, Origin);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Route {
    pub distance: u8,
    pub origin: Origin,
    pub way: Way,
}

impl Route {
    /// It was asked for as a route, and does not come of an address or a SID.
    pub fn is_static(&self) -> bool {
        matches!(self.origin, Origin::Apply | Origin::File | Origin::Linux)
    }

    /// It is a part of this node, and no route that another could give way to.
    pub fn is_own(&self) -> bool {
        !self.is_static() && self.origin != Origin::Connected
    }
}

/// Very many prefixes have the same.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct RouteSet {
    /// By rank.
    pub routes: Vec<Route>,
    /// What the prefix used before, for as long as its new next hops are being resolved.
    pub leaving: Option<Way>,
}

impl RouteSet {
    pub fn put(&mut self, (distance, origin): Rank, way: Option<Way>) {
        self.routes.retain(|route| (route.distance, route.origin) != (distance, origin));
        self.routes.extend(way.map(|way| Route { distance, origin, way }));
        self.routes.sort_by_key(|route| (route.distance, route.origin));
    }

    pub fn has(&self, origin: Origin) -> bool {
        self.routes.iter().any(|route| route.origin == origin)
    }

    pub fn paths(&self) -> impl Iterator<Item = &Arc<Path>> {
        let ways = self.routes.iter().map(|route| &route.way).chain(&self.leaving);
        ways.filter_map(|way| if let Way::Via(path) = way { Some(path) } else { None })
    }

    /// The way that packets take if `route` is the best of those that are usable, or `None` if it is not usable.
    pub fn way_by<'a>(&'a self, route: &'a Route, reach: &mut impl FnMut(&Way) -> Reach) -> Option<&'a Way> {
        match reach(&route.way) {
            Reach::Ready => Some(&route.way),
            Reach::Unresolved => {
                Some(self.leaving.as_ref().filter(|old| reach(old) == Reach::Ready).unwrap_or(&route.way))
            }
            Reach::Silent | Reach::LinkDown => None,
        }
    }

    /// Keeps what `old` used, if its own best next hops are yet to be resolved. Gives those.
    pub fn leave(&mut self, old: &Self, reach: &mut impl FnMut(&Way) -> Reach) -> Option<Arc<Path>> {
        self.leaving = None;
        let before = old.routes.iter().find_map(|route| old.way_by(route, reach))?;
        let best = &self.routes.iter().find(|route| reach(&route.way).is_usable())?.way;
        let (Way::Via(_), Way::Via(awaited)) = (before, best) else { return None };
        (reach(before) == Reach::Ready && reach(best) == Reach::Unresolved).then(|| {
            self.leaving = Some(before.clone());
            awaited.clone()
        })
    }
}
