//! An Ethernet device of DPDK, from its probe to its close.

use std::{
    ffi::{CStr, CString},
    marker::PhantomData,
    os::fd::RawFd,
    path::PathBuf,
    ptr,
};

use dpdk_sys as sys;

use super::{Eal, Error, Pool, alarms, check, log, xdp};
use crate::config::{Device, Driver};

#[derive(Clone, Debug)]
pub struct PortSettings {
    pub workers: usize,
    /// Of each kind, as far as the device has them.
    pub queues: u16,
    /// More receive queues than that, for a driver that would otherwise ignore some input.
    pub min_rx_queues: u16,
    /// Only the first transmit queue is sure to be served by the other end.
    pub sends_on_first: bool,
    pub descriptors: u16,
    /// `None` leaves the driver at its default. The pipeline enforces it in any case.
    pub mtu: Option<u16>,
}

impl PortSettings {
    pub const DESCRIPTORS: u16 = 1024;

    pub fn new(workers: usize, queues: u16) -> Self {
        Self { workers, queues, min_rx_queues: 1, sends_on_first: false, descriptors: Self::DESCRIPTORS, mtu: None }
    }
}

/// A device that DPDK knows. Once it is started, its queues keep it open.
pub struct Port<'eal> {
    pub(super) id: u16,
    pub(super) driver: Driver,
    /// Of a bond. They close after it.
    pub(super) members: Vec<Port<'eal>>,
    /// Its driver receives into this, and the frames are copied out. It goes with the port.
    pub(super) pages: Option<Pool<'eal>>,
    xdp_sockets: Vec<(RawFd, PathBuf)>,
    /// It is then unloaded when it closes, to be loaded again under the same name.
    is_ours: bool,
    eal: PhantomData<&'eal ()>,
}

impl Eal {
    /// Finds `device`, and loads it if the EAL has not done so.
    pub fn probe(&self, device: &Device) -> Result<Port<'_>, Error> {
        // A vdev that is a member has its arguments on the command line, and could not be loaded again.
        let member = |member: Device| self.load(&member, member.driver() == Driver::Pci);
        let is_named = |member: &Device| member.name().parse::<u16>().is_err();
        let members = device.members().filter(is_named).map(member).collect::<Result<_, _>>()?;
        let mut port = self.load(device, true)?;
        port.members = members;
        Ok(port)
    }

    fn load(&self, device: &Device, is_ours: bool) -> Result<Port<'_>, Error> {
        let [name, devargs] = [device.name(), &devargs(device)].map(|text| CString::new(text).unwrap_or_default());
        let mut id = 0;
        // SAFETY: the EAL is running, and both strings outlive the calls.
        unsafe {
            if device.driver() == Driver::Pci {
                sys::rte_timer_subsystem_init();
            }
            if sys::rte_eth_dev_get_port_by_name(name.as_ptr(), &mut id) != 0 {
                log::take_recent();
                check("load the device", sys::rte_dev_probe(devargs.as_ptr()))?;
                check("find the device's port", sys::rte_eth_dev_get_port_by_name(name.as_ptr(), &mut id))?;
            }
        }
        Ok(Port::new(self, id, device.driver(), is_ours))
    }
}

/// DPDK 23.11 renamed the key of a bond's members. Either works here, so that a file outlasts an upgrade.
fn devargs(device: &Device) -> String {
    let (old, new, text) = (",slave=", ",member=", device.to_string());
    match device.driver() {
        Driver::Bond if sys::SHIM_BOND_SAYS_MEMBER => text.replace(old, new),
        Driver::Bond => text.replace(new, old),
        _ => text,
    }
}

/// What a device has of each kind of queue, and what it can hash.
struct Limits {
    rx_queues: u16,
    tx_queues: u16,
    rss: u64,
}

impl<'eal> Port<'eal> {
    pub(super) fn new(_: &'eal Eal, id: u16, driver: Driver, is_ours: bool) -> Self {
        alarms::clear(id);
        Self { id, driver, members: Vec::new(), pages: None, xdp_sockets: Vec::new(), is_ours, eal: PhantomData }
    }

    /// For af_xdp, which takes no mbuf of more than a page, and never gives back those that it has at the end.
    pub fn receive_into_pages(&mut self, eal: &'eal Eal, count: u32) -> Result<(), Error> {
        Pool::of_pages(eal, count).map(|pages| self.pages = Some(pages))
    }

    fn info(&self) -> Result<sys::rte_eth_dev_info, Error> {
        let mut info = sys::rte_eth_dev_info::default();
        // SAFETY: `info` is valid for the call.
        check("read the device's limits", unsafe { sys::rte_eth_dev_info_get(self.id, &mut info) }).map(|_| info)
    }

