//! An Ethernet device, from its probe to its close.

use std::{
    ffi::{CStr, CString},
    marker::PhantomData,
    ptr,
    sync::{Arc, Mutex},
};

use dpdk_sys as sys;

use super::{Eal, Error, Pool, RxQueue, TxQueue, check};
use crate::wire::ethernet::Mac;

pub struct PortSettings {
    pub workers: usize,
    /// More receive queues than workers, for a driver that would otherwise ignore some input.
    pub min_rx_queues: u16,
    /// `None` for a driver that has no MTU worth setting. The pipeline enforces it in any case.
    pub mtu: Option<u16>,
}

/// A device that DPDK knows, and that is not started.
pub struct Probed<'eal>(Port<'eal>);

impl Eal {
    /// Finds the device `name`, and loads it from `devargs` if the EAL has not done so.
    pub fn probe(&self, name: &str, devargs: &str) -> Result<Probed<'_>, Error> {
        let [name, devargs] = [name, devargs].map(|text| CString::new(text).unwrap_or_default());
        let mut id = 0;
        // SAFETY: the EAL is running, and both strings outlive the calls.
        unsafe {
            if sys::rte_eth_dev_get_port_by_name(name.as_ptr(), &mut id) != 0 {
                super::eal::take_log();
                check("load the device", sys::rte_dev_probe(devargs.as_ptr()))?;
                check("find the device's port", sys::rte_eth_dev_get_port_by_name(name.as_ptr(), &mut id))?;
            }
        }
        let mut device = Probed::new(self, id);
        device.0.is_loaded = true;
        Ok(device)
    }
}

impl<'eal> Probed<'eal> {
    pub(super) fn new(_: &'eal Eal, id: u16) -> Self {
        Self(Port { id, is_loaded: false, queues: Mutex::new(None), eal: PhantomData })
    }

    /// The NUMA node, if the device is on one.
    pub fn socket(&self) -> Option<u32> {
        // SAFETY: takes any port id.
        unsafe { sys::rte_eth_dev_socket_id(self.0.id) }.try_into().ok()
    }

    pub fn start(self, pool: Pool<'eal>, settings: &PortSettings) -> Result<Port<'eal>, Error> {
        let (id, mut port, mut info) = (self.0.id, self.0, sys::rte_eth_dev_info::default());
        // SAFETY: `info` is valid for the call.
        check("read the device's limits", unsafe { sys::rte_eth_dev_info_get(id, &mut info) })?;

        let workers = u16::try_from(settings.workers).unwrap_or(u16::MAX);
        // SAFETY: every driver has a name, which lives as long as DPDK does.
        let driver = unsafe { CStr::from_ptr(info.driver_name) };
        let (rx_queues, tx_queues) =
            (workers.max(settings.min_rx_queues).min(info.max_rx_queues), workers.min(info.max_tx_queues));
        let (rx_queues, tx_queues) = match driver.to_bytes() {
            // From DPDK 23.11 it claims two for every model, though most have one.
            b"net_e1000_em" => (1, 1),
            b"net_vmxnet3" => (1 << rx_queues.max(1).ilog2(), tx_queues),
            _ => (rx_queues, tx_queues),
        };
        let mut conf = sys::rte_eth_conf::default();
        conf.rxmode.mtu = settings.mtu.unwrap_or(0).into();
        let rss = info.flow_type_rss_offloads & sys::SHIM_RSS_FLOW;
        if rx_queues > 1 && rss != 0 {
            conf.rxmode.mq_mode = sys::RTE_ETH_MQ_RX_RSS;
            conf.rx_adv_conf.rss_conf.rss_hf = rss;
        }

        let (mut rx_len, mut tx_len) = (Port::DESCRIPTORS, Port::DESCRIPTORS);
        // SAFETY: no queue of the port is in use yet, the pointers are valid for each call, and the
        // pool outlives the port.
        unsafe {
            check("configure the device", sys::rte_eth_dev_configure(id, rx_queues, tx_queues, &conf))?;
            // Some drivers, such as ena and mlx5, take it from here and not from `conf`.
            if let Some(status) =
                settings.mtu.map(|mtu| sys::rte_eth_dev_set_mtu(id, mtu)).filter(|status| *status != -libc::ENOTSUP)
            {
                check("set the MTU", status)?;
            }
            check("size the queues", sys::rte_eth_dev_adjust_nb_rx_tx_desc(id, &mut rx_len, &mut tx_len))?;
            let socket = sys::rte_eth_dev_socket_id(id) as u32;
            for queue in 0..rx_queues {
                let status = sys::rte_eth_rx_queue_setup(id, queue, rx_len, socket, ptr::null(), pool.as_ptr());
                check("set up a receive queue", status)?;
            }
            for queue in 0..tx_queues {
                check("set up a transmit queue", sys::rte_eth_tx_queue_setup(id, queue, tx_len, socket, ptr::null()))?;
            }
            check("start the device", sys::rte_eth_dev_start(id))?;
        }
        port.queues = Mutex::new(Some((rx_queues, tx_queues.max(1))));
        Ok(port)
    }
}

/// A started device. Its queues keep it open.
pub struct Port<'eal> {
    id: u16,
    /// By `probe`, and so it is unloaded when it closes, to be loaded again under the same name.
    is_loaded: bool,
    /// How many receive and transmit queues there are, until they are taken.
    queues: Mutex<Option<(u16, u16)>>,
    eal: PhantomData<&'eal ()>,
}

