//! 802.1Q sub-interfaces. A frame loses its tag as it comes in and gets one as it leaves, so that
//! everything between sees a port like any other.

use super::{Buffer, Drop, Io, Origin, Pass};
use crate::{
    config::PortId,
    wire::{
        View,
        ethernet::{self, EthernetHeader, Mac, VlanTag},
    },
};

const ADDRESSES: usize = 2 * Mac::LEN;

impl<I: Io> Pass<'_, I> {
    /// For a device that has sub-interfaces or is an attachment circuit.
    #[inline(never)]
    pub(super) fn demultiplex(&mut self, device: PortId, frames: &mut Vec<I::Buffer>) {
        let (mut train, mut train_port) = (std::mem::take(self.io.spare()), device);
        for mut frame in frames.drain(..) {
            let port = match self.port_of(device, &mut frame) {
                Ok(port) => port,
                Err(reason) => {
                    self.count_loss(Origin::Received, reason);
                    continue;
                }
            };
            if port != train_port {
                self.stages(std::mem::replace(&mut train_port, port), &mut train);
            }
            match self.tables.config.ports[usize::from(port)].circuit {
                Some(circuit) => self.on_circuit(frame, port, circuit),
                None => train.push(frame),
            }
        }
        self.stages(train_port, &mut train);
        *self.io.spare() = train;
    }

    fn port_of(&self, device: PortId, frame: &mut I::Buffer) -> Result<PortId, Drop> {
        let Some(id) = id(frame.bytes()) else { return Ok(device) };
        let port = match self.tables.ports[usize::from(device)].vlans.get(&id) {
            Some(port) => {
                self.lane.ports[usize::from(*port)].rx.add(self.lane.worker, 1, frame.bytes().len());
                *port
            }
            None if self.tables.config.ports[usize::from(device)].circuit.is_some() => return Ok(device),
            // The tag holds only a priority.
            None if id == 0 => device,
            None => return Err(Drop::UnknownVlan),
        };
        untag(frame);
        Ok(port)
    }

    /// Sends a finished frame on a device or a sub-interface.
    pub(super) fn send(&mut self, port: PortId, mut frame: I::Buffer) {
        let Some((device, id)) = self.tables.config.ports[usize::from(port)].parent else {
            return self.io.send(port, frame);
        };
        let Some(bytes) = frame.prepend(VlanTag::LEN) else { return self.count_loss(Origin::Received, Drop::NoBuffer) };
        bytes.copy_within(VlanTag::LEN..VlanTag::LEN + ADDRESSES, 0);
        bytes[ADDRESSES..][..VlanTag::LEN]
            .copy_from_slice([ethernet::VLAN.to_be_bytes(), id.to_be_bytes()].as_flattened());
        self.lane.ports[usize::from(port)].tx.add(self.lane.worker, 1, bytes.len());
        self.io.send(device, frame);
    }
}

/// That of the frame's outer tag.
pub fn id(frame: &[u8]) -> Option<u16> {
    EthernetHeader::at(frame, 0).filter(|header| header.ethertype == ethernet::VLAN)?;
    VlanTag::at(frame, EthernetHeader::LEN).map(VlanTag::id)
}

/// For a frame that has an `id`.
pub fn untag(frame: &mut impl Buffer) {
    frame.bytes_mut().copy_within(..ADDRESSES, VlanTag::LEN);
    frame.trim_front(VlanTag::LEN);
}
