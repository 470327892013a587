//! Which frames a device is to let in.

use anyhow::{Context, Result};

use crate::{
    config::{Config, PortId},
    ports::device::Device,
    wire::{ethernet::Mac, isis, neighbor},
};

/// All routers and the designated ones, of both versions.
const OSPF_GROUPS: [Mac; 4] = [
    Mac { octets: [1, 0, 0x5e, 0, 0, 5] },
    Mac { octets: [1, 0, 0x5e, 0, 0, 6] },
    Mac { octets: [0x33, 0x33, 0, 0, 0, 5] },
    Mac { octets: [0x33, 0x33, 0, 0, 0, 6] },
];

#[derive(Clone, PartialEq)]
pub struct Filter {
    mac: Mac,
    /// It has a circuit.
    takes_all: bool,
    /// Of a NIC. A VF that is not trusted says that it takes every group, and takes only these.
    groups: Vec<Mac>,
}

impl Filter {
    /// For the port `id`, whose `device` came with the address `own`.
    pub fn of(config: &Config, id: PortId, own: Mac, device: &dyn Device) -> Self {
        let (mac, mut groups) = (config.ports[id.into()].mac.unwrap_or(own), Vec::new());
        if device.is_hardware() {
            let ports =
                || config.ports.with_ids().map(|(port, _)| port as PortId).filter(|port| config.device_of(*port) == id);
            groups.extend(
                ports().flat_map(|port| config.groups(port, mac)).chain([neighbor::ALL_NODES]).map(neighbor::group_mac),
            );
            if ports().any(|port| config.ports[port.into()].tap.is_some()) {
                groups.extend(isis::GROUPS.into_iter().chain(OSPF_GROUPS));
            }
            groups.sort_unstable();
            groups.dedup();
        }
        Self { mac, takes_all: config.is_promiscuous(id), groups }
    }

    /// `before` is what the device has now, if it has been told anything.
    pub fn set(&self, before: Option<&Self>, own: Mac, device: &dyn Device, name: &str) -> Result<()> {
        let mut doubts = Vec::new();
        if device.is_hardware() {
            if self.mac != before.map_or(own, |before| before.mac) {
                doubts.extend(device.set_mac(self.mac).err());
            }
            if before.is_none_or(|before| before.groups != self.groups) {
                doubts.extend(device.set_groups(&self.groups).err());
            }
        }
        let has_mac =
            self.mac == own || (device.is_hardware() && device.facts().is_some_and(|facts| facts.mac == self.mac));
        let can_listen = device.listen(self.takes_all || !has_mac).context("cannot set its filter")?;
        // A virtual device that has no such switch has no filter either.
        doubts.extend(
            (!can_listen && device.is_hardware()).then(|| anyhow::anyhow!("it takes no frames for other addresses")),
        );
        for doubt in doubts {
            log::warn!("port `{name}` may miss frames ({doubt}); for a VF, run `ip link set PF vf N trust on`");
        }
        Ok(())
    }
}
