//! Sending a packet in pieces.

use super::{Drop, Event, Exit, Io, Packet, Pass};
use crate::wire::{extension, ip::Ip, ipv4};

impl<I: Io> Pass<'_, I> {
    /// Has `send` send pieces of at most `mtu` bytes in the place of `packet`.
    pub(super) fn fragment(
        &mut self,
        packet: &mut Packet<I::Buffer>,
        mtu: usize,
        send: &dyn Fn(&mut Self, &mut Packet<I::Buffer>) -> Exit,
    ) -> Exit {
        packet.commit()?;
        let pieces = match packet.ip()? {
            Ip::V4(_) => ipv4::fragments(packet.bytes(), mtu),
            Ip::V6(header) => extension::fragments(packet.bytes(), mtu, self.identification(header.source)),
        };
        let pieces = pieces.ok_or(Drop::TooBig)?;
        self.count(Event::Fragmented);
        // Once a piece is lost the rest are of no use, and the packet has been counted.
        pieces.iter().all(|piece| self.emit(piece, packet.context, send));
        Ok(None)
    }

    /// Different for each worker, and from one packet to the next (RFC 7739, 5.3).
    fn identification(&self, source: [u8; 16]) -> u32 {
        let sequence = self.lane.counters.event(Event::Fragmented).get() << 8 | self.lane.worker as u64;
        self.tables.flow_keys[1].address(source).wrapping_add(sequence) as u32
    }
}