impl<'eal> Port<'eal> {
    pub const DESCRIPTORS: u16 = 1024;

    /// Every receive queue, and a transmit queue for each worker. They are given out once.
    pub fn take_queues(self: &Arc<Self>, workers: usize) -> Option<(Vec<RxQueue<'eal>>, Vec<TxQueue<'eal>>)> {
        let (rx_queues, tx_queues) = self.queues.lock().ok()?.take()?;
        let shared = usize::from(tx_queues) < workers;
        let locks: Vec<_> = (0..tx_queues).map(|_| shared.then(Arc::default)).collect();
        // SAFETY: the queues were set up, each receive queue is made once, and transmit queues with
        // the same number have the same lock.
        unsafe {
            let tx =
                (0..tx_queues).zip(locks).cycle().take(workers).map(|(queue, lock)| TxQueue::new(self, queue, lock));
            Some(((0..rx_queues).map(|queue| RxQueue::new(self, queue)).collect(), tx.collect()))
        }
    }

    pub(super) fn id(&self) -> u16 {
        self.id
    }

    pub fn mac(&self) -> Result<Mac, Error> {
        let mut address = sys::rte_ether_addr::default();
        // SAFETY: `address` is valid for the call.
        check("read the MAC address", unsafe { sys::rte_eth_macaddr_get(self.id, &mut address) })?;
        Ok(Mac { octets: address.addr_bytes })
    }

    /// Receives every multicast frame, which Neighbour Discovery needs, or every frame. Says
    /// whether the driver can.
    pub fn listen(&self, promiscuous: bool) -> Result<bool, Error> {
        // SAFETY: the port is open.
        if !promiscuous && unsafe { sys::rte_eth_allmulticast_enable(self.id) } == 0 {
            // SAFETY: as above.
            unsafe { sys::rte_eth_promiscuous_disable(self.id) };
            return Ok(true);
        }
        // SAFETY: as above.
        match unsafe { sys::rte_eth_promiscuous_enable(self.id) } {
            status if status == -libc::ENOTSUP => Ok(false),
            status => check("turn on promiscuous mode", status).map(|_| true),
        }
    }

    /// Not every driver can.
    pub fn set_link(&self, up: bool) {
        // SAFETY: the port is open.
        unsafe { if up { sys::rte_eth_dev_set_link_up(self.id) } else { sys::rte_eth_dev_set_link_down(self.id) } };
    }

    pub fn link_up(&self) -> bool {
        // SAFETY: the port is open.
        unsafe { sys::shim_link_up(self.id) }
    }

    /// Frames that the device lost before a worker saw them: for lack of descriptors or mbufs, or damaged.
    pub fn missed(&self) -> u64 {
        let mut stats = sys::rte_eth_stats::default();
        // SAFETY: `stats` is valid for the call. A failure leaves it at 0.
        unsafe { sys::rte_eth_stats_get(self.id, &mut stats) };
        stats.imissed + stats.ierrors
    }
}

impl Drop for Port<'_> {
    fn drop(&mut self) {
        let mut info = sys::rte_eth_dev_info::default();
        // SAFETY: its queues are gone, so nobody polls it. A device outlives its port, until it is removed.
        unsafe {
            let is_known = sys::rte_eth_dev_info_get(self.id, &mut info) == 0;
            sys::rte_eth_dev_stop(self.id);
            sys::rte_eth_dev_close(self.id);
            if is_known && self.is_loaded {
                sys::rte_dev_remove(info.device);
            }
        }
    }
}
