//! Groups of next hops. Routes, SIDs and tunnels share them, so a change of a link or a neighbour
//! rewrites a few records in place, however many prefixes use them.

use std::collections::{BTreeMap, HashMap};

use super::Writer;
use crate::{
    config::{NextHop, PortId},
    fib::{Action, Exit, Fib, GroupId, Hop, Kind, trie::Prefix},
    support::records::Vacancies,
    wire::{ethernet::Mac, ip::Family},
};

#[derive(Default)]
pub struct NextHops {
    unknown_neighbors: Option<Mac>,
    groups: HashMap<Vec<NextHop>, GroupId>,
    members: HashMap<GroupId, Vec<NextHop>>,
    /// The groups that each next hop is in.
    users: BTreeMap<NextHop, Vec<GroupId>>,
    neighbors: HashMap<NextHop, Neighbor>,
    /// What the tries of each port's neighbours hold.
    hosts: HashMap<(PortId, Family), BTreeMap<Prefix, Action>>,
    vacancies: Vacancies,
}

#[derive(Clone, Copy)]
struct Neighbor {
    mac: Mac,
    is_static: bool,
    /// For packets to the neighbour itself.
    group: GroupId,
}

impl NextHops {
    pub fn new(fib: &mut Fib, unknown_neighbors: Option<Mac>) -> Self {
        fib.hops.append([Hop::nowhere()]);
        Self { unknown_neighbors, ..Self::default() }
    }

    /// For the `link` of a port.
    pub fn stranger(&self, exit: Exit, vlan: Option<u16>, source: Mac, mtu: u16, link_up: bool) -> Hop {
        let hop = Hop::new(exit, vlan, source, mtu, link_up);
        self.unknown_neighbors.map_or(hop, |mac| hop.to(mac))
    }

    fn add(&mut self, fib: &mut Fib, members: &[NextHop]) -> GroupId {
        let group = self.vacancies.take(&mut fib.hops, members.len(), Hop::nowhere()) as GroupId;
        members.iter().for_each(|member| self.users.entry(*member).or_default().push(group));
        self.members.insert(group, members.to_vec());
        self.write(fib, group);
        group
    }

    fn remove(&mut self, group: GroupId) {
        let members = self.members.remove(&group).unwrap_or_default();
        for member in &members {
            let users = self.users.entry(*member).or_default();
            users.retain(|user| *user != group);
            if users.is_empty() {
                self.users.remove(member);
            }
        }
        self.vacancies.release(group as usize, members.len());
    }

    /// Leaves the members that are ready. If none is, those nearest to it stay, to hold or count the packets.
    fn write(&self, fib: &mut Fib, group: GroupId) {
        let way_to = |member: &NextHop| {
            let mut link = *fib.link(member.port);
            link.address = Some(member.address);
            self.neighbors.get(member).map_or(link, |neighbor| link.to(neighbor.mac))
        };
        let mut hops: Vec<_> = self.members[&group].iter().map(way_to).collect();
        let best = hops.iter().map(|hop| hop.state).max();
        hops.retain(|hop| Some(hop.state) == best);
        hops[0].members = hops.len() as u16;
        fib.hops.write(group as usize..group as usize + hops.len()).copy_from_slice(&hops);
    }
}

impl Writer {
    /// What sends a packet to one of `members`.
    pub(super) fn group(&mut self, fib: &mut Fib, members: &[NextHop]) -> Action {
        let group = self.next_hops.groups.get(members).copied().unwrap_or_else(|| {
            let group = self.next_hops.add(fib, members);
            self.next_hops.groups.insert(members.to_vec(), group);
            group
        });
        Action::new(if members.len() == 1 { Kind::Via } else { Kind::Balance }, group)
    }

    /// Every next hop that some route, SID or tunnel names.
    pub fn next_hops(&self) -> impl Iterator<Item = NextHop> {
        self.next_hops.groups.keys().flatten().copied()
    }

    pub fn set_link(&mut self, fib: &mut Fib, port: PortId, up: bool) {
        let (all, old, record) = (&self.next_hops, *fib.link(port), fib.port(port));
        let (link, mac) = (record.link as usize, record.mac);
        *fib.hops.write_one(link) = all.stranger(old.exit, old.vlan, mac, old.mtu, up);
        let on_port =
            all.users.range(NextHop { port, address: [0; 4].into() }..).take_while(|(hop, _)| hop.port == port);
        on_port.flat_map(|(_, groups)| groups).for_each(|group| all.write(fib, *group));
    }

    /// For what was learned or forgotten. A static entry stays as it is.
    pub fn set_neighbor(&mut self, fib: &mut Fib, hop: NextHop, mac: Option<Mac>) {
        if !self.next_hops.neighbors.get(&hop).is_some_and(|known| known.is_static) {
            self.write_neighbor(fib, hop, mac, false);
        }
    }

    pub(super) fn write_neighbor(&mut self, fib: &mut Fib, hop: NextHop, mac: Option<Mac>, is_static: bool) {
        let (all, family) = (&mut self.next_hops, Family::of(hop.address));
        let (prefix, old) = (Prefix::from(ipnet::IpNet::from(hop.address)), all.neighbors.remove(&hop));
        let new = mac.map(|mac| Neighbor {
            mac,
            is_static,
            group: old.map_or_else(|| all.add(fib, &[hop]), |old| old.group),
        });
        all.neighbors.extend(new.map(|new| (hop, new)));
        if let (Some(old), None) = (old, new) {
            all.remove(old.group);
        }
        all.users.get(&hop).into_iter().flatten().for_each(|group| all.write(fib, *group));

        let hosts = all.hosts.entry((hop.port, family)).or_default();
        let growth = match (old, new) {
            (None, Some(new)) => hosts.insert(prefix, Action::new(Kind::Via, new.group)).map_or(1, |_| 0),
            (Some(_), None) => hosts.remove(&prefix).map_or(0, |_| -1),
            _ => return,
        };
        let port = fib.ports.write_one(hop.port.into());
        let (root, stranger) = (&mut port.neighbors[family as usize], Action::new(Kind::Via, port.link));
        *root = self.trie.update(&mut fib.trie, *root, stranger, hosts, (prefix, growth));
    }
}
