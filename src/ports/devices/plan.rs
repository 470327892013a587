//! What is decided before DPDK starts: CPUs, memory and the size of the buffers.

use anyhow::{Context, Result, bail, ensure};
use nix::{
    sched::{CpuSet, sched_getaffinity},
    unistd::Pid,
};

use super::{
    Wanted,
    attachment::{Attachment, ring_frame},
    failure,
};
use crate::{
    config::{self, Config, Device, Hugepages, PortId, limits},
    pipeline::BURST,
    ports::dpdk::{self, Pool, Port},
};

/// It costs no more memory than 1500 does on a Linux interface, and leaves room for tunnel headers.
const DEFAULT_MAX_MTU: u16 = 1900;
/// Without hugepages, all memory is set aside at the start. This much at most is for devices that
/// come later, and is only addresses until then.
const LATER_MEMORY: usize = 512 << 20;
/// What the EAL and the drivers take beside the mbufs.
const EAL_MEMORY: usize = 32 << 20;
/// Two VLAN tags and an Ethernet header.
pub const FRAMING: usize = 22;

/// The room in an mbuf for frames of up to `mtu`, even with the longest tunnel headers on them.
pub fn frame_room(mtu: usize) -> usize {
    limits::packet_room(mtu) + 2 * FRAMING
}

pub fn allowed_cpus() -> Result<Vec<usize>> {
    let set = sched_getaffinity(Pid::from_raw(0)).context("cannot read the allowed CPUs")?;
    Ok((0..CpuSet::count()).filter(|cpu| set.is_set(*cpu) == Ok(true)).collect())
}

/// The EAL's arguments for a control thread on `cpus`.
pub fn lcore_arguments(cpus: &[usize]) -> [String; 2] {
    let cpus: Vec<_> = cpus.iter().map(usize::to_string).collect();
    ["--lcores".into(), format!("0@({})", cpus.join(","))]
}

/// The same for a pool of `pool_bytes` in ordinary memory. They need no root, and share nothing.
pub fn small_page_arguments(pool_bytes: usize) -> [String; 4] {
    ["--no-huge".into(), "--no-shconf".into(), "-m".into(), ((EAL_MEMORY + pool_bytes) >> 20).to_string()]
}

/// The mbufs for the queues of so many devices, and for the frames that they keep for ever.
pub fn mbufs(workers: usize, devices: usize, held: usize) -> Result<u32> {
    let in_queues = devices * (2 * usize::from(Port::DESCRIPTORS) + 2 * BURST);
    Ok(u32::try_from(held + workers * in_queues + (workers + 1) * Pool::CACHED)?)
}

pub struct Plan {
    /// The CPU of each worker.
    pub cores: Vec<usize>,
    pub eal_arguments: Vec<String>,
    pub(super) mbufs: u32,
    pub(super) frame_room: usize,
    max_mtu: u16,
    has_hugepages: bool,
}

