//! The multicast groups that a port listens to.

use std::net::{IpAddr, Ipv6Addr};

use super::{Config, DEFAULT_TABLE, PortId};
use crate::wire::{ethernet::Mac, neighbor, router};

/// Of the SIDs in one subnet. A switch has room for only so many groups.
const SIDS: usize = 256;

impl Config {
    /// Those of a routed port with the address `mac`, but for that of all nodes, which is never reported.
    pub fn groups(&self, id: PortId, mac: Mac) -> Vec<Ipv6Addr> {
        let port = &self.ports[id.into()];
        let mut own = Vec::from_iter(port.addresses.iter().map(|subnet| subnet.addr()));
        own.push(neighbor::link_local(mac).into());
        for subnet in port.addresses.iter().filter(|_| port.table == DEFAULT_TABLE) {
            own.extend(Some(IpAddr::V6(self.node.address)).filter(|address| subnet.contains(address)));
            own.extend(self.index.sids.within(*subnet).take(SIDS).map(|sid| sid.addr()));
        }
        let solicited = own.into_iter().filter_map(|address| match address {
            IpAddr::V4(_) => None,
            IpAddr::V6(address) => Some(neighbor::solicited_node(address)),
        });
        let mut groups = Vec::from_iter(solicited.chain(port.advertising.is_some().then_some(router::ALL_ROUTERS)));
        groups.sort_unstable();
        groups.dedup();
        groups
    }
}
