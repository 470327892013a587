//! The devices of a node, which are opened, changed and closed to fit its configuration.

mod attachment;
mod pci;
mod plan;

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use parking_lot::Mutex;

use self::attachment::Attachment;
pub use self::plan::{Plan, allowed_cpus, frame_room, lcore_arguments, small_page_arguments};
use super::{
    Handover,
    dpdk::{self, Eal, Pool, Port, Probed},
};
use crate::{
    config::{self, Config, Device, PortId},
    wire::ethernet::Mac,
};

/// For the workers to let go of a port. One that takes longer is stuck.
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Devices<'eal> {
    eal: &'eal Eal,
    plan: &'eal Plan,
    pub handover: Handover<'eal>,
    /// The first is that of the devices that were there at the start, and of what the node makes itself.
    pools: Mutex<Vec<Pool<'eal>>>,
    /// What devices that were closed have left.
    spare: Mutex<Vec<Share<'eal>>>,
    open: Mutex<BTreeMap<PortId, Open<'eal>>>,
}

/// Enough of a pool for the queues of one device, and for `held` frames more.
#[derive(Clone, Copy)]
struct Share<'eal> {
    pool: Pool<'eal>,
    held: usize,
}

struct Open<'eal> {
    port: Arc<Port<'eal>>,
    attachment: Attachment,
    share: Share<'eal>,
    mac: Mac,
    /// The first settings that it is for.
    generation: u32,
    /// As they were last set.
    mtu: u16,
    is_promiscuous: Option<bool>,
    is_enabled: bool,
    missed: u64,
}

/// The devices that a configuration needs opened.
pub type Wanted = Vec<(PortId, Attachment)>;

impl<'eal> Devices<'eal> {
    pub fn start(eal: &'eal Eal, plan: &'eal Plan, config: &Config, mut wanted: Wanted) -> Result<Self> {
        let port = |id: &PortId| &config.ports[usize::from(*id)];
        // In the order of the file, as testpmd would: some drivers number their MAC addresses as they load.
        wanted.sort_by_key(|(id, _)| port(id).position);
        let probe = |(id, how): (PortId, Attachment)| {
            Ok((id, eal.probe(&how.name, &how.devargs).with_context(|| failure(port(&id)))?, how))
        };
        let mut probed: Vec<_> = wanted.into_iter().map(probe).collect::<Result<_>>()?;
        probed.sort_by_key(|(id, ..)| *id);
        let socket = probed.iter().find_map(|(_, device, how)| device.socket().filter(|_| how.is_pci()));
        let pool = Pool::new(eal, plan.mbufs, plan.frame_room, socket)?;
        let (spare, open) = Default::default();
        let devices =
            Self { eal, plan, handover: Handover::new(plan.cores.len()), pools: vec![pool].into(), spare, open };
        for (id, device, how) in probed {
            devices
                .attach(id, port(&id), device, Share { pool, held: how.held }, how, 0)
                .with_context(|| failure(port(&id)))?;
        }
        devices.adjust(config).map(|()| devices)
    }

