//! How many mbufs devices need, and the pools that they get them from.

use anyhow::{Context, Result};

use super::{attachment::Attachment, pci};
use crate::{
    config::Driver,
    pipeline::BURST,
    ports::dpdk::{Eal, Pool, PortSettings},
};

/// For what a worker makes itself, such as fragments and floods.
const SPARE: usize = 1024;
/// Some drivers take no shorter ring.
const LEAST_DESCRIPTORS: u16 = 128;
/// af_xdp sizes its own rings. This is for those of one queue.
const XDP_MBUFS: usize = 8192;

/// What some devices can take out of one pool at once.
#[derive(Clone, Copy, Default)]
pub struct Demand {
    pub held: usize,
    rings: usize,
    in_bursts: usize,
}

impl Demand {
    /// Of the devices that receive into it. What they receive may end in the transmit ring of any of `all`.
    pub fn of<'a>(own: &[&Attachment], all: impl Iterator<Item = &'a Attachment>, workers: usize) -> Self {
        let (devices, tx_rings) = all.fold((0, 0), |(devices, rings), how| (devices + 1, rings + how.tx_rings));
        let sum = |count: fn(&Attachment) -> usize| own.iter().map(|how| count(how)).sum::<usize>();
        Self {
            held: sum(|how| how.held)
                + sum(|how| if how.device.driver() == Driver::Xdp { how.rx_rings * XDP_MBUFS } else { 0 }),
            rings: sum(|how| how.rx_rings) + tx_rings,
            in_bursts: workers * (devices + 1) * BURST + (workers + 1) * Pool::CACHED,
        }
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
    is_for_xdp: bool,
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
        how: &Attachment,
        is_planned: bool,
        all: impl Iterator<Item = &'a Attachment>,
    ) -> Result<Share<'eal>> {
        let (is_for_xdp, size) =
            (how.device.driver() == Driver::Xdp, how.held + how.rx_rings * usize::from(how.settings.descriptors));
        if !is_for_xdp && (is_planned || size == 0) {
            return Ok(Share { pool: self.all[0], is_for_xdp, size });
        }
        if let Some(index) = self.spare.iter().position(|share| share.is_for_xdp == is_for_xdp && share.size >= size) {
            return Ok(self.spare.swap_remove(index));
        }
        let PortSettings { workers, descriptors, .. } = how.settings;
        let mbufs = Demand::of(&[how], all, workers).ample(descriptors, workers).try_into()?;
        let pool = if is_for_xdp {
            Pool::of_pages(self.eal, mbufs)
        } else {
            Pool::new(self.eal, mbufs, self.frame_room, numa_node(how))
        };
        let pool =
            pool.context("there is no memory for its buffers; reserve more hugepages, or restart with it in the file")?;
        self.all.push(pool);
        Ok(Share { pool, is_for_xdp, size })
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
