//! From an IP packet to a frame.

use super::{Drop, Exit, Io, Packet, Pass, Reject, flow};
use crate::{
    tables::{Action, Adjacency, choose},
    wire::{
        View,
        ethernet::{self, EthernetHeader},
    },
};

impl<I: Io> Pass<'_, I> {
    /// Sends on, as a lookup said, a packet whose hop at this node is already paid for.
    pub(super) fn forward(&mut self, packet: &mut Packet<I::Buffer>, action: Action) -> Exit {
        Reject::if_dead_end(action)?;
        let exits = self.adjacencies.towards(action, || packet.destination().ok());
        match choose(exits, || flow::of(&self.tables.flow_keys, packet.bytes())) {
            Some(adjacency) => self.transmit(packet, adjacency),
            None => self.process_again(packet, action),
        }
    }

    pub(super) fn transmit(&mut self, packet: &mut Packet<I::Buffer>, adjacency: &Adjacency) -> Exit {
        if packet.len() > adjacency.mtu.into() {
            return Err(Reject::too_big(adjacency.mtu.into()));
        }
        if !adjacency.resolved {
            return Err(Drop::NoNeighbor.into());
        }
        packet.commit()?;
        Ok(Some(adjacency.write(packet.prepend(EthernetHeader::LEN)?, ethernet::IPV6).ok_or(Drop::NoBuffer)?))
    }
}
