//! The devices of a node, which are opened, changed and closed to fit its configuration.
//!
//! It may use `capture`, `config`, `fib`, `pipeline`, `ports::dpdk`, `ports::ethdev`, `ports::linux`, `support` and
//! `wire`.

mod arguments;
mod attachment;
mod filter;
mod healing;
mod health;
mod pci;
mod plan;
mod pools;
mod socket_file;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use parking_lot::Mutex;

pub use self::{
    arguments::without_devices as arguments_without_devices,
    plan::{Plan, check},
};
use self::{
    attachment::Attachment,
    filter::Filter,
    healing::Lost,
    health::Health,
    pools::{Pools, Share},
};
use super::{
    Handover,
    device::{Device, Fault, Losses, Opened},
    dpdk::{Eal, Pool},
};
use crate::{
    config::{self, Config, PortId},
    fib::Facts,
    support::time::Nanos,
};

/// For the workers to let go of a port. One that takes longer is stuck.
const PATIENCE: Duration = Duration::from_secs(10);

/// Starts a device. Tests have their own.
type Opener<'eal> = Box<dyn Fn(&Attachment, Pool<'eal>) -> Result<Opened<'eal>> + Send + Sync + 'eal>;

/// The changer opens and closes them, and the control thread looks at them.
pub struct Devices<'eal> {
    plan: &'eal Plan,
    opener: Opener<'eal>,
    pub handover: Handover<'eal>,
    pools: Mutex<Pools<'eal>>,
    open: Mutex<BTreeMap<PortId, Open<'eal>>>,
    lost: Mutex<BTreeMap<PortId, Lost>>,
    /// Not yet taken to be counted.
    losses: Mutex<Vec<(PortId, Losses)>>,
    /// Since when some pool has been empty.
    dry_since: Mutex<Option<Nanos>>,
}

struct Open<'eal> {
    device: Arc<dyn Device + 'eal>,
    how: Attachment,
    share: Share<'eal>,
    facts: Facts,
    /// The first settings that it is for.
    generation: u32,
    health: Health,
    fault: Option<Fault>,
    /// As they were last set.
    mtu: Option<u16>,
    filter: Option<Filter>,
    is_enabled: bool,
}

/// The devices that a configuration needs opened.
pub type Wanted = Vec<(PortId, Attachment)>;

impl<'eal> Devices<'eal> {
    pub fn start(eal: &'eal Eal, plan: &'eal Plan, config: &Config, wanted: Wanted) -> Result<Self> {
        Self::start_with(Box::new(|how, pool| how.open(eal, pool)), eal, plan, config, wanted)
    }

    fn start_with(
        opener: Opener<'eal>,
        eal: &'eal Eal,
        plan: &'eal Plan,
        config: &Config,
        mut wanted: Wanted,
    ) -> Result<Self> {
        let pools = Pools::new(eal, plan.mbufs, plan.frame_room, wanted.iter().map(|(_, how)| how))?.into();
        let (open, lost, losses, dry_since) = Default::default();
        let devices =
            Self { plan, opener, handover: Handover::new(plan.cores.len()), pools, open, lost, losses, dry_since };
        // In the order of the file, as testpmd would: some drivers number their MAC addresses as they load.
        wanted.sort_by_key(|(_, how)| how.port.position);
        for (id, how) in &wanted {
            let share = devices.pools.lock().share(how, true, wanted.iter().map(|(_, how)| how));
            let start = |share| devices.attach(*id, how.clone(), share, 0, &|| ());
            share.and_then(start).with_context(|| failure(&how.port))?;
        }
        devices.adjust(config).map(|()| devices)
    }

