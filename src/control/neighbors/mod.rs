//! The neighbour cache: whom to ask, when, and what waits for the answer (RFC 4861, 7).
//!
//! An entry stays for as long as its neighbour answers. Next hops are asked often, so that a dead
//! one is soon noticed. Hosts and waiting packets are rationed by port and VRF (RFC 6583).

#[cfg(test)]
mod tests;

use std::{
    collections::{HashMap, HashSet, VecDeque},
    net::{IpAddr, Ipv4Addr},
};

use crate::{
    config::{NextHop, PortId},
    fib::{Presence, Settings},
    pipeline::{Errand, Held},
    support::{
        shares::{Holder, Shares},
        time::{Bucket, Nanos, Rate, SECOND},
    },
    wire::{
        self,
        ethernet::Mac,
        neighbor::{self, Message},
    },
};

const NEXT_HOP_REFRESH: Nanos = 5 * SECOND;
const HOST_REFRESH: Nanos = 30 * SECOND;
const RETRY: Nanos = SECOND;
const PROBES: u8 = 3;
const TIMERS_EVERY: Nanos = SECOND / 10;
/// These three are for one port.
const MAX_HOSTS: usize = 16_384;
const MAX_WAITING: usize = 512;
/// With `PROBES` and `RETRY`, this bounds the entries and the solicitations that a scan can cause.
const NEW_HOSTS_A_SECOND: u32 = 500;
const MAX_WAITING_EACH: usize = 4;

struct Entry {
    presence: Presence,
    holder: Holder,
    /// It was admitted as a host, and so takes a share.
    is_rationed: bool,
    unanswered: u8,
    /// Its link has been down, so another station may have the address now.
    is_doubtful: bool,
    due: Nanos,
    waiting: Vec<Held>,
}

impl Entry {
    fn new(hop: NextHop, settings: &Settings) -> Self {
        let holder = (settings.config.ports[hop.port.into()].table, hop.port);
        Self {
            presence: Presence::Unknown,
            holder,
            is_rationed: false,
            unanswered: 0,
            is_doubtful: false,
            due: 0,
            waiting: Vec::new(),
        }
    }

    fn mac(&self) -> Option<Mac> {
        if let Presence::At(mac) = self.presence { Some(mac) } else { None }
    }

    fn take_waiting(&mut self, shares: &mut Shares) -> Vec<Held> {
        shares.give_back(self.holder, self.waiting.len());
        std::mem::take(&mut self.waiting)
    }
}

pub struct Neighbors {
    entries: HashMap<NextHop, Entry>,
    fixed: HashSet<NextHop>,
    /// Those that routes, SIDs and lists name. They are never forgotten.
    next_hops: HashSet<NextHop>,
    hosts: Shares,
    waiting: Shares,
    new_hosts: HashMap<PortId, Bucket>,
    next_tick: Nanos,
    /// What was learned and forgotten since the caller last took these.
    pub changes: Vec<(NextHop, Presence)>,
    /// To be posted once the FIB has the changes.
    pub errands: VecDeque<Errand>,
    /// Packets that found no room to wait, since the caller last counted them.
    pub lost: usize,
}

impl Default for Neighbors {
    fn default() -> Self {
        let (entries, fixed, next_hops, new_hosts, changes, errands) = Default::default();
        let (hosts, waiting) = (Shares::new(MAX_HOSTS), Shares::new(MAX_WAITING));
        Self { entries, fixed, next_hops, hosts, waiting, new_hosts, next_tick: 0, changes, errands, lost: 0 }
    }
}

impl Neighbors {
    /// Forgets what new settings have made void, as the FIB has.
    pub fn follow(&mut self, settings: &Settings, old: Option<&Settings>) {
        let ports = &settings.config.ports;
        let fixed = ports.with_ids().flat_map(|(id, port)| {
            port.neighbors.iter().map(move |(address, _)| NextHop { port: id as PortId, address: *address })
        });
        self.fixed = fixed.collect();
        let has_moved = |id: usize| {
            ports.find(&ports[id].name) != Some(id) || old.is_some_and(|old| settings.ports[id].since > old.generation)
        };
        let void: Vec<_> =
            self.entries.keys().filter(|hop| has_moved(hop.port.into()) || self.fixed.contains(hop)).copied().collect();
        void.into_iter().for_each(|hop| self.remove(hop, Errand::Release));
        for hop in self.next_hops.clone() {
            self.name(hop, true, settings);
        }
    }

