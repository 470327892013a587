//! Leaving a tunnel.

use super::{Buffer, Drop, Exit, Io, Packet, Pass, Reject, classify};
use crate::{
    config::TableId,
    wire::{
        ecn,
        extension::Position,
        ipv6::{self, Ipv6Header},
    },
};

impl<I: Io> Pass<'_, I> {
    /// Removes the outer headers, and routes the inner packet in `table`.
    pub(super) fn decapsulate(
        &mut self,
        packet: &mut Packet<I::Buffer>,
        payload: Position,
        uniform: bool,
        table: TableId,
    ) -> Exit {
        let outer = *packet.ipv6()?;
        if !ipv6::is_routable(outer.source()) {
            return Err(Drop::BadSource.into());
        }
        packet.strip(payload.at);
        packet.context.table = table;

        packet.buffer.truncate(classify::ipv6_len(packet.bytes())?);
        let inner = packet.header_mut::<Ipv6Header>(0)?;
        inner.set_traffic_class(with_outer_ecn(inner.traffic_class(), outer.traffic_class())?);
        if uniform {
            inner.hop_limit = inner.hop_limit.min(outer.hop_limit);
        }
        let action = self.tables.table(table).lookup6(inner.destination());
        self.process_again(packet, action)
    }
}

/// RFC 6040, 4.2.
fn with_outer_ecn(inner: u8, outer: u8) -> Result<u8, Reject> {
    match (outer & ecn::MASK, inner & ecn::MASK) {
        (ecn::CE, ecn::NOT_ECT) => Err(Drop::CongestionLost.into()),
        (mark @ ecn::CE, _) | (mark @ ecn::ECT1, ecn::ECT0) => Ok(inner & !ecn::MASK | mark),
        _ => Ok(inner),
    }
}
