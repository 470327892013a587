//! The ICMP errors that this node sends about packets it drops (RFC 4443).

use super::{Context, Event, Io, Origin, Packet, Pass, Reject, reject::Problem};
use crate::{
    config::TableId,
    wire::{
        self, View,
        extension::{Chain, Piece},
        icmp::{self, IcmpHeader, v6},
        ipv6::Ipv6Header,
        protocol,
    },
};

impl Problem {
    fn header6(self) -> IcmpHeader {
        match self {
            Self::NoRoute => IcmpHeader::new(v6::DESTINATION_UNREACHABLE, v6::NO_ROUTE, 0),
            Self::PortUnreachable => IcmpHeader::new(v6::DESTINATION_UNREACHABLE, v6::PORT_UNREACHABLE, 0),
            Self::TooBig { mtu } => IcmpHeader::new(v6::PACKET_TOO_BIG, 0, mtu.into()),
            Self::TimeExceeded => IcmpHeader::new(v6::TIME_EXCEEDED, 0, 0),
            Self::Parameter { code, pointer } | Self::UnknownPayload { code, pointer } => {
                IcmpHeader::new(v6::PARAMETER_PROBLEM, code, pointer.into())
            }
        }
    }

    fn is_answer(self) -> bool {
        matches!(self, Self::PortUnreachable | Self::UnknownPayload { .. })
    }
}

impl<I: Io> Pass<'_, I> {
    /// The end of every packet that is dropped.
    pub(super) fn discard(&mut self, mut packet: Packet<I::Buffer>, reject: Reject) {
        let context = packet.context;
        self.count_loss(context.origin, reject.reason);
        let Some(problem) = reject.problem.filter(|_| context.origin == Origin::Received) else { return };
        let Ok(tried) = packet.ipv6().map(Ipv6Header::destination) else { return };
        if packet.undo().is_err() || !may_report(packet.bytes()) {
            return self.count(Event::ErrorForbidden);
        }
        if !self.take_error_token(context.table, problem) {
            return self.count(Event::ErrorRateLimited);
        }
        let Ok(header) = packet.ipv6() else { return };
        let source = if problem.is_answer() { tried } else { self.tables.config.node.address };
        let quote = &packet.bytes()[..packet.bytes().len().min(icmp::MAX_BODY6)];
        let error = problem.header6().in_ipv6(source, header.source(), quote);
        // Its buffer may be the last one in the pool.
        drop(packet);
        if self.originate(&error, Context { origin: Origin::Error, ..context }) {
            self.count(Event::ErrorSent);
        }
    }

    fn take_error_token(&self, table: TableId, problem: Problem) -> bool {
        let limits = &self.tables.table(table).limits;
        let bucket = if matches!(problem, Problem::TooBig { .. }) { &limits.too_big } else { &limits.others };
        bucket.take(self.tables.config.icmp.rate, self.now)
    }
}

/// RFC 4443, 2.4 (e).
fn may_report(packet: &[u8]) -> bool {
    let Some(header) = Ipv6Header::at(packet, 0) else { return false };
    let icmp =
        Chain::of(packet).filter(|chain| chain.payload.protocol == protocol::ICMP6 && chain.piece != Piece::Later);
    let kind = icmp.and_then(|chain| packet.get(chain.payload.at).copied());
    wire::is_unicast(header.source().into())
        && !header.destination().is_multicast()
        && !kind.is_some_and(|kind| v6::is_error(kind) || kind == v6::REDIRECT)
}
