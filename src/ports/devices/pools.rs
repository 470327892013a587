//! How many mbufs devices need, and the pools that they get them from.

use anyhow::{Context, Result};

use super::{attachment::Attachment, pci};
use crate::{
    pipeline::BURST,
    ports::{
        dpdk::{Eal, Pool},
        ethdev::PortSettings,
    },
};

/// For what a worker makes itself, such as fragments and floods.
const SPARE: usize = 1024;
/// Some drivers take no shorter ring.
const LEAST_DESCRIPTORS: u16 = 128;

/// What some devices can take out of one pool at once.
#[derive(Clone, Copy, Default)]
pub struct Demand {
    pub held: usize,
    rings: usize,
    in_bursts: usize,
}

impl Demand {
    /// Of the devices that receive into it. What they receive may end in the transmit ring of any of `all`.
    pub fn of<'a>(
        own: impl Iterator<Item = &'a Attachment>,
        all: impl Iterator<Item = &'a Attachment>,
        workers: usize,
    ) -> Self {
        let (devices, tx_rings) = all.fold((0, 0), |(devices, rings), how| (devices + 1, rings + how.tx_rings));
        let (held, rings) = own.fold((0, tx_rings), |(held, rings), how| (held + how.held, rings + how.rx_rings));
        Self { held, rings, in_bursts: workers * (devices + 1) * BURST + (workers + 1) * Pool::CACHED }
    }

    fn least(&self, descriptors: u16) -> usize {
        self.held + self.rings * usize::from(descriptors) + self.in_bursts
    }

    pub fn ample(&self, descriptors: u16, workers: usize) -> usize {
        self.least(descriptors) + workers * SPARE
    }

    /// The longest rings that cannot empty a pool of `mbufs`, or else the shortest.
    pub fn descriptors_for(&self, mbufs: usize) -> u16 {
        let mut halves = std::iter::successors(Some(PortSettings::DESCRIPTORS), |len| {
            Some(len / 2).filter(|len| *len >= LEAST_DESCRIPTORS)
        });
        halves.find(|len| self.rings == 0 || self.least(*len) <= mbufs).unwrap_or(LEAST_DESCRIPTORS)
    }
}

/// Enough of a pool for one device.
#[derive(Clone, Copy)]
pub struct Share<'eal> {
    pub pool: Pool<'eal>,
    /// What the device keeps to itself.
    size: usize,
}

pub struct Pools<'eal> {
    eal: &'eal Eal,
    frame_room: usize,
    /// The first is that of the devices that were there at the start, and of what the node makes itself.
    pub all: Vec<Pool<'eal>>,
    /// What devices that were closed have left.
    spare: Vec<Share<'eal>>,
}

impl<'eal> Pools<'eal> {
    pub fn new<'a>(
        eal: &'eal Eal,
        mbufs: u32,
        frame_room: usize,
        mut devices: impl Iterator<Item = &'a Attachment>,
    ) -> Result<Self> {
        let first = Pool::new(eal, mbufs, frame_room, devices.find_map(numa_node))?;
        Ok(Self { eal, frame_room, all: vec![first], spare: Vec::new() })
    }

    /// For a device among `all`. The first pool has counted it if it `is_planned`.
    pub fn share<'a>(
        &mut self,
        how: &'a Attachment,
        is_planned: bool,
        all: impl Iterator<Item = &'a Attachment>,
    ) -> Result<Share<'eal>> {
        let size = how.held + how.rx_rings * usize::from(how.settings.descriptors);
        if is_planned || size == 0 {
            return Ok(Share { pool: self.all[0], size });
        }
        if let Some(index) = self.spare.iter().position(|share| share.size >= size) {
            return Ok(self.spare.swap_remove(index));
        }
        let PortSettings { workers, descriptors, .. } = how.settings;
        let mbufs = Demand::of([how].into_iter(), all, workers).ample(descriptors, workers).try_into()?;
        let pool = Pool::new(self.eal, mbufs, self.frame_room, numa_node(how))
            .context("there is no memory for its buffers; reserve more hugepages, or restart with it in the file")?;
        self.all.push(pool);
        Ok(Share { pool, size })
    }

    pub fn give_back(&mut self, share: Share<'eal>) {
        self.spare.extend((share.size > 0).then_some(share));
    }

    /// Whether one has too few left for a burst.
    pub fn is_any_dry(&self) -> bool {
        self.all.iter().any(|pool| (pool.available() as usize) < BURST)
    }
}

fn numa_node(how: &Attachment) -> Option<u32> {
    how.device.pci_parts().iter().find_map(|part| pci::numa_node(part.name()))
}
