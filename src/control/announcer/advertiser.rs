//! When a port sends Router Advertisements, and what is in them (RFC 4861, 6.2).

use ipnet::{IpNet, Ipv6Net};

use super::{NEVER, random_up_to};
use crate::{
    config::{self, Advertising},
    fib::PortState,
    support::time::{Nanos, SECOND},
    wire::{ethernet::Mac, ipv6, neighbor::Outgoing, router::Advertisement},
};

/// The constants of section 10.
const INITIAL: u8 = 3;
const INITIAL_INTERVAL: Nanos = 16 * SECOND;
const LEAST_GAP: Nanos = 3 * SECOND;
const ANSWER_WITHIN: Nanos = SECOND / 2;

#[derive(Clone, PartialEq)]
struct Content {
    settings: Advertising,
    mac: Mac,
    mtu: u16,
    prefixes: Vec<Ipv6Net>,
}

#[derive(Default)]
pub struct Advertiser {
    content: Option<Content>,
    /// What hosts were told last, and when.
    told: Option<(Content, Nanos)>,
    /// Prefixes that have gone, for the initial advertisements to take back.
    withdrawn: Vec<Ipv6Net>,
    initial: u8,
    pub due: Nanos,
}

impl Advertiser {
    pub fn follow(&mut self, port: &config::Port, state: &PortState) {
        let prefix = |subnet: &IpNet| match subnet {
            IpNet::V6(subnet) if !subnet.addr().is_unicast_link_local() && subnet.prefix_len() < 128 => {
                Some(subnet.trunc())
            }
            _ => None,
        };
        let mut prefixes = Vec::from_iter(port.addresses.iter().filter_map(prefix));
        prefixes.sort_unstable();
        prefixes.dedup();
        let mtu = state.mtu.max(ipv6::MIN_MTU as u16);
        let content = port.advertising.clone().map(|settings| Content { settings, mac: state.mac, mtu, prefixes });
        if std::mem::replace(&mut self.content, content) != self.content {
            self.start_over();
        }
    }

    pub fn start_over(&mut self) {
        (self.initial, self.due) = (INITIAL, 0);
    }

    pub fn solicit(&mut self, now: Nanos) {
        let earliest = self.told.as_ref().map_or(now, |(_, at)| now.max(at + LEAST_GAP));
        self.due = self.due.min(earliest + random_up_to(ANSWER_WITHIN));
    }

    pub fn speak(&mut self, now: Nanos) -> Vec<Outgoing> {
        if now < self.due {
            return Vec::new();
        }
        // Hosts know a router by its link-local address, which goes with its MAC address.
        let stays = |told: &Content| self.content.as_ref().is_some_and(|content| content.mac == told.mac);
        let mut said =
            if self.told.as_ref().is_some_and(|(told, _)| stays(told)) { Vec::new() } else { self.farewell() };
        self.withdrawn.extend(self.told.take().into_iter().flat_map(|(told, _)| told.prefixes));
        let Some(content) = &self.content else {
            *self = Self { due: NEVER, ..Self::default() };
            return said;
        };
        self.withdrawn.retain(|prefix| !content.prefixes.contains(prefix));
        let interval = content.settings.interval;
        said.extend(content.advertisements((3 * interval / SECOND) as u16, &self.withdrawn));
        self.initial = self.initial.saturating_sub(1);
        let least = LEAST_GAP.max(interval / 3);
        let gap = least + random_up_to(interval - least);
        self.due = now + if self.initial > 0 { gap.min(INITIAL_INTERVAL) } else { gap };
        self.withdrawn.retain(|_| self.initial > 0);
        self.told = Some((content.clone(), now));
        said
    }

    /// 6.2.5.
    pub fn farewell(&self) -> Vec<Outgoing> {
        self.told.iter().flat_map(|(told, _)| told.advertisements(0, &[])).collect()
    }
}

impl Content {
    fn advertisements(&self, lifetime: u16, withdrawn: &[Ipv6Net]) -> Vec<Outgoing> {
        let prefixes = self.prefixes.iter().map(|it| (*it, true)).chain(withdrawn.iter().map(|it| (*it, false)));
        let Self { settings, mac, mtu, .. } = self;
        Advertisement {
            mac: *mac,
            mtu: *mtu,
            lifetime: if settings.default_router { lifetime } else { 0 },
            prefixes: &Vec::from_iter(prefixes),
            slaac: settings.slaac,
            dns: (&settings.dns, lifetime),
        }
        .to_all_nodes()
    }
}
