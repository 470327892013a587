//! The routes of one of Linux's tables. There may be millions, so each is a prefix and four bytes.

use hashbrown::HashMap;
use ipnet::{IpNet, Ipv4Net, Ipv6Net};

pub type WayId = u32;

/// A way, and whether the route has yet to be sent again.
#[derive(Clone, Copy, PartialEq)]
pub struct Entry(u32);

impl Entry {
    pub fn fresh(way: WayId) -> Self {
        Self(way << 1)
    }

    pub fn way(self) -> WayId {
        self.0 >> 1
    }

    pub fn stale(self) -> Self {
        Self(self.0 | 1)
    }

    pub fn is_stale(self) -> bool {
        self.0 & 1 == 1
    }
}

#[derive(Default)]
pub struct Routes {
    /// Of each prefix, the one with the lowest metric.
    ipv4: HashMap<Ipv4Net, Entry>,
    ipv6: HashMap<Ipv6Net, Entry>,
    /// The others, by metric.
    backups: HashMap<IpNet, Vec<Entry>>,
}

impl Routes {
    pub fn best(&self, prefix: IpNet) -> Option<Entry> {
        match prefix {
            IpNet::V4(prefix) => self.ipv4.get(&prefix),
            IpNet::V6(prefix) => self.ipv6.get(&prefix),
        }
        .copied()
    }

    /// The best first.
    pub fn to(&self, prefix: IpNet) -> impl Iterator<Item = Entry> {
        self.best(prefix).into_iter().chain(self.backups.get(&prefix).into_iter().flatten().copied())
    }

    pub fn put(&mut self, prefix: IpNet, all: &[Entry]) {
        match (prefix, all.first()) {
            (IpNet::V4(prefix), Some(best)) => self.ipv4.insert(prefix, *best),
            (IpNet::V6(prefix), Some(best)) => self.ipv6.insert(prefix, *best),
            (IpNet::V4(prefix), None) => self.ipv4.remove(&prefix),
            (IpNet::V6(prefix), None) => self.ipv6.remove(&prefix),
        };
        match all {
            [_, backups @ ..] if !backups.is_empty() => self.backups.insert(prefix, backups.into()),
            _ => self.backups.remove(&prefix),
        };
    }

    /// The best of each prefix.
    pub fn all(&self) -> impl Iterator<Item = (IpNet, Entry)> {
        self.ipv4.iter().map(|(prefix, entry)| ((*prefix).into(), *entry)).chain(self.ipv6())
    }

    /// The second best, of each that has one.
    pub fn backups(&self) -> impl Iterator<Item = (IpNet, Entry)> {
        self.backups.iter().map(|(prefix, all)| (*prefix, all[0]))
    }

    pub fn ipv6(&self) -> impl Iterator<Item = (IpNet, Entry)> {
        self.ipv6.iter().map(|(prefix, entry)| ((*prefix).into(), *entry))
    }

    pub fn mark_stale(&mut self) {
        let all = self.ipv4.values_mut().chain(self.ipv6.values_mut()).chain(self.backups.values_mut().flatten());
        all.for_each(|entry| *entry = entry.stale());
    }

    /// The prefixes that have a stale route.
    pub fn stale(&self) -> Vec<IpNet> {
        let backups =
            self.backups.iter().filter(|(_, all)| all.iter().any(|entry| entry.is_stale())).map(|(prefix, _)| *prefix);
        self.all().filter(|(_, entry)| entry.is_stale()).map(|(prefix, _)| prefix).chain(backups).collect()
    }

    pub fn shrink(&mut self) {
        self.ipv4.shrink_to(2 * self.ipv4.len());
        self.ipv6.shrink_to(2 * self.ipv6.len());
    }
}