    pub fn pool(&self) -> Pool<'eal> {
        self.pools.lock().all[0]
    }

    /// How many are free, and how many there are.
    pub fn buffers(&self) -> [u64; 2] {
        let counts = |pool: &Pool<'_>| [pool.available(), pool.in_use()].map(u64::from);
        self.pools
            .lock()
            .all
            .iter()
            .map(counts)
            .fold([0; 2], |[free, all], [more, used]| [free + more, all + more + used])
    }

    /// Also of those that are lost for now.
    pub fn facts(&self) -> HashMap<PortId, Facts> {
        let mut all = HashMap::from_iter(self.lost.lock().iter().filter_map(|(id, lost)| Some((*id, lost.facts?))));
        all.extend(self.open.lock().iter().map(|(id, open)| (*id, open.facts)));
        all
    }

    /// Of each device that is open. One that is for later settings than `generation` has none yet, or
    /// it would get the traffic of what its port was before.
    pub fn carriers(&self, generation: u32) -> BTreeMap<PortId, bool> {
        let is_up = |open: &Open<'_>| open.generation <= generation && open.fault.is_none() && open.device.has_link();
        self.open.lock().iter().map(|(id, open)| (*id, is_up(open))).collect()
    }

    /// What each has lost since the last call.
    pub fn take_losses(&self) -> Vec<(PortId, Losses)> {
        let mut all = std::mem::take(&mut *self.losses.lock());
        all.extend(self.open.lock().iter_mut().filter_map(|(id, open)| Some((*id, open.take_losses()?))));
        all
    }

    /// Refuses what can be refused without touching a device. One that is lost stands in no change's way.
    pub fn check(&self, config: &Config) -> Result<Wanted> {
        check(config)?;
        let mut wanted = Vec::new();
        for (id, port) in config.devices() {
            let open = self.open.lock().get(&id).filter(|open| open.how.serves(port)).map(|open| open.mtu);
            let is_lost = self.lost.lock().get(&id).is_some_and(|lost| lost.device == port.device);
            let admit = || self.plan.admit(port).and_then(|how| how.check_mtu().map(|()| how));
            match open {
                Some(mtu) if mtu == Some(port.mtu) => Ok(()),
                None if is_lost => self.plan.check_buffers(port),
                Some(_) => admit().map(drop),
                None => admit().and_then(Attachment::without_waiting).map(|how| wanted.push((id, how))),
            }
            .with_context(|| format!("port `{}`", port.name))?;
        }
        Ok(wanted)
    }

    /// Opens what `check` has asked for, for the settings of `generation`. `stop_using` is called
    /// before a device that is in the way is closed, when it no longer has a carrier.
    pub fn open(&self, config: &Config, mut wanted: Wanted, generation: u32, stop_using: &dyn Fn()) -> Result<()> {
        // If one of the others fails, no working device has been stopped for nothing.
        wanted.sort_by_key(|(id, how)| {
            self.open.lock().iter().any(|(other, open)| other == id || open.how.is_in_the_way_of(how))
        });
        for (id, how) in wanted {
            self.open_one(id, how, generation, stop_using).with_context(|| failure(&config.ports[id.into()]))?;
        }
        // What such a device receives would be taken for the sub-interface's.
        self.close(|id, _| config.ports.get(id.into()).is_some_and(|port| port.parent.is_some()), stop_using);
        self.adjust(config)
    }

    /// Closes those that `config` does not have, or that were opened for a later `generation` than its own.
    pub fn close_others(&self, config: &Config, generation: u32, stop_using: &dyn Fn()) {
        self.close(
            |id, open| open.generation > generation || config.devices().all(|(wanted, _)| wanted != id),
            stop_using,
        );
    }

    /// Closes all. Gives the number of mbufs that did not come back.
    pub fn stop(self) -> u32 {
        drop((self.handover, self.open));
        self.pools.into_inner().all.iter().map(Pool::in_use).sum()
    }

    fn open_one(&self, id: PortId, how: Attachment, generation: u32, stop_using: &dyn Fn()) -> Result<()> {
        self.close(|_, open| open.how.is_in_the_way_of(&how), stop_using);
        let others = Vec::from_iter(self.open.lock().values().map(|open| open.how.clone()));
        let share = self.pools.lock().share(&how, false, others.iter().chain([&how]))?;
        self.attach(id, how, share, generation, stop_using).inspect_err(|_| self.pools.lock().give_back(share))
    }

    /// What the port had before is closed only once its new device has started.
    fn attach(
        &self,
        id: PortId,
        how: Attachment,
        share: Share<'eal>,
        generation: u32,
        stop_using: &dyn Fn(),
    ) -> Result<()> {
        let Opened { device, receivers, senders } = (self.opener)(&how, share.pool)?;
        let facts = device.facts().context("it has no MAC address")?;
        self.close(|other, _| other == id, stop_using);
        let health = Health::new(self.handover.attach(id, generation, receivers, senders));
        let open = Open {
            device,
            how,
            share,
            facts,
            generation,
            health,
            fault: None,
            mtu: None,
            filter: None,
            is_enabled: true,
        };
        self.open.lock().insert(id, open);
        self.lost.lock().remove(&id);
        Ok(())
    }

    /// What a device can change without stopping.
    fn adjust(&self, config: &Config) -> Result<()> {
        config.devices().try_for_each(|(id, port)| {
            let adjusted = self.open.lock().get_mut(&id).map_or(Ok(()), |open| open.adjust(config, id));
            adjusted.with_context(|| failure(port))
        })
    }

    fn close(&self, is_unwanted: impl Fn(PortId, &Open<'_>) -> bool, stop_using: &dyn Fn()) {
        let closing: Vec<_> = self.open.lock().extract_if(.., |id, open| is_unwanted(*id, open)).collect();
        if !closing.is_empty() {
            stop_using();
        }
        for (id, mut open) in closing {
            self.handover.detach(id);
            let started = Instant::now();
            while Arc::strong_count(&open.health.pulses) > 1 && started.elapsed() < PATIENCE {
                thread::sleep(Duration::from_micros(200));
            }
            self.losses.lock().extend(open.take_losses().map(|losses| (id, losses)));
            self.pools.lock().give_back(open.share);
        }
    }
}

impl Open<'_> {
    fn take_losses(&mut self) -> Option<Losses> {
        Some(self.health.growth(self.device.losses()?))
    }

    fn adjust(&mut self, config: &Config, id: PortId) -> Result<()> {
        let (port, device) = (&config.ports[id.into()], &*self.device);
        if self.fault.is_some() {
            return Ok(());
        }
        let filter = Filter::of(config, id, self.facts.mac, device);
        if self.filter.as_ref() != Some(&filter) {
            filter.set(self.filter.as_ref(), self.facts.mac, device, &port.name)?;
        }
        if self.mtu != Some(port.mtu) {
            device.set_mtu(port.mtu).context("cannot set its MTU")?;
        }
        // So that the other end notices. A Linux interface is its owner's to shut.
        if self.is_enabled != port.enabled && device.is_hardware() {
            device.set_link(port.enabled);
        }
        (self.mtu, self.filter, self.is_enabled) = (Some(port.mtu), Some(filter), port.enabled);
        Ok(())
    }
}

fn failure(port: &config::Port) -> String {
    format!("port `{}` ({}) did not come up", port.name, port.device.as_ref().map_or("no device", config::Device::name))
}
