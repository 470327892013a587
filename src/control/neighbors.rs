//! The neighbour cache: whom to ask, when, and what waits for the answer (RFC 4861, 7).
//!
//! An entry stays for as long as its neighbour answers. Next hops are asked often, so that a dead
//! ECMP member is soon noticed.

use std::{
    collections::{HashMap, HashSet},
    net::{IpAddr, Ipv4Addr},
};

use crate::{
    config::{Config, NextHop, PortId},
    fib::Fib,
    pipeline::{Errand, Held},
    support::time::{Bucket, Nanos, Rate, SECOND},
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
const MAX_HOSTS: usize = 16_384;
const MAX_WAITING: usize = 512;
const MAX_WAITING_EACH: usize = 4;
/// With `PROBES` and `RETRY`, this bounds the entries and the solicitations that a scan can cause.
const NEW_HOSTS_A_SECOND: u32 = 500;

#[derive(Default)]
struct Entry {
    mac: Option<Mac>,
    /// The configuration names it, so it is never forgotten.
    next_hop: bool,
    unanswered: u8,
    due: Nanos,
    waiting: Vec<Held>,
}

#[derive(Default)]
pub struct Neighbors {
    entries: HashMap<NextHop, Entry>,
    fixed: HashSet<NextHop>,
    next_hops: usize,
    waiting: usize,
    new_hosts: Bucket,
    /// What was learned and forgotten since the caller last took these.
    pub changes: Vec<(NextHop, Option<Mac>)>,
    /// To be posted once the FIB has the changes.
    pub errands: Vec<Errand>,
    /// Packets that found no room to wait, since the caller last counted them.
    pub lost: usize,
}

impl Neighbors {
    /// Takes the `next_hops` of a new configuration.
    pub fn follow(&mut self, config: &Config, next_hops: impl Iterator<Item = NextHop>) {
        let fixed = config.ports.iter().zip(0..).flat_map(|(port, id)| {
            port.neighbors.iter().map(move |(address, _)| NextHop { port: id, address: *address })
        });
        self.fixed = fixed.collect();
        let wanted: HashSet<_> = next_hops.filter(|hop| !self.fixed.contains(hop)).collect();
        self.entries.iter_mut().for_each(|(hop, entry)| entry.next_hop = wanted.contains(hop));
        self.next_hops = wanted.len();
        for hop in wanted {
            self.entries.entry(hop).or_default().next_hop = true;
        }
    }

    /// Asks the neighbours on `port` again at once.
    pub fn link_came_up(&mut self, port: PortId) {
        self.entries
            .iter_mut()
            .filter(|(hop, _)| hop.port == port)
            .for_each(|(_, entry)| (entry.due, entry.unanswered) = (0, 0));
    }

    pub fn hear(&mut self, fib: &Fib, port: PortId, message: Message, now: Nanos) {
        let (address, mac, confirmed, overrides) = match message {
            Message::Request { sender, mac, .. } => (sender, mac, false, true),
            Message::Reply { target, mac, solicited, overrides } => (target, mac, solicited, overrides),
        };
        let hop = NextHop { port, address };
        // Whoever asks for us is about to be answered, but an announcement alone makes no entry.
        let subnets = &fib.config().ports[usize::from(port)].addresses;
        let on_link = wire::is_link_local(address) || subnets.iter().any(|subnet| subnet.contains(&address));
        if matches!(message, Message::Request { mac: Some(_), .. }) && on_link {
            self.admit(hop, now + NEXT_HOP_REFRESH, now);
        }
        let Some(entry) = self.entries.get_mut(&hop) else { return };
        let Some(mac) = mac.or(entry.mac).filter(|mac| overrides || entry.mac.is_none_or(|known| known == *mac)) else {
            return;
        };
        if confirmed || entry.mac.is_none() {
            (entry.unanswered, entry.due) = (0, now + if entry.next_hop { NEXT_HOP_REFRESH } else { HOST_REFRESH });
        }
        if entry.mac.replace(mac) != Some(mac) {
            self.changes.push((hop, Some(mac)));
        }
        self.waiting -= entry.waiting.len();
        self.errands.extend(entry.waiting.drain(..).map(Errand::Release));
    }

    pub fn hold(&mut self, fib: &Fib, held: Held, now: Nanos) {
        let hop = held.hop;
        if self.admit(hop, now + RETRY, now) {
            self.errands.extend(solicitation(fib, hop, None));
        }
        match self.entries.get_mut(&hop) {
            Some(entry) if entry.mac.is_some() => self.errands.push(Errand::Release(held)),
            Some(entry) if entry.waiting.len() < MAX_WAITING_EACH && self.waiting < MAX_WAITING => {
                entry.waiting.push(held);
                self.waiting += 1;
            }
            _ => self.lost += 1,
        }
    }

    /// Makes an entry for a host, if it is new and there is room. Says whether it did.
    fn admit(&mut self, hop: NextHop, due: Nanos, now: Nanos) -> bool {
        let admitted = !self.entries.contains_key(&hop)
            && !self.fixed.contains(&hop)
            && self.entries.len() < self.next_hops + MAX_HOSTS
            && self.new_hosts.take(Rate::new(NEW_HOSTS_A_SECOND, NEW_HOSTS_A_SECOND), now);
        if admitted {
            self.entries.insert(hop, Entry { due, unanswered: 1, ..Entry::default() });
        }
        admitted
    }

    /// Asks those that are due, and gives up those that have been asked enough.
    pub fn tick(&mut self, fib: &Fib, links: &[bool], now: Nanos) {
        self.entries.retain(|hop, entry| {
            if now < entry.due {
                return true;
            }
            if entry.unanswered >= PROBES {
                self.changes.extend(entry.mac.take().map(|_| (*hop, None)));
                self.waiting -= entry.waiting.len();
                self.errands.extend(entry.waiting.drain(..).map(Errand::GiveUp));
                if !entry.next_hop {
                    return false;
                }
            }
            if links[usize::from(hop.port)] {
                // The address may have moved to another station, so only the first goes to the known one.
                self.errands.extend(solicitation(fib, *hop, entry.mac.filter(|_| entry.unanswered == 0)));
            }
            (entry.unanswered, entry.due) = (entry.unanswered.saturating_add(1), now + RETRY);
            true
        });
    }

    pub fn learned(&self) -> impl Iterator<Item = (NextHop, Mac)> {
        self.entries.iter().filter_map(|(hop, entry)| Some((*hop, entry.mac?)))
    }

    /// Each entry with its state.
    pub fn states(&self) -> Vec<(NextHop, Option<Mac>, &'static str)> {
        let state = |entry: &Entry| match entry.mac {
            Some(_) => "reachable",
            None if entry.unanswered > PROBES => "failed",
            None => "resolving",
        };
        self.entries
            .iter()
            .filter(|(hop, _)| !self.fixed.contains(hop))
            .map(|(hop, entry)| (*hop, entry.mac, state(entry)))
            .collect()
    }
}

fn solicitation(fib: &Fib, hop: NextHop, known: Option<Mac>) -> Option<Errand> {
    let (port, mac) = (&fib.config().ports[usize::from(hop.port)], fib.port(hop.port).mac);
    let own = port.addresses.iter().find(|subnet| subnet.contains(&hop.address)).map(|subnet| subnet.addr());
    let fallback = match hop.address {
        IpAddr::V4(_) => fib.config().node.address4.unwrap_or(Ipv4Addr::UNSPECIFIED).into(),
        IpAddr::V6(_) => neighbor::link_local(mac).into(),
    };
    neighbor::request((own.unwrap_or(fallback), mac), hop.address, known)
        .map(|message| Errand::Solicit(hop.port, message))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        fib::{Hardware, Writer},
        pipeline::Context,
        support::tally::Ledger,
    };

    const MAC: Mac = Mac { octets: [2, 0, 0, 0, 0, 9] };

    fn start() -> (Fib, Neighbors) {
        let text = "{node: {address: 2001:db8::1}, ports: {a: {addresses: [10.0.0.1/8]}}, routes: [{prefix: 0.0.0.0/0, via: 10.0.0.2}]}";
        let config = Config::parse(text.as_bytes()).unwrap();
        let hardware = Hardware::simulated(&config, 1, 0);
        let (writer, fib) = Writer::build(config, &hardware, &Ledger::new(1).unwrap(), None).unwrap();
        let mut neighbors = Neighbors::default();
        neighbors.follow(fib.config(), writer.next_hops());
        (fib, neighbors)
    }

    fn held(host: u32) -> Held {
        let hop = NextHop { port: 0, address: Ipv4Addr::from(10 << 24 | host).into() };
        Held { hop, bytes: Vec::new(), received: Vec::new(), context: Context::received(0, 0) }
    }

    #[test]
    fn a_next_hop_is_asked_for_learned_lost_and_asked_for_again() {
        let ((fib, mut neighbors), gateway) = (start(), held(2).hop);
        neighbors.tick(&fib, &[true], 0);
        neighbors.hold(&fib, held(2), 0);
        neighbors.hear(
            &fib,
            0,
            Message::Reply { target: gateway.address, mac: Some(MAC), solicited: true, overrides: true },
            0,
        );
        assert!(matches!(neighbors.errands[..], [Errand::Solicit(..), Errand::Release(_)]));
        let known_at = |second| {
            neighbors.tick(&fib, &[true], second * SECOND);
            neighbors.learned().eq([(gateway, MAC)])
        };
        assert_eq!((1..12).map(known_at).filter(|known| *known).count(), 7);
        assert_eq!((neighbors.errands.len(), neighbors.states()[0].2), (2 + 7, "failed"));
    }

    #[test]
    fn a_scan_holds_a_bounded_number_of_packets_for_a_bounded_time() {
        let (fib, mut neighbors) = start();
        (0..100_000).for_each(|n| neighbors.hold(&fib, held(3 + n / 10), 0));
        assert_eq!(
            (neighbors.waiting, neighbors.lost, neighbors.entries.len()),
            (MAX_WAITING, 100_000 - MAX_WAITING, 501)
        );
        (1..=3).for_each(|second| neighbors.tick(&fib, &[true], second * SECOND));
        assert_eq!(neighbors.errands.iter().filter(|errand| matches!(errand, Errand::GiveUp(_))).count(), MAX_WAITING);
        assert_eq!((neighbors.waiting, neighbors.entries.len()), (0, 1));
    }
}