    /// Narrows `wanted` to what it has. A bond does not know its members before it is configured.
    fn limit(&self, wanted: Limits) -> Result<Limits, Error> {
        let info = self.info()?;
        let (rx_queues, tx_queues) =
            (wanted.rx_queues.min(info.max_rx_queues), wanted.tx_queues.min(info.max_tx_queues));
        // SAFETY: every driver has a name, which lives as long as DPDK does.
        let (rx_queues, tx_queues) = match unsafe { CStr::from_ptr(info.driver_name) }.to_bytes() {
            // From DPDK 23.11 it claims two for every model, though most have one.
            b"net_e1000_em" => (1, 1),
            b"net_vmxnet3" => (1 << rx_queues.max(1).ilog2(), tx_queues),
            _ => (rx_queues, tx_queues),
        };
        let own = Limits { rx_queues, tx_queues, rss: wanted.rss & info.flow_type_rss_offloads };
        self.members.iter().try_fold(own, |limits, member| member.limit(limits))
    }

    /// Says how many receive and transmit queues it has to use.
    pub(super) fn start_queues(&mut self, pool: Pool<'eal>, settings: &PortSettings) -> Result<(u16, u16), Error> {
        let (rx_queues, rss) = (settings.queues.max(settings.min_rx_queues), sys::SHIM_RSS_FLOW | sys::SHIM_RSS_LABEL);
        let limits = self.limit(Limits { rx_queues, tx_queues: settings.queues, rss })?;
        self.configure(&limits, settings.mtu)?;
        let (id, mut rx_len, mut tx_len) = (self.id, settings.descriptors, settings.descriptors);
        // SAFETY: no queue of the port is in use yet, the pointers are valid for each call, and the
        // pool outlives the port.
        unsafe {
            check("size the queues", sys::rte_eth_dev_adjust_nb_rx_tx_desc(id, &mut rx_len, &mut tx_len))?;
            let socket = sys::rte_eth_dev_socket_id(id) as u32;
            for queue in 0..limits.rx_queues {
                let others = self.pages.map(|_| xdp::sockets());
                let status = sys::rte_eth_rx_queue_setup(
                    id,
                    queue,
                    rx_len,
                    socket,
                    ptr::null(),
                    self.pages.unwrap_or(pool).as_ptr(),
                );
                self.xdp_sockets.extend(
                    others
                        .into_iter()
                        .flat_map(|others| xdp::sockets().into_iter().filter(move |it| !others.contains(it))),
                );
                check("set up a receive queue", status)?;
            }
            for queue in 0..limits.tx_queues {
                check("set up a transmit queue", sys::rte_eth_tx_queue_setup(id, queue, tx_len, socket, ptr::null()))?;
            }
            check("start the device", sys::rte_eth_dev_start(id))?;
            let tx_queues = if settings.sends_on_first { 1 } else { limits.tx_queues.max(1) };
            Ok((limits.rx_queues, tx_queues))
        }
    }

    fn configure(&self, limits: &Limits, mtu: Option<u16>) -> Result<(), Error> {
        let (info, mut conf) = (self.info()?, sys::rte_eth_conf::default());
        conf.rxmode.mtu = mtu.unwrap_or(0).into();
        let rss = if limits.rx_queues > 1 { limits.rss } else { 0 };
        let mut configure = |rss| {
            conf.rxmode.mq_mode = if rss == 0 { sys::RTE_ETH_MQ_RX_NONE } else { sys::RTE_ETH_MQ_RX_RSS };
            conf.rx_adv_conf.rss_conf.rss_hf = rss;
            // SAFETY: the port is not started, and the pointers are valid for each call.
            check("configure the device", unsafe {
                sys::shim_ask_for_alarms(&info, &mut conf);
                sys::rte_eth_dev_configure(self.id, limits.rx_queues, limits.tx_queues, &conf)
            })
        };
        // The flow label spreads one tunnel over the queues, but a device may offer it and then not take it with the rest.
        let without_label = rss & !sys::SHIM_RSS_LABEL;
        configure(rss).or_else(|error| if without_label == rss { Err(error) } else { configure(without_label) })?;
        // SAFETY: the port is configured. Some drivers, such as ena and mlx5, take the MTU only from here.
        let status = mtu.map(|mtu| unsafe { sys::rte_eth_dev_set_mtu(self.id, mtu) });
        check("set the MTU", status.filter(|status| *status != -libc::ENOTSUP).unwrap_or(0)).map(drop)
    }
}

impl Drop for Port<'_> {
    fn drop(&mut self) {
        // SAFETY: its queues are gone, so nobody polls it. A device outlives its port, until it is removed. No
        // mbuf of `pages` has left the driver for longer than a poll.
        unsafe {
            let info = self.is_ours.then(|| self.info());
            sys::rte_eth_dev_stop(self.id);
            if let Some(info) = info {
                sys::rte_eth_dev_close(self.id);
                _ = info.map(|info| sys::rte_dev_remove(info.device));
            }
            if let Some(pages) = self.pages {
                xdp::close_leftovers(&self.xdp_sockets);
                sys::rte_mempool_free(pages.as_ptr());
            }
        }
    }
}