    /// Takes `hop` to be a next hop from now on, or to be a host again.
    pub fn name(&mut self, hop: NextHop, is_next_hop: bool, settings: &Settings) {
        if !is_next_hop {
            self.next_hops.remove(&hop);
            return;
        }
        let is_new = self.next_hops.insert(hop);
        if !self.fixed.contains(&hop) {
            let entry = self.entries.entry(hop).or_insert_with(|| Entry::new(hop, settings));
            if is_new && entry.unanswered == 0 {
                entry.due = 0;
            }
            self.next_tick = self.next_tick.min(entry.due);
        }
    }

    /// Asks the neighbours on `port` again at once.
    pub fn link_came_up(&mut self, port: PortId) {
        let on_port = self.entries.iter_mut().filter(|(hop, _)| hop.port == port);
        on_port.for_each(|(_, entry)| (entry.due, entry.unanswered, entry.is_doubtful) = (0, 0, true));
        self.next_tick = 0;
    }

    /// Forgets all that was learned. Next hops are asked again at once.
    pub fn clear(&mut self) {
        for (hop, entry) in &mut self.entries {
            if entry.mac().is_some() {
                self.changes.push((*hop, Presence::Unknown));
                entry.presence = Presence::Unknown;
            }
            (entry.due, entry.unanswered) = (0, 0);
        }
        let is_idle_host =
            |(hop, entry): &(&NextHop, &Entry)| !self.next_hops.contains(hop) && entry.waiting.is_empty();
        let hosts: Vec<_> = self.entries.iter().filter(is_idle_host).map(|(hop, _)| *hop).collect();
        hosts.into_iter().for_each(|hop| self.forget(hop));
        self.next_tick = 0;
    }

    pub fn hear(&mut self, settings: &Settings, port: PortId, message: Message, now: Nanos) {
        let (address, mac, confirmed, overrides) = match message {
            Message::Request { sender, mac, .. } => (sender, mac, false, true),
            Message::Reply { target, mac, solicited, overrides } => (target, mac, solicited, overrides),
        };
        let hop = NextHop { port, address };
        // Whoever asks for us is about to be answered, but an announcement alone makes no entry.
        let subnets = &settings.config.ports[usize::from(port)].addresses;
        let on_link = wire::is_link_local(address) || subnets.iter().any(|subnet| subnet.contains(&address));
        if matches!(message, Message::Request { mac: Some(_), .. }) && on_link {
            self.admit(hop, settings, now + NEXT_HOP_REFRESH, now);
        }
        let Some(entry) = self.entries.get_mut(&hop) else { return };
        let Some(mac) = mac.or(entry.mac()).filter(|mac| overrides || entry.mac().is_none_or(|known| known == *mac))
        else {
            return;
        };
        if confirmed || entry.mac().is_none() {
            let refresh = if self.next_hops.contains(&hop) { NEXT_HOP_REFRESH } else { HOST_REFRESH };
            (entry.unanswered, entry.due) = (0, now + refresh);
        }
        if entry.presence == Presence::Silent {
            log::info!("{} answers again", describe(hop, settings));
        }
        if std::mem::replace(&mut entry.presence, Presence::At(mac)) != entry.presence {
            self.changes.push((hop, entry.presence));
        }
        self.errands.extend(entry.take_waiting(&mut self.waiting).into_iter().map(Errand::Release));
    }

    pub fn hold(&mut self, settings: &Settings, held: Held, now: Nanos) {
        let (hop, is_current) = (held.hop, held.is_current(settings));
        if is_current && self.admit(hop, settings, now + RETRY, now) {
            self.errands.extend(solicitation(settings, hop, None));
        }
        match self.entries.get_mut(&hop).filter(|_| is_current) {
            Some(entry) if entry.mac().is_some() => self.errands.push_back(Errand::Release(held)),
            Some(entry) if entry.waiting.len() < MAX_WAITING_EACH && self.waiting.take(entry.holder) => {
                entry.waiting.push(held)
            }
            None if self.fixed.contains(&hop) => self.errands.push_back(Errand::Release(held)),
            _ => self.lost += 1,
        }
    }

