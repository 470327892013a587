//! A simulated node whose state can change between packets, and whose counters are cheap to read.

use std::time::Duration;

use crate::{
    config::{ConfigFile, NextHop, PortId, Request},
    control::Shared,
    fib::Presence,
    node::Totals,
    pipeline::{Drop, Event},
    simulator::Workers,
    support::tally::Since,
};

/// What `apply` is given.
pub struct Change(Request);

impl Change {
    pub fn new(text: &str) -> Self {
        Self(Request::parse(text).unwrap_or_else(|error| panic!("{text}: {error}")))
    }
}

/// It has two workers.
pub struct Router {
    shared: Shared,
    workers: Workers,
    seen: Totals,
}

impl Router {
    pub fn new(config: &str) -> Self {
        let shared = Shared::offline(ConfigFile::parse(config.as_bytes()).expect("the configuration is valid"));
        Self { seen: shared.node.totals(0), shared, workers: Workers::new(2) }
    }

    pub fn receive(&mut self, worker: usize, device: &str, frames: &[Vec<u8>]) -> Vec<(String, Vec<u8>)> {
        let node = &self.shared.node;
        let sent = self.workers.receive(node, worker, device, frames).expect("there is such a device");
        // No neighbour is asked, so what waits for one is lost.
        while node.mailbox.unresolved.pop().is_some() {
            node.control_counters.drop(Drop::NoNeighbor).add(1);
        }
        sent
    }

    pub fn wait(&mut self, time: Duration) {
        self.workers.wait(&self.shared.node, time);
    }

    pub fn apply(&self, change: &Change) {
        self.shared.enact(|running| running.apply(&change.0)).expect("the change fits");
    }

    pub fn reload(&self, config: &str) {
        let reloaded = self.shared.enact(|it| it.reload(ConfigFile::parse(config.as_bytes())?));
        reloaded.expect("the file fits");
    }

    pub fn set_link(&self, device: &str, up: bool) {
        self.shared.set_carrier(self.port(device), up);
    }

    pub fn set_neighbor(&self, port: &str, address: &str, answers: bool) {
        let hop = NextHop { port: self.port(port), address: address.parse().expect("an address") };
        self.shared.set_neighbor(hop, if answers { Presence::Unknown } else { Presence::Silent });
    }

    fn port(&self, name: &str) -> PortId {
        self.shared.node.settings().config.ports.find(name).expect("there is such a port") as PortId
    }

    /// The drops and events that have grown since the last call, and the sum of the former as `drops`.
    pub fn growth(&mut self) -> Vec<(&'static str, i64)> {
        let (before, mut grown) = (std::mem::replace(&mut self.seen, self.shared.node.totals(0)), Vec::new());
        let mut add = |before: &[u64], now: &[u64], name: fn(usize) -> &'static str| {
            if before != now {
                let changed = before.iter().zip(now).enumerate().filter(|(_, (before, now))| before != now);
                grown.extend(changed.map(|(index, (before, now))| (name(index), (now - before) as i64)));
            }
        };
        add(&before.drops, &self.seen.drops, |index| Drop::ALL[index].name());
        add(&before.drops, &self.seen.drops, |_| "drops");
        add(&before.events, &self.seen.events, |index| Event::ALL[index].name());
        grown
    }

    /// Every counter, in an order that depends only on the changes.
    pub fn counters(&self) -> Vec<u64> {
        let (settings, Totals { drops, events, .. }) = (self.shared.node.settings(), self.shared.node.totals(0));
        let tallies = settings.tallies().flat_map(|tally| tally.read(Since::Start));
        tallies.chain(drops).chain(events).chain([settings.mappings() as u64]).collect()
    }
}
