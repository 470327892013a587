//! The MAC addresses of neighbours, and each port's trie of them.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use super::Writer;
use crate::{
    config::{NextHop, Path, PortId},
    fib::{Action, Fib, GroupId, Hop, Kind, trie::Prefix},
    wire::{ethernet::Mac, ip::Family},
};

/// What is known of a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    Unknown,
    /// It was asked, and did not answer.
    Silent,
    At(Mac),
}

#[derive(Default)]
pub struct Neighbors {
    known: BTreeMap<NextHop, Neighbor>,
    /// What the tries hold.
    hosts: HashMap<(PortId, Family), BTreeMap<Prefix, Action>>,
}

#[derive(Clone, Copy)]
struct Neighbor {
    presence: Presence,
    is_static: bool,
    /// For packets to the neighbour itself.
    group: Option<GroupId>,
}

impl Writer {
    /// For what was learned or forgotten. A static entry stays as it is.
    pub fn set_neighbor(&mut self, fib: &mut Fib, hop: NextHop, presence: Presence) {
        if !self.neighbors.known.get(&hop).is_some_and(|known| known.is_static) {
            self.write_neighbor(fib, hop, presence, false);
        }
    }

    /// `link` is the way to a stranger on its port.
    pub(super) fn way_to(&self, hop: NextHop, link: Hop) -> Hop {
        match self.neighbors.known.get(&hop).map(|neighbor| neighbor.presence) {
            Some(Presence::At(mac)) => link.to(mac),
            Some(Presence::Silent) => link.silent(),
            _ => link,
        }
    }

    pub(super) fn forget_neighbors(&mut self, fib: &mut Fib, port: PortId) {
        let on_port = self.neighbors.known.range(NextHop::first_on(port)..).map(|(hop, _)| *hop);
        let hops: Vec<_> = on_port.take_while(|hop| hop.port == port).collect();
        hops.into_iter().for_each(|hop| self.write_neighbor(fib, hop, Presence::Unknown, false));
    }

    pub(super) fn write_neighbor(&mut self, fib: &mut Fib, hop: NextHop, presence: Presence, is_static: bool) {
        let old = self.neighbors.known.remove(&hop).and_then(|old| old.group);
        let path = Arc::new(Path { hops: vec![hop], table: fib.port(hop.port).table });
        let group = matches!(presence, Presence::At(_))
            .then(|| old.unwrap_or_else(|| self.add_group(fib, &path).index() as GroupId));
        if presence != Presence::Unknown {
            self.neighbors.known.insert(hop, Neighbor { presence, is_static, group });
        }
        if let (Some(old), None) = (old, group) {
            self.remove_group(fib, old);
        }
        self.rewrite_groups(fib, hop, |other| other == hop);
        self.reach_changed |= self.is_named(hop);

        let (family, prefix) = (Family::of(hop.address), Prefix::from(ipnet::IpNet::from(hop.address)));
        let hosts = self.neighbors.hosts.entry((hop.port, family)).or_default();
        let growth = match (old, group) {
            (None, Some(group)) => hosts.insert(prefix, Action::new(Kind::Via, group)).map_or(1, |_| 0),
            (Some(_), None) => hosts.remove(&prefix).map_or(0, |_| -1),
            _ => return,
        };
        let port = fib.ports.write_one(hop.port.into());
        let (root, stranger) = (&mut port.neighbors[family as usize], Action::new(Kind::Via, port.link));
        *root = self.trie.update(&mut fib.trie, *root, stranger, hosts, (prefix, growth));
    }
}
