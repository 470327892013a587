//! What a port tells its link unasked: its addresses (RFC 5227, 2.3; RFC 4861, 7.2.6), the groups
//! that it listens to (RFC 3810, 6), and that it is a router.
//!
//! It may use `config`, `fib`, `pipeline`, `support` and `wire`.

mod advertiser;
#[cfg(test)]
mod tests;

use std::{
    collections::BTreeMap,
    net::{IpAddr, Ipv6Addr},
};

use self::advertiser::Advertiser;
use crate::{
    config::{Device, PortId},
    fib::Settings,
    pipeline::Errand,
    support::time::{Nanos, SECOND},
    wire::{
        ethernet::Mac,
        ipv6,
        mld::{self, Query},
        neighbor::{self, Outgoing},
    },
};

/// All is said twice, in case a frame is lost or the other end is not quite up.
const TIMES: u8 = 2;
const REPEAT_AFTER: Nanos = SECOND / 5;
/// The longest wait before a query is answered. It spreads the answers, and bounds what a flood of queries gets.
const ANSWER_WITHIN: Nanos = SECOND;
/// RFC 3810, 9.12.
const OLD_QUERIER: Nanos = 260 * SECOND;
const NEVER: Nanos = Nanos::MAX;

#[derive(Default)]
pub struct Announcer {
    voices: BTreeMap<PortId, Voice>,
    /// Nothing is due before.
    next_tick: Nanos,
}

/// Of one routed port.
struct Voice {
    mac: Mac,
    since: u32,
    addresses: Vec<IpAddr>,
    groups: Vec<Ipv6Addr>,
    news: News,
    answer_at: Nanos,
    old_querier_until: Nanos,
    advertiser: Advertiser,
}

/// What the link is yet to hear, how many times more, and when next.
#[derive(Default)]
struct News {
    addresses: Vec<IpAddr>,
    groups: Vec<Ipv6Addr>,
    times: u8,
    due: Nanos,
}

impl Announcer {
    /// Finds what is new in `settings`.
    pub fn follow(&mut self, settings: &Settings) {
        let (config, mut before) = (&settings.config, std::mem::take(&mut self.voices));
        for (id, port) in config.ports.with_ids().filter(|(_, port)| port.circuit.is_none()) {
            let (state, id) = (&settings.ports[id], id as PortId);
            if !config.ports[config.device_of(id).into()].device.as_ref().is_some_and(Device::is_on_a_link) {
                continue;
            }
            let mut voice = before
                .remove(&id)
                .filter(|voice| voice.since == state.since)
                .unwrap_or_else(|| Voice::new(state.since));
            let mut addresses = Vec::from_iter(port.addresses.iter().map(|subnet| subnet.addr()));
            let mut groups = Vec::new();
            if usize::from(port.mtu) >= ipv6::MIN_MTU {
                addresses.push(neighbor::link_local(state.mac).into());
                groups = config.groups(id, state.mac);
            }
            voice.take_on(state.mac, addresses, groups);
            voice.advertiser.follow(port, state);
            self.voices.insert(id, voice);
        }
        self.next_tick = 0;
    }

    /// It may be another link than before, so all is said again.
    pub fn link_came_up(&mut self, port: PortId) {
        if let Some(voice) = self.voices.get_mut(&port) {
            voice.news =
                News { addresses: voice.addresses.clone(), groups: voice.groups.clone(), times: TIMES, due: 0 };
            voice.advertiser.start_over();
            self.next_tick = 0;
        }
    }

    pub fn hear_query(&mut self, port: PortId, query: Query, now: Nanos) {
        let Some(voice) = self.voices.get_mut(&port) else { return };
        if query.is_old {
            voice.old_querier_until = now + OLD_QUERIER;
        }
        if voice.answer_at == NEVER && (query.group.is_unspecified() || voice.groups.contains(&query.group)) {
            voice.answer_at = now + random_up_to(ANSWER_WITHIN.min(Nanos::from(query.max_delay) * SECOND / 1000) / 2);
            self.next_tick = self.next_tick.min(voice.answer_at);
        }
    }

