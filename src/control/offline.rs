//! What the control thread and the changer do to a node, for one that has neither, nor devices.

use std::sync::Arc;

use super::Shared;
use crate::{
    config::{ConfigError, ConfigFile, NextHop, Plan, PortId, Running},
    fib::{Hardware, Presence},
    node::{Mode, Node},
    rib::Change,
};

fn hardware() -> Hardware {
    Hardware::simulated(2, 0)
}

impl Shared {
    /// With two workers' counters. No request waits, since no thread runs.
    pub fn offline(file: ConfigFile) -> Self {
        let (running, routes) = Running::start(file);
        let (node, rib) =
            Node::new(running.config(), routes, &hardware(), Mode::Replay).expect("small tables can be built");
        Self::new(node, rib, running).expect("there are descriptors").0
    }

    pub fn enact(&self, plan: impl FnOnce(&Running) -> Result<Plan, ConfigError>) -> anyhow::Result<()> {
        let (mut plan, old) = (plan(&self.running.read())?, self.node.settings());
        let is_new = !Arc::ptr_eq(&old.config, plan.config());
        let new = is_new.then(|| old.next(plan.config().clone(), &hardware(), &self.node.ledger)).transpose()?;
        let mut change = Change::new(&old, new, std::mem::take(&mut plan.routes));
        while !self.change(&mut self.router.lock(), |rib, fib| rib.step(fib, &mut change)) {}
        self.running.write().commit(plan);
        Ok(())
    }

    pub fn set_carrier(&self, device: PortId, up: bool) {
        self.set_carriers(&mut self.router.lock(), &[(device, up)]);
    }

    pub fn set_neighbor(&self, hop: NextHop, presence: Presence) {
        self.change(&mut self.router.lock(), |rib, fib| rib.learn(fib, &[], &[(hop, presence)]));
    }
}
