//! From the configuration to a running EAL, pools and ports.

mod attachment;
mod pci;

use anyhow::{Context, Result, bail, ensure};
use nix::{
    sched::{CpuSet, sched_getaffinity},
    unistd::Pid,
};

use self::attachment::Attachment;
use crate::{
    config::{self, Config, Device, Hugepages, PortId, limits},
    pipeline::BURST,
    ports::dpdk::{self, Eal, Pool, Port},
    wire::ethernet::Mac,
};

/// What the EAL and the drivers take beside the mbufs.
const EAL_MEMORY: usize = 32 << 20;
/// Two VLAN tags and an Ethernet header.
const FRAMING: usize = 22;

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

/// The started ports of a node.
pub struct Devices<'a> {
    pub ports: Vec<Port<'a>>,
    pub macs: Vec<Mac>,
    pub pool: &'a Pool<'a>,
    attachments: &'a [Attachment],
}

impl Devices<'_> {
    pub fn link_up(&self, port: PortId) -> bool {
        // af_packet never says that a link is down.
        let interface = self.attachments[usize::from(port)].interface.as_ref();
        interface.map_or_else(|| self.ports[usize::from(port)].link_up(), |interface| interface.has_carrier())
    }

    pub fn missed(&self) -> Vec<u64> {
        self.ports.iter().map(Port::missed).collect()
    }
}

/// All that is decided before DPDK starts.
pub struct Plan {
    /// The CPU of each worker.
    pub cores: Vec<usize>,
    pub eal_arguments: Vec<String>,
    attachments: Vec<Attachment>,
    mbufs: u32,
    frame_room: usize,
}

impl Plan {
    /// `extra` are the user's own EAL arguments.
    pub fn new(config: &Config, extra: &[String]) -> Result<Self> {
        let allowed = allowed_cpus()?;
        let cores: Vec<usize> = match &config.dpdk.cores {
            Some(cores) => cores.iter().map(|core| usize::from(*core)).collect(),
            None => allowed.last().copied().into_iter().collect(),
        };
        ensure!(config.devices().len() <= dpdk::MAX_PORTS, "this DPDK takes {} ports at most", dpdk::MAX_PORTS);

        let mut plan = Self { cores, eal_arguments: Vec::new(), attachments: Vec::new(), mbufs: 0, frame_room: 0 };
        for port in config.devices() {
            let attachment =
                Attachment::new(port, plan.cores.len(), config.devices().len()).with_context(|| failure(port))?;
            plan.frame_room = plan.frame_room.max(attachment.frame_room);
            plan.attachments.push(attachment);
        }
        let workers = plan.cores.len();
        let in_queues = config.devices().len() * (2 * usize::from(Port::DESCRIPTORS) + 2 * BURST);
        let held: usize = plan.attachments.iter().map(|attachment| attachment.held).sum();
        plan.mbufs = match config.dpdk.mbufs {
            Some(mbufs) => mbufs,
            None => u32::try_from(held + workers * in_queues + (workers + 1) * Pool::CACHED)?,
        };
        ensure!(plan.mbufs as usize >= held + BURST, "`dpdk.mbufs` is too low; write at least {}", held + BURST);

        let given =
            |options: &[&str]| extra.iter().any(|argument| options.iter().any(|option| argument.starts_with(option)));
        if !given(&["-l", "-c", "--lcores"]) {
            let spare: Vec<_> = allowed.iter().copied().filter(|cpu| !plan.cores.contains(cpu)).collect();
            plan.eal_arguments.extend(lcore_arguments(if spare.is_empty() { &allowed } else { &spare }));
        }
        let hugepages = if given(&["--no-huge"]) { Hugepages::Never } else { config.dpdk.hugepages };
        plan.choose_memory(hugepages)?;
        let pci: Vec<_> = plan.attachments.iter().filter(|attachment| attachment.pci).collect();
        if pci.is_empty() {
            plan.eal_arguments.push("--no-pci".into());
        }
        plan.eal_arguments.extend(pci.iter().flat_map(|attachment| ["-a".into(), attachment.devargs.clone()]));
        plan.eal_arguments.push("--log-level=*:warning".into());
        plan.eal_arguments.extend_from_slice(extra);
        Ok(plan)
    }

    fn choose_memory(&mut self, hugepages: Hugepages) -> Result<()> {
        let pool_bytes = Pool::footprint(self.mbufs as usize, self.frame_room);
        if hugepages != Hugepages::Never && dpdk::hugepages_available(EAL_MEMORY + pool_bytes) {
            // Nothing is left in a file system, so a restart after a crash needs no clean-up.
            self.eal_arguments.push("--in-memory".into());
        } else if hugepages == Hugepages::Always
            || (hugepages == Hugepages::Auto && self.attachments.iter().any(|attachment| attachment.pci))
        {
            let pages = (EAL_MEMORY + pool_bytes).div_ceil(2 << 20);
            bail!(
                "there are not enough free hugepages, which a PCI port and `hugepages: true` need; reserve them with `sysctl vm.nr_hugepages={pages}` or more"
            );
        } else {
            self.eal_arguments.extend(small_page_arguments(pool_bytes));
        }
        Ok(())
    }

    /// Loads the devices, and runs `forward` on them. Returns what that gives, and the number of
    /// mbufs that did not come back.
    pub fn with_ports<T>(
        &self,
        eal: &Eal,
        config: Config,
        forward: impl FnOnce(Config, &Devices<'_>) -> Result<T>,
    ) -> Result<(T, u32)> {
        let described = || config.devices().iter().zip(&self.attachments);
        // In the order of the file, as testpmd would: some drivers number their MAC addresses as they load.
        let mut probed = Vec::new();
        let mut in_order: Vec<_> = described().enumerate().collect();
        in_order.sort_by_key(|(_, (port, _))| port.position);
        for (id, (port, how)) in in_order {
            probed.push((id, eal.probe(&how.name, &how.devargs).with_context(|| failure(port))?));
        }
        probed.sort_by_key(|(id, _)| *id);
        let probed: Vec<_> = probed.into_iter().map(|(_, device)| device).collect();
        let socket = probed.iter().zip(&self.attachments).find_map(|(device, how)| device.socket().filter(|_| how.pci));
        let pool = Pool::new(eal, self.mbufs, self.frame_room, socket)?;

        let (mut ports, mut macs) = (Vec::new(), Vec::new());
        for (device, (port, how)) in probed.into_iter().zip(described()) {
            let started = device.start(&pool, &how.settings).with_context(|| failure(port))?;
            let own = started.mac().with_context(|| failure(port))?;
            let promiscuous = port.mac.is_some_and(|mac| mac != own) || config.is_promiscuous(ports.len() as PortId);
            match &how.interface {
                Some(interface) => interface.listen(promiscuous).with_context(|| failure(port))?,
                // A virtual device that has no such switch has no filter either.
                None if started.listen(promiscuous).with_context(|| failure(port))? || !how.pci => {}
                None => log::warn!(
                    "port `{}` may miss Neighbour Discovery; for a VF, run `ip link set PF vf N trust on`",
                    port.name
                ),
            }
            macs.push(port.mac.unwrap_or(own));
            ports.push(started);
        }
        let result = forward(config, &Devices { ports, macs, pool: &pool, attachments: &self.attachments })?;
        Ok((result, pool.in_use()))
    }
}

fn failure(port: &config::Port) -> String {
    format!("port `{}` ({}) did not come up", port.name, port.device.as_ref().map_or("no device", Device::name))
}
