//! What a started DPDK port can be asked.

use anyhow::Result;
use dpdk_sys as sys;

use super::{
    alarms::{self, Alarm},
    check,
    port::Port,
};
use crate::{
    config::Driver,
    fib::Facts,
    ports::device::{Device, Fault, Losses},
    wire::ethernet::Mac,
};

impl Device for Port<'_> {
    fn facts(&self) -> Option<Facts> {
        let mut address = sys::rte_ether_addr::default();
        // SAFETY: `address` is valid for the call.
        let status = unsafe { sys::rte_eth_macaddr_get(self.id, &mut address) };
        (status == 0).then_some(Facts { mac: Mac { octets: address.addr_bytes }, mtu: None })
    }

    fn has_link(&self) -> bool {
        // SAFETY: the port is open.
        unsafe { sys::shim_link_up(self.id) }
    }

    fn losses(&self) -> Option<Losses> {
        let mut stats = sys::rte_eth_stats::default();
        // SAFETY: `stats` is valid for the call.
        let status = unsafe { sys::rte_eth_stats_get(self.id, &mut stats) };
        (status == 0).then_some(Losses { missed: stats.imissed + stats.ierrors, no_buffer: stats.rx_nombuf })
    }

    /// A bond goes on without a member that was removed, but one that was reset comes back only with a new start.
    fn fault(&self) -> Option<Fault> {
        // SAFETY: the port is open.
        let removed = (unsafe { sys::rte_eth_dev_is_removed(self.id) } != 0).then_some(Fault::Removed);
        let of_members = || self.members.iter().filter_map(Self::fault).find(|fault| *fault == Fault::Reset);
        removed
            .or(alarms::of(self.id).map(|alarm| match alarm {
                Alarm::Reset => Fault::Reset,
                Alarm::Removed => Fault::Removed,
            }))
            .or_else(of_members)
    }

    fn listen(&self, promiscuous: bool) -> Result<bool> {
        // SAFETY: the port is open.
        unsafe {
            if !promiscuous && sys::rte_eth_allmulticast_enable(self.id) == 0 {
                sys::rte_eth_promiscuous_disable(self.id);
                return Ok(true);
            }
            Ok(sys::rte_eth_promiscuous_enable(self.id) == 0)
        }
    }

    fn is_hardware(&self) -> bool {
        self.driver == Driver::Pci || self.members.iter().any(Self::is_hardware)
    }

    fn set_mac(&self, mac: Mac) -> Result<()> {
        let mut address = sys::rte_ether_addr { addr_bytes: mac.octets };
        // SAFETY: the port is open, and DPDK copies the address.
        check("set the MAC address", unsafe { sys::rte_eth_dev_default_mac_addr_set(self.id, &mut address) })?;
        Ok(())
    }

    fn set_groups(&self, groups: &[Mac]) -> Result<()> {
        self.members.iter().try_for_each(|member| member.set_groups(groups))?;
        let mut list = Vec::from_iter(groups.iter().map(|group| sys::rte_ether_addr { addr_bytes: group.octets }));
        // SAFETY: the port is open, and DPDK copies the list.
        let status = unsafe { sys::rte_eth_dev_set_mc_addr_list(self.id, list.as_mut_ptr(), list.len() as u32) };
        // A driver without a list is no VF's.
        check("join the multicast groups", if status == -libc::ENOTSUP { 0 } else { status })?;
        Ok(())
    }

    fn set_link(&self, up: bool) {
        // SAFETY: the port is open.
        unsafe { if up { sys::rte_eth_dev_set_link_up(self.id) } else { sys::rte_eth_dev_set_link_down(self.id) } };
    }
}
