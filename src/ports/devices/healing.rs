//! Finds the devices that have failed, closes them, and opens them again for as long as it takes.

use std::collections::BTreeMap;

use super::{Attachment, Devices, Open, health::Signs, pci};
use crate::{
    config::{Config, Device, Driver, PortId},
    fib::Facts,
    ports::device::Fault,
    support::time::{Nanos, SECOND},
};

const RETRY: Nanos = SECOND / 4;

/// A device that its port should have open.
pub struct Lost {
    pub device: Option<Device>,
    pub facts: Option<Facts>,
    /// How it was open, since it may have had short rings, or no hugepages.
    how: Option<Attachment>,
    fault: Option<Fault>,
    /// Why the last try failed.
    obstacle: Option<String>,
    retry_at: Nanos,
}

impl Devices<'_> {
    /// For the control thread. A device that has failed has no carrier from now on.
    pub fn survey(&self, now: Nanos) {
        let (is_dry, mut dry_since) = (self.pools.lock().is_any_dry(), self.dry_since.lock());
        *dry_since = is_dry.then(|| dry_since.unwrap_or(now));
        let mut all = self.open.lock();
        all.values_mut().filter(|open| open.fault.is_none()).for_each(|open| open.survey(now));
        // Drivers free what they have sent only when they send more, and for that there are no buffers.
        let is_suspect = |open: &&mut Open<'_>| {
            open.how.tx_rings > 0 && dry_since.is_some_and(|since| open.health.may_hold_buffers(since, now))
        };
        if let Some(open) = all.values_mut().find(is_suspect) {
            open.fault.get_or_insert(Fault::HoldsBuffers);
            // One at a time.
            *dry_since = None;
        }
    }

    /// For the changer. Gives the ports whose device is open again, for the settings of `generation`.
    pub fn heal(&self, config: &Config, generation: u32, now: Nanos, stop_using: &dyn Fn()) -> Vec<PortId> {
        self.lost
            .lock()
            .retain(|id, lost| config.devices().any(|(other, port)| other == *id && port.device == lost.device));
        let mut reopened = Vec::new();
        for (id, port) in config.devices() {
            let before =
                self.open.lock().get(&id).map(|open| (open.fault, open.facts, open.fault.map(|_| open.how.clone())));
            let (fault, facts, how) = match before {
                Some((None, ..)) => continue,
                Some((fault, facts, how)) => (fault, Some(facts), how),
                None => (None, None, None),
            };
            let new = Lost { device: port.device.clone(), facts, how, fault, obstacle: None, retry_at: 0 };
            let (how, is_due) = {
                let mut all = self.lost.lock();
                let lost = all.entry(id).or_insert(new);
                (lost.how.clone().filter(|how| how.serves(port)), now >= lost.retry_at)
            };
            if fault.is_some() {
                // The next call opens it, so that the fault is seen first.
                self.close(|other, _| other == id, stop_using);
            } else if is_due {
                let how = how.map_or_else(|| self.plan.admit(port), Attachment::recheck);
                match how.and_then(|how| self.open_one(id, how, generation, stop_using)) {
                    Ok(()) => reopened.push(id),
                    Err(error) => {
                        let mut all = self.lost.lock();
                        all.entry(id).and_modify(|lost| {
                            (lost.obstacle, lost.retry_at) = (Some(format!("{error:#}")), now + RETRY)
                        });
                    }
                }
            }
        }
        for id in &reopened {
            let mut all = self.open.lock();
            if let Some(open) = all.get_mut(id).filter(|open| open.fault.is_none()) {
                open.fault = open.adjust(config, *id).err().map(|_| Fault::Reset);
            }
        }
        reopened
    }

    /// Why each of those that are lost is.
    pub fn troubles(&self) -> BTreeMap<PortId, String> {
        let trouble = |lost: &Lost| {
            let what = lost.fault.map_or("its device is closed".into(), |fault| fault.to_string());
            lost.obstacle
                .as_ref()
                .map_or(what.clone(), |obstacle| format!("{what}, and has not started again: {obstacle}"))
        };
        self.lost.lock().iter().map(|(id, lost)| (*id, trouble(lost))).collect()
    }
}

impl Open<'_> {
    fn survey(&mut self, now: Nanos) {
        let (device, how) = (&*self.device, &self.how);
        let is_unplugged = how.device.driver() == Driver::Pci && pci::is_gone(how.device.name());
        // A device that has gone is not asked anything more.
        self.fault = is_unplugged.then_some(Fault::Removed).or_else(|| device.fault()).or_else(|| {
            let signs =
                Signs { has_link: device.has_link(), is_hardware: device.is_hardware(), is_client: how.is_client() };
            self.health.survey(signs, now)
        });
        // A NIC would repeat the address that it was given.
        if self.fault.is_none() && how.device.interface().is_some() {
            let facts = device.facts().unwrap_or(self.facts);
            let (before, mtu) = (std::mem::replace(&mut self.facts, facts), self.mtu);
            let (was, is) = (before.mtu.min(mtu), facts.mtu.min(mtu));
            if let Some(now) = is.filter(|_| is != was) {
                log::warn!("port `{}`: its MTU has followed its interface's, and is {now}", how.port.name);
            }
        }
    }
}
