//! The RIB and the neighbour cache, kept in step with each other, with the links and with the FIB.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
    time::{Duration, Instant},
};

use log::Level;
use serde_json::json;

use super::{Shared, announcer::Announcer, neighbors::Neighbors};
use crate::{
    config::{PortId, Verb},
    fib::{Fib, Location, Presence, Reach, Settings},
    pipeline::{Drop, Heard},
    ports::devices::Devices,
    rib::{Notice, Rib},
};

const LONG: Duration = Duration::from_millis(15);
const LEAVE: Duration = Duration::from_millis(100);
/// One link can take thousands of policies and SIDs with it.
const LOGGED: usize = 10;

pub struct Router {
    pub rib: Rib,
    pub neighbors: Neighbors,
    announcer: Announcer,
    /// Those that it has followed last.
    settings: Option<Arc<Settings>>,
    /// Of each port: it is not shut, and has a carrier.
    pub links: Vec<bool>,
    /// Some SID has become active or inactive since the changer last took this.
    pub has_sid_news: bool,
    /// Why a device is closed that should be open.
    pub troubles: BTreeMap<PortId, String>,
}

impl Router {
    pub fn new(rib: Rib) -> Self {
        let (neighbors, announcer, links, troubles) = Default::default();
        Self { rib, neighbors, announcer, settings: None, links, has_sid_news: false, troubles }
    }

    /// Those that the RIB has wrong, if `settings` hold.
    pub fn changed_carriers(&self, devices: &Devices<'_>, settings: &Settings) -> Vec<(PortId, bool)> {
        let carriers = devices.carriers(settings.generation);
        let all = settings.config.devices().map(|(device, _)| (device, carriers.get(&device) == Some(&true)));
        all.filter(|(device, up)| self.rib.has_carrier(*device) != *up).collect()
    }
}

impl Shared {
    /// Publishes the FIB as `edit` leaves it, and tells all that must know.
    pub(super) fn change<T>(&self, router: &mut Router, edit: impl FnOnce(&mut Rib, &mut Fib) -> T) -> T {
        let started = Instant::now();
        self.node.wait_for_workers();
        let outcome = self.node.fib.change(|fib| edit(&mut router.rib, fib));
        if started.elapsed() > LONG {
            log::debug!("a step of a change kept links and neighbours waiting for {:.0?}", started.elapsed());
        }
        let settings = self.node.settings();
        let old = router.settings.replace(settings.clone());
        if old.as_ref().is_none_or(|old| old.generation != settings.generation) {
            router.neighbors.follow(&settings, old.as_deref());
            router.announcer.follow(&settings);
            self.notice_links(router);
            old.inspect(|old| self.forget_moved_stations(old, &settings));
        }
        router
            .rib
            .take_next_hops()
            .into_iter()
            .for_each(|(hop, is_named)| router.neighbors.name(hop, is_named, &settings));
        self.tell_notices(router, &settings);
        outcome
    }

    fn tell_notices(&self, router: &mut Router, settings: &Settings) {
        let count = router.rib.notices.len();
        if count > 0 {
            // The cause comes before its effects.
            self.notice_links(router);
        }
        for (n, notice) in router.rib.notices.drain(..).enumerate() {
            let (kind, name, state) = match notice {
                Notice::Policy(id, is_valid) => (
                    "policy",
                    settings.config.policies[id as usize].name.clone(),
                    if is_valid { "valid" } else { "invalid" },
                ),
                Notice::Sid(id, is_active) => {
                    router.has_sid_news = true;
                    ("sid", settings.config.sids[id as usize].label(), if is_active { "active" } else { "inactive" })
                }
            };
            log::log!(if n < LOGGED { Level::Info } else { Level::Debug }, "{kind} `{name}` is {state}");
            self.events.announce(kind, &name, state, || json!({}));
        }
        if count > LOGGED {
            log::info!(
                "{} more policies and SIDs have changed too; `show policies` and `show sids` name them",
                count - LOGGED
            );
        }
    }

    /// For a moment's look. Whoever keeps a FIB for longer costs the next change a copy of it.
    pub(super) fn inspect<T>(&self, look: impl FnOnce(&Rib, &Fib) -> T) -> T {
        look(&self.router.lock().rib, &self.node.fib.current())
    }

    pub(super) fn follow_links(&self, devices: &Devices<'_>) {
        let mut router = self.router.lock();
        let changed = router.changed_carriers(devices, &self.node.settings());
        if !changed.is_empty() {
            self.set_carriers(&mut router, &changed);
        }
    }

    pub(super) fn set_carriers(&self, router: &mut Router, carriers: &[(PortId, bool)]) {
        self.change(router, |rib, fib| rib.learn(fib, carriers, &[]));
        self.notice_links(router);
    }