impl Plan {
    /// With the devices to start. `extra` are the user's own EAL arguments.
    pub fn new(config: &Config, extra: &[String]) -> Result<(Self, Wanted)> {
        let allowed = allowed_cpus()?;
        let cores: Vec<usize> = match &config.dpdk.cores {
            Some(cores) => cores.iter().map(|core| usize::from(*core)).collect(),
            None => allowed.last().copied().into_iter().collect(),
        };
        let (workers, devices) = (cores.len(), config.devices().count());
        ensure!(devices <= dpdk::MAX_PORTS, "this DPDK takes {} ports at most", dpdk::MAX_PORTS);
        let attach =
            |(id, port): (PortId, _)| Ok((id, Attachment::new(port, workers, devices).with_context(|| failure(port))?));
        let wanted: Wanted = config.devices().map(attach).collect::<Result<_>>()?;
        let attachments = || wanted.iter().map(|(_, attachment)| attachment);

        let max_mtu =
            config.ports.iter().map(|port| port.mtu).fold(config.dpdk.max_mtu.unwrap_or(DEFAULT_MAX_MTU), u16::max);
        let for_interfaces = if attachments().any(|it| it.interface.is_some()) { ring_frame(max_mtu) } else { 0 };
        let frame_room =
            attachments().map(|it| it.frame_room).fold(frame_room(max_mtu.into()).max(for_interfaces), usize::max);
        let held: usize = attachments().map(|attachment| attachment.held).sum();
        let mbufs = config.dpdk.mbufs.map_or_else(|| mbufs(workers, devices, held), Ok)?;
        let mut plan = Self { cores, eal_arguments: Vec::new(), mbufs, frame_room, max_mtu, has_hugepages: false };
        ensure!(plan.mbufs as usize >= held + BURST, "`dpdk.mbufs` is too low; write at least {}", held + BURST);

        let given =
            |options: &[&str]| extra.iter().any(|argument| options.iter().any(|option| argument.starts_with(option)));
        if !given(&["-l", "-c", "--lcores"]) {
            let spare: Vec<_> = allowed.iter().copied().filter(|cpu| !plan.cores.contains(cpu)).collect();
            plan.eal_arguments.extend(lcore_arguments(if spare.is_empty() { &allowed } else { &spare }));
        }
        let hugepages = if given(&["--no-huge"]) { Hugepages::Never } else { config.dpdk.hugepages };
        let mut pci: Vec<_> = attachments().filter(|it| it.is_pci()).map(|it| it.devargs.as_str()).collect();
        plan.choose_memory(hugepages, !pci.is_empty())?;
        if pci.is_empty() && plan.has_hugepages && !given(&["-a", "--allow", "-b", "--block", "--no-pci"]) {
            // No NIC has this address. It keeps the bus open for later, and every other device out.
            pci.push("0000:00:00.0");
        } else if pci.is_empty() {
            plan.eal_arguments.push("--no-pci".into());
        }
        plan.eal_arguments.extend(pci.into_iter().flat_map(|devargs| ["-a".into(), devargs.into()]));
        plan.eal_arguments.push("--log-level=*:warning".into());
        plan.eal_arguments.extend_from_slice(extra);
        Ok((plan, wanted))
    }

    /// For a port that comes or changes later, among so many `devices`.
    pub(super) fn admit(&self, port: &config::Port, devices: usize) -> Result<Attachment> {
        let Self { max_mtu, has_hugepages, .. } = *self;
        ensure!(
            port.mtu <= max_mtu,
            "an MTU of {0} is beyond the buffers, which were made for {max_mtu}; write `dpdk: {{max_mtu: {0}}}` and restart",
            port.mtu
        );
        ensure!(
            has_hugepages || !matches!(port.device, Some(Device::Pci(_))),
            "a PCI port needs hugepages, and the node started without; reserve some, write `dpdk: {{hugepages: true}}` and restart"
        );
        let attachment = Attachment::new(port, self.cores.len(), devices)?;
        ensure!(
            attachment.frame_room <= self.frame_room,
            "its frames are beyond the buffers; put it into the file, and restart"
        );
        Ok(attachment)
    }

    fn choose_memory(&mut self, hugepages: Hugepages, has_pci: bool) -> Result<()> {
        let pool_bytes = Pool::footprint(self.mbufs as usize, self.frame_room);
        if hugepages != Hugepages::Never && dpdk::hugepages_available(EAL_MEMORY + pool_bytes) {
            // Nothing is left in a file system, so a restart after a crash needs no clean-up.
            self.eal_arguments.push("--in-memory".into());
            self.has_hugepages = true;
        } else if hugepages == Hugepages::Always || (hugepages == Hugepages::Auto && has_pci) {
            let pages = (EAL_MEMORY + pool_bytes).div_ceil(2 << 20);
            bail!(
                "there are not enough free hugepages, which a PCI port and `hugepages: true` need; reserve them with `sysctl vm.nr_hugepages={pages}` or more"
            );
        } else {
            let one_more = Pool::footprint(mbufs(self.cores.len(), 1, 0)? as usize, self.frame_room);
            self.eal_arguments.extend(small_page_arguments(pool_bytes + LATER_MEMORY.min(dpdk::MAX_PORTS * one_more)));
        }
        Ok(())
    }
}
