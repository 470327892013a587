//! A node that learns from bytes, without Linux or DPDK, for tests and for the fuzzer.

use std::sync::Arc;

use super::{Status, fpm, mirror::Mirror};
use crate::{
    config::{
        Config, ConfigFile, Plan, Running,
        learned::{Host, Twin},
    },
    fib::Hardware,
    node::{Mode, Node},
    rib::{Change, Rib},
};

pub struct Learner {
    pub node: Node,
    pub rib: Rib,
    pub running: Running,
    pub mirror: Mirror,
    pub host: Host,
}

impl Learner {
    /// Port number n, in the order of the names, has the twin `n + 2`, with its addresses.
    pub fn new(text: &str) -> Self {
        let (running, routes) = Running::start(ConfigFile::parse(text.as_bytes()).expect("the configuration is valid"));
        let (config, mut host) = (running.config(), Host::default());
        let (node, rib) =
            Node::new(config, routes, &Hardware::simulated(1, 0), Mode::Replay).expect("small tables can be built");
        for (id, port) in config.ports.with_ids().filter(|(_, port)| port.tap.is_some()) {
            let Some(table) = config.number_of(port.table) else { continue };
            host.twins.insert(port.name.clone(), Twin { index: id as u32 + 2, table, addresses: Vec::new() });
            host.addresses.extend(port.addresses.iter().map(|own| (table, own.addr())));
        }
        let mut learner = Self { node, rib, running, mirror: Mirror::default(), host };
        learner.hear(&[]);
        learner
    }

    pub fn config(&self) -> Arc<Config> {
        self.running.config().clone()
    }

    /// Takes FPM frames as the changer does, until nothing is left to do.
    pub fn hear(&mut self, mut frames: &[u8]) {
        fpm::read_frames(&mut frames, |update| self.mirror.take_from_zebra(update));
        for _ in 0..2 {
            match self.mirror.learned(&self.host, self.running.learned()) {
                Some(learned) => self.enact(self.running.learn(learned.into()).expect("nothing learned is invalid")),
                None => self.change(&self.config(), Vec::new()),
            }
        }
    }

    pub fn enact(&mut self, mut plan: Plan) {
        let routes = std::mem::take(&mut plan.routes);
        self.change(plan.config(), routes);
        self.running.commit(plan);
    }

    fn change(&mut self, config: &Arc<Config>, mut routes: Vec<crate::config::RouteChange>) {
        let (node, old) = (&self.node, self.node.settings());
        let next =
            || old.next(config.clone(), &Hardware::simulated(1, 0), &node.ledger).expect("small tables can be built");
        routes.append(&mut self.mirror.changes(config));
        let mut change = Change::new(&old, (!Arc::ptr_eq(&old.config, config)).then(next), routes);
        while !node.fib.change(|fib| self.rib.step(fib, &mut change)) {}
    }

    pub fn status(&self) -> Status {
        let mut status = Status::default();
        self.mirror.describe(&mut status, &self.config());
        status
    }

    /// Sweeps all, and panics unless the node is then as if it had learned nothing.
    pub fn assert_all_can_be_forgotten(&mut self) {
        self.mirror.forget_all();
        self.hear(&[]);
        let Status { routes, policies, sids, next_hops, refused, .. } = self.status();
        assert_eq!((routes, policies, sids, next_hops, refused.len()), (0, 0, 0, 0, 0));
        let (listed, _) = self.rib.page(&self.node.fib.current(), None, None, usize::MAX);
        assert!(listed.iter().all(|listed| listed.route.origin != crate::config::Origin::Linux));
    }
}