    pub fn hear_router_solicitation(&mut self, port: PortId, now: Nanos) {
        if let Some(voice) = self.voices.get_mut(&port) {
            voice.advertiser.solicit(now);
            self.next_tick = self.next_tick.min(voice.advertiser.due);
        }
    }

    /// What is due on the `links` that are up.
    pub fn tick(&mut self, links: &[bool], now: Nanos) -> Vec<Errand> {
        let mut errands = Vec::new();
        if now >= self.next_tick {
            self.next_tick = NEVER;
            for (port, voice) in self.voices.iter_mut().filter(|(port, _)| links[usize::from(**port)]) {
                errands.extend(voice.speak(now).into_iter().map(|message| Errand::OnLink(*port, message)));
                self.next_tick = self.next_tick.min(voice.news.due).min(voice.answer_at).min(voice.advertiser.due);
            }
        }
        errands
    }

    /// Tells the hosts on the ports that are `leaving` to find another router.
    pub fn take_leave(&mut self, leaving: impl Fn(PortId) -> bool) -> Vec<Errand> {
        let farewell = |(port, voice): (PortId, Voice)| {
            voice.advertiser.farewell().into_iter().map(move |it| Errand::OnLink(port, it))
        };
        self.voices.extract_if(.., |port, _| leaving(*port)).flat_map(farewell).collect()
    }
}

impl Voice {
    fn new(since: u32) -> Self {
        let (addresses, groups, news, advertiser) = Default::default();
        Self { mac: Mac::ZERO, since, addresses, groups, news, answer_at: NEVER, old_querier_until: 0, advertiser }
    }

    fn take_on(&mut self, mac: Mac, addresses: Vec<IpAddr>, groups: Vec<Ipv6Addr>) {
        let is_moved = std::mem::replace(&mut self.mac, mac) != mac;
        let is_news = add_new(&mut self.news.addresses, &mut self.addresses, addresses, is_moved);
        if add_new(&mut self.news.groups, &mut self.groups, groups, is_moved) || is_news {
            (self.news.times, self.news.due) = (TIMES, 0);
        }
    }

    fn speak(&mut self, now: Nanos) -> Vec<Outgoing> {
        let mut said = Vec::new();
        if now >= self.news.due {
            said.extend(self.reports(&self.news.groups, true, now));
            said.extend(self.news.addresses.iter().filter_map(|own| neighbor::announcement((*own, self.mac))));
            (self.news.times, self.news.due) = (self.news.times.saturating_sub(1), now + REPEAT_AFTER);
            if self.news.times == 0 {
                self.news = News { due: NEVER, ..News::default() };
            }
        }
        if now >= self.answer_at {
            self.answer_at = NEVER;
            said.extend(self.reports(&self.groups, false, now));
        }
        said.extend(self.advertiser.speak(now));
        said
    }

    fn reports(&self, groups: &[Ipv6Addr], is_change: bool, now: Nanos) -> Vec<Outgoing> {
        let source = neighbor::link_local(self.mac);
        if now < self.old_querier_until {
            mld::old_reports(source, groups)
        } else {
            mld::reports(source, groups, is_change)
        }
    }
}

/// Replaces `known` with `now`, and keeps in `news` what of that the link has not heard. Says whether there is any.
fn add_new<T: Copy + Ord>(news: &mut Vec<T>, known: &mut Vec<T>, mut now: Vec<T>, is_all_new: bool) -> bool {
    now.sort_unstable();
    let is_new = |item: &&T| is_all_new || known.binary_search(item).is_err() || news.binary_search(item).is_ok();
    *news = now.iter().filter(is_new).copied().collect();
    *known = now;
    !news.is_empty()
}

fn random_up_to(most: Nanos) -> Nanos {
    getrandom::u64().unwrap_or(0) % (most + 1)
}