    /// Makes an entry for a host, if it is new and its port has room. Says whether it did.
    fn admit(&mut self, hop: NextHop, settings: &Settings, due: Nanos, now: Nanos) -> bool {
        let entry = Entry { due, unanswered: 1, is_rationed: true, ..Entry::new(hop, settings) };
        let admitted = !self.entries.contains_key(&hop)
            && !self.fixed.contains(&hop)
            && settings.config.is_open(hop.port)
            && self.new_hosts.entry(hop.port).or_default().take(Rate::new(NEW_HOSTS_A_SECOND, NEW_HOSTS_A_SECOND), now)
            && self.hosts.take(entry.holder);
        if admitted {
            self.entries.insert(hop, entry);
        }
        admitted
    }

    /// Asks those that are due, and gives up those that have been asked enough.
    pub fn tick(&mut self, settings: &Settings, links: &[bool], now: Nanos) {
        if now < self.next_tick {
            return;
        }
        self.next_tick = now + TIMERS_EVERY;
        let mut gone = Vec::new();
        for (hop, entry) in self.entries.iter_mut().filter(|(_, entry)| now >= entry.due) {
            if entry.unanswered >= PROBES {
                if !self.next_hops.contains(hop) {
                    gone.push(*hop);
                    continue;
                }
                if std::mem::replace(&mut entry.presence, Presence::Silent) != Presence::Silent {
                    self.changes.push((*hop, Presence::Silent));
                    // A link that is down has had its own line.
                    if links[usize::from(hop.port)] {
                        log::info!("{} does not answer", describe(*hop, settings));
                    }
                }
                self.errands.extend(entry.take_waiting(&mut self.waiting).into_iter().map(Errand::GiveUp));
            }
            if links[usize::from(hop.port)] {
                // The address may have moved to another station, so only the first goes to the known one.
                let is_sure = !std::mem::take(&mut entry.is_doubtful) && entry.unanswered == 0;
                self.errands.extend(solicitation(settings, *hop, entry.mac().filter(|_| is_sure)));
            }
            (entry.unanswered, entry.due) = (entry.unanswered.saturating_add(1), now + RETRY);
        }
        gone.into_iter().for_each(|hop| self.forget(hop));
    }

    fn forget(&mut self, hop: NextHop) {
        if self.entries.get(&hop).is_some_and(|entry| entry.presence != Presence::Unknown) {
            self.changes.push((hop, Presence::Unknown));
        }
        self.remove(hop, Errand::GiveUp);
    }

    /// `errand` is for the packets that wait for it.
    fn remove(&mut self, hop: NextHop, errand: fn(Held) -> Errand) {
        if let Some(mut entry) = self.entries.remove(&hop) {
            self.errands.extend(entry.take_waiting(&mut self.waiting).into_iter().map(errand));
            self.hosts.give_back(entry.holder, entry.is_rationed.into());
        }
    }

    pub const STATES: [&str; 3] = ["reachable", "failed", "resolving"];

    /// Each entry with its state.
    pub fn states(&self) -> Vec<(NextHop, Option<Mac>, &'static str)> {
        let [reachable, failed, resolving] = Self::STATES;
        let state = |entry: &Entry| match entry.presence {
            Presence::At(_) => reachable,
            Presence::Silent => failed,
            Presence::Unknown => resolving,
        };
        self.entries.iter().map(|(hop, entry)| (*hop, entry.mac(), state(entry))).collect()
    }
}

fn describe(hop: NextHop, settings: &Settings) -> String {
    format!("port `{}`: next hop {}", settings.config.ports[usize::from(hop.port)].name, hop.address)
}

fn solicitation(settings: &Settings, hop: NextHop, known: Option<Mac>) -> Option<Errand> {
    let (port, mac) = (&settings.config.ports[usize::from(hop.port)], settings.ports[usize::from(hop.port)].mac);
    let own = port.addresses.iter().find(|subnet| subnet.contains(&hop.address)).map(|subnet| subnet.addr());
    let fallback = match hop.address {
        IpAddr::V4(_) => settings.config.node.address4.unwrap_or(Ipv4Addr::UNSPECIFIED).into(),
        IpAddr::V6(_) => neighbor::link_local(mac).into(),
    };
    neighbor::request((own.unwrap_or(fallback), mac), hop.address, known)
        .map(|message| Errand::OnLink(hop.port, message))
}