    pub fn pool(&self) -> Pool<'eal> {
        self.pools.lock()[0]
    }

    pub fn macs(&self) -> HashMap<PortId, Mac> {
        self.open.lock().iter().map(|(id, open)| (*id, open.mac)).collect()
    }

    /// Of each device that is open. One that is for later settings than `generation` has none yet, or
    /// it would get the traffic of what its port was before.
    pub fn carriers(&self, generation: u32) -> BTreeMap<PortId, bool> {
        // af_packet never says that a link is down.
        let is_up = |open: &Open<'_>| {
            open.attachment.interface.as_ref().map_or_else(|| open.port.link_up(), |it| it.has_carrier())
        };
        self.open.lock().iter().map(|(id, open)| (*id, open.generation <= generation && is_up(open))).collect()
    }

    /// What each has lost since the last call.
    pub fn take_missed(&self) -> Vec<(PortId, u64)> {
        let take = |open: &mut Open<'_>| {
            let before = std::mem::replace(&mut open.missed, open.port.missed());
            open.missed.saturating_sub(before)
        };
        self.open.lock().iter_mut().map(|(id, open)| (*id, take(open))).collect()
    }

    /// Refuses what can be refused without touching a device.
    pub fn check(&self, config: &Config) -> Result<Wanted> {
        let count = config.devices().count();
        ensure!(count <= dpdk::MAX_PORTS, "this DPDK takes {} ports at most", dpdk::MAX_PORTS);
        let mut wanted = Vec::new();
        for (id, port) in config.devices() {
            let fitting = self.open.lock().get(&id).filter(|open| open.attachment.serves(port)).map(|open| open.mtu);
            if fitting != Some(port.mtu) {
                let attachment = self.plan.admit(port, count).with_context(|| format!("port `{}`", port.name))?;
                wanted.extend(fitting.is_none().then_some((id, attachment)));
            }
        }
        Ok(wanted)
    }

    /// Opens what `check` has asked for, for the settings of `generation`. `stop_using` is called
    /// before a device that is in the way is closed, when it no longer has a carrier.
    pub fn open(&self, config: &Config, mut wanted: Wanted, generation: u32, stop_using: &dyn Fn()) -> Result<()> {
        let is_in_the_way =
            |id, how: &Attachment, other, open: &Open<'_>| other == id || open.attachment.name == how.name;
        // If one of the others fails, no working device has been stopped for nothing.
        wanted.sort_by_key(|(id, how)| {
            self.open.lock().iter().any(|(other, open)| is_in_the_way(*id, how, *other, open))
        });
        for (id, how) in wanted {
            self.close(|_, open| open.attachment.name == how.name, stop_using);
            let port = &config.ports[id.into()];
            let open = || {
                let device = self.eal.probe(&how.name, &how.devargs)?;
                self.close(|other, _| other == id, stop_using);
                let share = self.share(&how, &device)?;
                self.attach(id, port, device, share, how, generation).inspect_err(|_| self.spare.lock().push(share))
            };
            open().with_context(|| failure(port))?;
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
        self.pools.into_inner().iter().map(Pool::in_use).sum()
    }

    fn share(&self, how: &Attachment, device: &Probed<'_>) -> Result<Share<'eal>> {
        let mut spare = self.spare.lock();
        if let Some(index) = spare.iter().position(|share| share.held >= how.held) {
            return Ok(spare.swap_remove(index));
        }
        let (mbufs, socket) =
            (plan::mbufs(self.plan.cores.len(), 1, how.held)?, device.socket().filter(|_| how.is_pci()));
        let pool = Pool::new(self.eal, mbufs, self.plan.frame_room, socket);
        let pool =
            pool.context("there is no memory for its buffers; reserve more hugepages, or restart with it in the file")?;
        self.pools.lock().push(pool);
        Ok(Share { pool, held: how.held })
    }

    fn attach(
        &self,
        id: PortId,
        configured: &config::Port,
        device: Probed<'eal>,
        share: Share<'eal>,
        attachment: Attachment,
        generation: u32,
    ) -> Result<()> {
        let port = Arc::new(device.start(share.pool, &attachment.settings)?);
        let mac = port.mac()?;
        self.handover.attach(id, generation, &port);
        let open = Open {
            port,
            attachment,
            share,
            mac,
            generation,
            mtu: configured.mtu,
            is_promiscuous: None,
            is_enabled: true,
            missed: 0,
        };
        self.open.lock().insert(id, open);
        Ok(())
    }

    /// What a device can change without stopping.
    fn adjust(&self, config: &Config) -> Result<()> {
        for (id, port) in config.devices() {
            let mut all = self.open.lock();
            let Some(open) = all.get_mut(&id) else { continue };
            let promiscuous = port.mac.is_some_and(|mac| mac != open.mac) || config.is_promiscuous(id);
            if open.is_promiscuous != Some(promiscuous) {
                open.listen(&port.name, promiscuous).with_context(|| failure(port))?;
            }
            // So that the other end notices. A Linux interface is its owner's to shut.
            if open.is_enabled != port.enabled && open.attachment.is_pci() {
                open.port.set_link(port.enabled);
            }
            (open.mtu, open.is_promiscuous, open.is_enabled) = (port.mtu, Some(promiscuous), port.enabled);
        }
        Ok(())
    }

    fn close(&self, is_unwanted: impl Fn(PortId, &Open<'_>) -> bool, stop_using: &dyn Fn()) {
        let closing: Vec<_> = self.open.lock().extract_if(.., |id, open| is_unwanted(*id, open)).collect();
        if !closing.is_empty() {
            stop_using();
        }
        for (id, open) in closing {
            self.handover.detach(id);
            let started = Instant::now();
            while Arc::strong_count(&open.port) > 1 && started.elapsed() < PATIENCE {
                thread::sleep(Duration::from_micros(200));
            }
            self.spare.lock().push(open.share);
        }
    }
}

impl Open<'_> {
    fn listen(&self, name: &str, promiscuous: bool) -> Result<()> {
        match &self.attachment.interface {
            Some(interface) => interface.listen(promiscuous)?,
            // A virtual device that has no such switch has no filter either.
            None if self.port.listen(promiscuous)? || !self.attachment.is_pci() => {}
            None => {
                log::warn!("port `{name}` may miss Neighbour Discovery; for a VF, run `ip link set PF vf N trust on`")
            }
        }
        Ok(())
    }
}

fn failure(port: &config::Port) -> String {
    format!("port `{}` ({}) did not come up", port.name, port.device.as_ref().map_or("no device", Device::name))
}