    fn notice_links(&self, router: &mut Router) {
        let (fib, mut gone) = (self.node.fib.current(), HashSet::new());
        router.links.resize(fib.ports.len(), true);
        for (was_up, id) in router.links.iter_mut().zip(0..) {
            let (up, name) = (fib.link(id).state != Reach::LinkDown, &fib.config().ports[usize::from(id)].name);
            if std::mem::replace(was_up, up) == up {
                continue;
            }
            let state = if up { "up" } else { "down" };
            if fib.config().ports.find(name) == Some(id.into()) {
                log::info!("port `{name}`: the link is {state}");
                self.events.announce("link", name, state, || json!({}));
            }
            if up {
                router.neighbors.link_came_up(id);
                router.announcer.link_came_up(id);
            } else {
                gone.insert(id);
            }
        }
        let settings = fib.settings.clone();
        drop(fib);
        let bridges =
            settings.config.bridges.with_ids().filter(|(_, bridge)| bridge.ports.iter().any(|it| gone.contains(it)));
        for (bridge, _) in bridges {
            self.node.wait_for_workers();
            settings.macs[bridge].forget(|place| matches!(place, Location::Port(port) if gone.contains(&port)));
        }
    }

    /// Those on ports that have left their bridge, and behind peers whose number is now another's.
    fn forget_moved_stations(&self, old: &Settings, new: &Settings) {
        for (id, _) in
            new.config.bridges.changes(&old.config.bridges).into_iter().filter(|(_, verb)| *verb == Verb::Changed)
        {
            let (before, bridge) = (&old.config.bridges[id], &new.config.bridges[id]);
            let ports: HashSet<PortId> = bridge.ports.iter().copied().collect();
            self.node.wait_for_workers();
            new.macs[id].forget(|place| match place {
                Location::Port(port) => !ports.contains(&port),
                Location::Peer(peer) => {
                    let [old, new] = [before, bridge].map(|it| it.peers.get(usize::from(peer)).map(|peer| peer.source));
                    old != new
                }
            });
        }
    }

    /// Takes what the workers have heard and held, and asks those that are due.
    pub(super) fn serve_neighbors(&self) {
        let router = &mut *self.router.lock();
        let (mailbox, settings, now) = (&self.node.mailbox, self.node.settings(), self.now());
        for (port, heard) in std::iter::from_fn(|| mailbox.heard.pop()).take(mailbox.heard.capacity()) {
            match heard {
                Heard::Neighbor(message) => router.neighbors.hear(&settings, port, message, now),
                Heard::Query(query) => router.announcer.hear_query(port, query, now),
                Heard::RouterSolicitation => router.announcer.hear_router_solicitation(port, now),
            }
        }
        for held in std::iter::from_fn(|| mailbox.unresolved.pop()).take(mailbox.unresolved.capacity()) {
            router.neighbors.hold(&settings, held, now);
        }
        router.neighbors.errands.extend(router.announcer.tick(&router.links, now));
        router.neighbors.tick(&settings, &router.links, now);
        self.publish_neighbors(router);
        // The rest waits for the next tick.
        let errands = &mut router.neighbors.errands;
        while let Some(errand) = errands.pop_front() {
            if let Err(errand) = mailbox.errands.push(errand) {
                errands.push_front(errand);
                break;
            }
        }
        self.node.control_counters.drop(Drop::NoNeighbor).add(std::mem::take(&mut router.neighbors.lost));
    }

    /// Has the workers send the last words on the ports that are `leaving`, and waits for that.
    pub fn take_leave(&self, leaving: impl Fn(PortId) -> bool) {
        let mut router = self.router.lock();
        let Router { announcer, links, .. } = &mut *router;
        let (mut errands, started) =
            (announcer.take_leave(|port| links[usize::from(port)] && leaving(port)), Instant::now());
        drop(router);
        let (queue, mut idle_rounds) = (&self.node.mailbox.errands, if errands.is_empty() { 2 } else { 0 });
        // A worker that has taken the last one needs a moment to send it.
        while idle_rounds < 2 && started.elapsed() < LEAVE {
            errands = errands.into_iter().filter_map(|errand| queue.push(errand).err()).collect();
            std::thread::sleep(Duration::from_millis(2));
            idle_rounds += usize::from(errands.is_empty() && queue.is_empty());
        }
    }

    pub(super) fn publish_neighbors(&self, router: &mut Router) {
        let changes = std::mem::take(&mut router.neighbors.changes);
        if changes.is_empty() {
            return;
        }
        self.change(router, |rib, fib| rib.learn(fib, &[], &changes));
        let settings = self.node.settings();
        for (hop, presence) in changes {
            let (state, mac) = match presence {
                Presence::At(mac) => ("reachable", Some(mac)),
                Presence::Silent => ("failed", None),
                Presence::Unknown => ("forgotten", None),
            };
            let more =
                || json!({"port": settings.config.ports[hop.port.into()].name, "mac": mac.map(|mac| mac.to_string())});
            self.events.announce("neighbor", &hop.address, state, more);
        }
    }

    pub(super) fn tidy(&self) {
        let router = &mut *self.router.lock();
        let change = router.rib.tidy(&self.node.fib.current());
        if let Some(mut change) = change {
            self.change(router, |rib, fib| rib.step(fib, &mut change));
        }
    }
}
