//! Leaving a tunnel.

use crate::{
    config::Onward,
    fib::Action,
    pipeline::{Buffer, Drop, Exit, Io, Packet, Pass, Reject, classify},
    wire::{self, ecn, ip::Family, ipv6},
};

impl<I: Io> Pass<'_, I> {
    /// Removes the outer headers, which end at `inner_at`, and forwards the packet inside.
    pub(in crate::pipeline) fn decapsulate(
        &mut self,
        packet: &mut Packet<I::Buffer>,
        inner_at: usize,
        family: Family,
        uniform: bool,
        onward: Onward,
    ) -> Exit {
        let outer = *packet.ipv6()?;
        if !ipv6::is_routable(outer.source()) {
            return Err(Drop::BadSource.into());
        }
        packet.strip(inner_at);
        packet.buffer.truncate(match family {
            Family::V4 => classify::ipv4_len(packet.bytes())?,
            Family::V6 => classify::ipv6_len(packet.bytes())?,
        });
        // An answer to it would leave on the port that the tunnel came in by.
        if wire::is_link_local(packet.ip()?.source()) {
            return Err(Drop::BadSource.into());
        }
        packet.set_traffic_class(with_outer_ecn(packet.ip()?.traffic_class(), outer.traffic_class())?)?;
        if uniform {
            packet.set_hop_limit(packet.ip()?.hop_limit().min(outer.hop_limit))?;
        }

        let action = match onward {
            Onward::Table(table) => {
                packet.context.table = table;
                self.tables.table(table).lookup(packet.ip()?.destination())
            }
            // What is said about the packet goes back as if from the host on that port.
            Onward::Adjacency(path, port) => {
                (packet.context.port, packet.context.table) = (port, self.tables.ports[usize::from(port)].table);
                Action::Via(path)
            }
        };
        self.note(|| {
            format!("decapsulated, into table {}", self.tables.config.tables[usize::from(packet.context.table)].name)
        });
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
