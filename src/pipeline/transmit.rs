//! From an IP packet to a frame.

use super::{Drop, Exit, Io, Origin, Packet, Pass, Reject, flow};
use crate::{
    fib::{Action, Adjacency, Reach, choose},
    wire::{View, ethernet::EthernetHeader, ip::Ip},
};

impl<I: Io> Pass<'_, I> {
    /// Sends on, as a lookup said, a packet whose hop at this node is already paid for.
    pub(super) fn forward(&mut self, packet: &mut Packet<I::Buffer>, action: Action) -> Exit {
        if !matches!(action, Action::Sid(_) | Action::Local) {
            self.note_action(action);
        }
        Reject::if_dead_end(action)?;
        if let Action::Steer(policy) = action {
            return self.steer(packet, policy);
        }
        let exits = self.adjacencies.towards(action, || packet.ip().ok().map(Ip::destination));
        match choose(exits, || flow::of(&self.tables.flow_keys, packet.bytes())) {
            Some(adjacency) => self.transmit(packet, adjacency),
            None => self.process_again(packet, action),
        }
    }

    pub(super) fn transmit(&mut self, packet: &mut Packet<I::Buffer>, adjacency: &Adjacency) -> Exit {
        let (ip, mtu) = (packet.ip()?, adjacency.mtu.into());
        let ethertype = ip.ethertype();
        if packet.len() > mtu {
            // This node is the source of what it made, and so may fragment that too.
            if !ip.may_fragment() && packet.context.origin == Origin::Received {
                return Err(Reject::too_big(mtu));
            }
            return self.fragment(packet, mtu, &|pass, piece| pass.transmit(piece, adjacency));
        }
        self.frame(packet, adjacency, ethertype)
    }

    pub(super) fn frame(&mut self, packet: &mut Packet<I::Buffer>, adjacency: &Adjacency, ethertype: u16) -> Exit {
        match adjacency.state {
            Reach::LinkDown => Err(Drop::LinkDown.into()),
            Reach::Unresolved => self.hold(packet, adjacency),
            Reach::Ready => {
                packet.commit()?;
                Ok(Some(adjacency.write(packet.prepend(EthernetHeader::LEN)?, ethertype).ok_or(Drop::NoBuffer)?))
            }
        }
    }
}
