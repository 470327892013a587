//! What is decided before DPDK starts: CPUs, memory and the size of the buffers.

use anyhow::{Context, Result, bail, ensure};
use nix::sched::CpuSet;

use super::{
    Wanted,
    arguments::{Arguments, EAL_MEMORY, allowed_cpus},
    attachment::Attachment,
    failure,
    pools::Demand,
};
use crate::{
    config::{self, Config, Driver, Hugepages, PortId, limits::frame_room},
    pipeline::BURST,
    ports::{
        dpdk::{self, Pool},
        ethdev::PortSettings,
    },
};

/// It costs no more memory than 1500 does, and leaves room for tunnel headers.
const DEFAULT_MAX_MTU: u16 = 1900;
/// Without hugepages, all memory is set aside at the start. This much is for devices that come
/// later, and is only addresses until then.
const LATER_MEMORY: usize = 256 << 20;

/// Refuses what no machine could run with this DPDK.
pub fn check(config: &Config) -> Result<()> {
    let in_dpdk = config
        .devices()
        .filter_map(|(_, port)| port.device.as_ref())
        .filter(|it| !matches!(it.driver(), Driver::PacketSocket | Driver::Tap));
    let count: usize = in_dpdk.map(|device| 1 + device.members().count()).sum();
    ensure!(count <= dpdk::MAX_PORTS, "this DPDK takes {} ports at most, and the file has {count}", dpdk::MAX_PORTS);
    let cores = config.dpdk.cores.as_deref().unwrap_or_default();
    ensure!(cores.len() <= dpdk::MAX_WORKERS, "this DPDK takes {} `cores` at most", dpdk::MAX_WORKERS);
    if let Some(core) = cores.iter().find(|core| usize::from(**core) >= CpuSet::count()) {
        bail!("no machine has a CPU {core}; change `dpdk.cores`");
    }
    ensure!(
        config.dpdk.mbufs.is_none_or(|mbufs| mbufs as usize >= BURST),
        "`dpdk.mbufs` is too low; write at least {BURST}"
    );
    Ok(())
}

pub struct Plan {
    /// The CPU of each worker.
    pub cores: Vec<usize>,
    /// Those of all other threads.
    pub other_cpus: Vec<usize>,
    pub eal_arguments: Vec<String>,
    pub(super) mbufs: u32,
    pub(super) frame_room: usize,
    max_mtu: u16,
    has_hugepages: bool,
}

impl Plan {
    /// With the devices to start. `extra` are the user's own EAL arguments.
    pub fn new(config: &Config, extra: &[String]) -> Result<(Self, Wanted)> {
        check(config)?;
        let allowed = allowed_cpus()?;
        let cores: Vec<usize> = match &config.dpdk.cores {
            Some(cores) => cores.iter().map(|core| usize::from(*core)).collect(),
            None => allowed.last().copied().into_iter().collect(),
        };
        let spare: Vec<_> = allowed.iter().copied().filter(|cpu| !cores.contains(cpu)).collect();
        let (other_cpus, workers) = (if spare.is_empty() { allowed } else { spare }, cores.len());
        let attach = |(id, port): (PortId, _)| {
            let how = attachment(port, workers).and_then(|how| how.check_mtu().map(|()| how));
            Ok((id, how.with_context(|| failure(port))?))
        };
        let mut wanted: Wanted = config.devices().map(attach).collect::<Result<_>>()?;
        let all = || wanted.iter().map(|(_, how)| how);

        let max_mtu =
            config.ports.iter().map(|port| port.mtu).fold(config.dpdk.max_mtu.unwrap_or(DEFAULT_MAX_MTU), u16::max);
        let frame_room = all().map(|how| how.frame_room).fold(frame_room(max_mtu.into()), usize::max);
        let demand = Demand::of(all(), all(), workers);
        let mbufs = config.dpdk.mbufs.map_or(demand.ample(PortSettings::DESCRIPTORS, workers), |mbufs| mbufs as usize);
        ensure!(mbufs >= demand.held + BURST, "`dpdk.mbufs` is too low; write at least {}", demand.held + BURST);
        let descriptors = demand.descriptors_for(mbufs);
        if descriptors < PortSettings::DESCRIPTORS {
            let ample = demand.ample(PortSettings::DESCRIPTORS, workers);
            log::warn!("`dpdk.mbufs` allows only rings of {descriptors} frames; leave it out, or write {ample}");
        }

        let of_pages: usize =
            all().filter_map(Attachment::own_mbufs).map(|count| Pool::footprint(count, Pool::PAGE, true)).sum();
        let pool_bytes = |has_hugepages| Pool::footprint(mbufs, frame_room, has_hugepages) + of_pages;
        let pci = Vec::from_iter(all().flat_map(|how| how.device.pci_parts()).map(|part| part.to_string()));
        let mut arguments = Arguments::new(extra, &other_cpus);
        let hugepages = if arguments.has(&["--no-huge"]) { Hugepages::Never } else { config.dpdk.hugepages };
        let has_hugepages = takes_hugepages(hugepages, EAL_MEMORY + pool_bytes(true), !pci.is_empty())?;
        if has_hugepages {
            arguments.on_hugepages()
        } else {
            arguments.on_small_pages(pool_bytes(false) + LATER_MEMORY)
        }
        arguments.allow(pci, has_hugepages);

        wanted.iter_mut().for_each(|(_, how)| how.settings.descriptors = descriptors);
        let (eal_arguments, mbufs) = (arguments.finish(), mbufs.try_into()?);
        Ok((Self { cores, other_cpus, eal_arguments, mbufs, frame_room, max_mtu, has_hugepages }, wanted))
    }

    pub(super) fn check_buffers(&self, port: &config::Port) -> Result<()> {
        let (mtu, most) = (port.mtu, self.max_mtu);
        ensure!(
            mtu <= most,
            "an MTU of {mtu} is beyond the buffers, which were made for {most}; write `dpdk: {{max_mtu: {mtu}}}` and restart"
        );
        Ok(())
    }

    /// For a port that comes or changes later.
    pub(super) fn admit(&self, port: &config::Port) -> Result<Attachment> {
        self.check_buffers(port)?;
        ensure!(
            self.has_hugepages || port.device.iter().all(|device| device.pci_parts().is_empty()),
            "a PCI port needs hugepages, and the node started without; reserve some, write `dpdk: {{hugepages: true}}` and restart"
        );
        let how = attachment(port, self.cores.len())?;
        ensure!(
            how.frame_room <= self.frame_room,
            "its frames are beyond the buffers; put it into the file, and restart"
        );
        Ok(how)
    }
}

fn attachment(port: &config::Port, workers: usize) -> Result<Attachment> {
    Attachment::new(port, port.device.as_ref().context("it has no device")?, workers).examine()
}

fn takes_hugepages(setting: Hugepages, bytes: usize, has_pci: bool) -> Result<bool> {
    let takes = setting != Hugepages::Never && dpdk::hugepages_available(bytes);
    ensure!(
        takes || setting == Hugepages::Never || (setting == Hugepages::Auto && !has_pci),
        "there are not enough free hugepages, which a PCI port and `hugepages: true` need; reserve them with `sysctl vm.nr_hugepages={}` or more",
        bytes.div_ceil(2 << 20)
    );
    Ok(takes)
}
