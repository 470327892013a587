//! The edge of the SR domain (RFC 8754, 5.1).

use super::{Buffer, Drop, Io, Origin, Pass, express::Head6};
use crate::{
    config::{DEFAULT_TABLE, PortId},
    fib::Action,
    wire::ipv6::Ipv6Header,
};

impl<I: Io> Pass<'_, I> {
    /// For a port that is outside: drops what only a member of the domain may send.
    #[inline(never)]
    pub(super) fn guard_domain(&self, port: PortId, frames: &mut Vec<I::Buffer>) {
        frames.retain(|frame| {
            let intrudes = Head6::of(frame.bytes()).is_some_and(|head| self.intrudes(port, &head.ip));
            if intrudes {
                self.count_loss(Origin::Received, Drop::OutsideDomain);
            }
            !intrudes
        });
    }

    fn intrudes(&self, port: PortId, ip: &Ipv6Header) -> bool {
        let in_block = |address| self.tables.config.node.blocks.iter().any(|block| block.contains(&address));
        // In a VRF, this node's own addresses may be a customer's.
        let own = |address| {
            self.tables.ports[usize::from(port)].table == DEFAULT_TABLE
                && match self.tables.table(DEFAULT_TABLE).lookup6(address) {
                    Action::Sid(_) | Action::UnknownSid => true,
                    Action::Local => self.tables.tunnel_sources.contains(&address),
                    _ => false,
                }
        };
        [ip.source(), ip.destination()].into_iter().any(|address| in_block(address) || own(address))
    }
}
