//! Ports: devices and their sub-interfaces.

use std::sync::Arc;

use super::{Action, GroupId};
use crate::{
    config::{Circuit, PortId, TableId},
    support::tally::TallyId,
    wire::ethernet::Mac,
};

/// The sub-interface for each VLAN. Other VLANs have the device itself.
pub type Vlans = [PortId; 4096];

#[derive(Clone)]
pub struct Port {
    pub mac: Mac,
    /// It exists, and is not shut.
    pub is_open: bool,
    pub table: TableId,
    pub outside: bool,
    pub circuit: Option<Circuit>,
    pub keeps_tag: bool,
    /// Of a device that has sub-interfaces.
    pub vlans: Option<Arc<Vlans>>,
    /// The way to a neighbour that is not in `neighbors`.
    pub link: GroupId,
    /// For each `Family`, the root of a trie of the neighbours whose MAC address is known.
    pub neighbors: [Action; 2],
    pub rx_id: TallyId,
    pub tx_id: TallyId,
}

impl Port {
    /// Whether all its frames are routed in its own table, unguarded.
    #[inline(always)]
    pub fn is_plain(&self) -> bool {
        self.is_open && self.vlans.is_none() && self.circuit.is_none() && !self.outside
    }

    /// The sub-interface of `device`, which is this port, for a VLAN.
    #[inline(always)]
    pub fn sub_interface(&self, device: PortId, vlan: u16) -> Option<PortId> {
        self.vlans.as_ref()?.get(usize::from(vlan)).copied().filter(|port| *port != device)
    }
}
