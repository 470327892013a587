//! Groups of next hops. Routes, SIDs and tunnels share them, so a change of a link or a neighbour
//! rewrites a few records in place, however many prefixes use them.

use std::{collections::BTreeSet, sync::Arc};

use hashbrown::HashMap;

use super::Writer;
use crate::{
    config::{NextHop, Path, PortId},
    fib::{Action, Exit, Fib, GroupId, Hop, Kind, Reach},
    support::{interned::Interned, records::Vacancies},
};

#[derive(Default)]
pub struct NextHops {
    members: HashMap<GroupId, Arc<Path>>,
    /// The groups that each next hop is in.
    users: BTreeSet<(NextHop, GroupId)>,
    /// The group that all users of a path share. It never has a detour.
    shared: Interned<Arc<Path>, GroupId>,
    /// How many of those paths name each next hop.
    named: HashMap<NextHop, usize>,
    /// Those that were first or last named since `take_named`.
    news: Vec<NextHop>,
    vacancies: Vacancies,
}

fn action(path: &Path, group: GroupId) -> Action {
    Action::new(if path.hops.len() == 1 { Kind::Via } else { Kind::Balance }, group)
}

impl Writer {
    /// What sends a packet along `path`, until it is let go as often as it was held.
    pub fn hold(&mut self, fib: &mut Fib, path: &Arc<Path>) -> Action {
        if self.next_hops.shared.share(path).is_none() {
            let group = self.add_group(fib, path).index() as GroupId;
            self.next_hops.shared.insert(path.clone(), group);
            for hop in &path.hops {
                *self.next_hops.named.entry(*hop).or_default() += 1;
            }
            self.next_hops.news.extend(&path.hops);
        }
        self.held(path)
    }

    pub fn held(&self, path: &Arc<Path>) -> Action {
        let shared = &self.next_hops.shared;
        shared.find(path).map_or(Action::NO_ROUTE, |id| action(path, *shared.get(id).1))
    }

    pub fn is_held(&self, path: &Arc<Path>) -> bool {
        self.next_hops.shared.find(path).is_some()
    }

    pub fn let_go(&mut self, fib: &mut Fib, path: &Arc<Path>) {
        let NextHops { shared, named, news, .. } = &mut self.next_hops;
        let Some((_, group)) = shared.find(path).and_then(|id| shared.release(id)) else { return };
        for hop in &path.hops {
            named.entry(*hop).and_replace_entry_with(|_, paths| Some(paths - 1).filter(|left| *left > 0));
        }
        news.extend(&path.hops);
        self.remove_group(fib, group);
    }

    /// The next hops that may have come into use or gone out of it, and whether each is in use now.
    pub fn take_named(&mut self) -> Vec<(NextHop, bool)> {
        let news = std::mem::take(&mut self.next_hops.news);
        news.into_iter().map(|hop| (hop, self.is_named(hop))).collect()
    }

    pub(super) fn is_named(&self, hop: NextHop) -> bool {
        self.next_hops.named.contains_key(&hop)
    }

    /// A group of the caller's own, which may be given a detour.
    pub fn add_group(&mut self, fib: &mut Fib, path: &Arc<Path>) -> Action {
        let group = self.next_hops.vacancies.take(&mut fib.hops, path.hops.len(), Hop::nowhere()) as GroupId;
        self.next_hops.users.extend(path.hops.iter().map(|hop| (*hop, group)));
        self.next_hops.members.insert(group, path.clone());
        self.write_group(fib, group);
        action(path, group)
    }

    /// One without next hops, for the sake of its detour. Until it has one, it leads to the neighbours of `port`.
    pub fn add_empty_group(&mut self, fib: &mut Fib, port: Option<PortId>) -> Action {
        let mut hop = Hop::nowhere();
        hop.exit = port.map_or(Exit::NONE, |port| Exit { port, ..Exit::NONE });
        let group = self.next_hops.vacancies.take(&mut fib.hops, 1, hop) as GroupId;
        Action::new(if port.is_some() { Kind::Connected } else { Kind::Via }, group)
    }

    pub fn remove_group(&mut self, fib: &mut Fib, group: GroupId) {
        fib.set_detour(group, Action::NO_DETOUR);
        let path = self.next_hops.members.remove(&group);
        path.iter().flat_map(|path| &path.hops).for_each(|hop| _ = self.next_hops.users.remove(&(*hop, group)));
        self.next_hops.vacancies.release(group as usize, path.map_or(1, |path| path.hops.len()));
    }

    /// That of its best member.
    pub fn reach(&self, fib: &Fib, path: &Path) -> Reach {
        self.ways(fib, path).map(|hop| hop.state).max().unwrap_or(Reach::LinkDown)
    }

    /// The record of each member.
    pub fn ways<'a>(&'a self, fib: &'a Fib, path: &'a Path) -> impl Iterator<Item = Hop> {
        path.hops.iter().map(move |&hop| {
            let (port, mut link) = (fib.port(hop.port), *fib.link(hop.port));
            link.address = Some(hop.address);
            // In a large change, routes outlast what their ports were. They must not reach another customer.
            if port.table != path.table || port.circuit.is_some() { link.down() } else { self.way_to(hop, link) }
        })
    }

    /// Skips the members that are less ready than the best. If none is ready, those nearest to it
    /// hold or count the packets.
    fn write_group(&self, fib: &mut Fib, group: GroupId) {
        let mut hops: Vec<_> = self.ways(fib, &self.next_hops.members[&group]).collect();
        let (best, group) = (hops.iter().map(|hop| hop.state).max(), group as usize);
        hops.iter_mut().for_each(|hop| hop.is_skipped = Some(hop.state) != best);
        (hops[0].members, hops[0].detour) = (hops.len() as u16, fib.hops[group].detour);
        fib.hops.write(group..group + hops.len()).copy_from_slice(&hops);
    }

    /// The groups of the next hops from `first` on, for as long as they are `wanted`.
    pub(super) fn rewrite_groups(&self, fib: &mut Fib, first: NextHop, wanted: impl Fn(NextHop) -> bool) {
        let users = self.next_hops.users.range((first, 0)..).take_while(|(hop, _)| wanted(*hop));
        users.for_each(|(_, group)| self.write_group(fib, *group));
    }
}
