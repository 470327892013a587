//! The ICMP errors that this node sends about packets it drops (RFC 4443; RFC 1812, 4.3).

mod returned;
mod tunnelled;
pub mod unwrap;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::{Context, Event, Io, Origin, Packet, Pass, Reject, reject::Problem};
use crate::{
    config::{DEFAULT_TABLE, TableId},
    fib::Action,
    support::time::Bucket,
    wire::{
        self, View, extension,
        icmp::{self, IcmpHeader, v4, v6},
        ip::{self, Family, Ip},
        ipv4::{self, Ipv4Header},
        ipv6::{self, Ipv6Header},
        multipart, protocol,
    },
};

impl Problem {
    fn header6(self) -> IcmpHeader {
        match self {
            Self::NoRoute => IcmpHeader::new(v6::DESTINATION_UNREACHABLE, v6::NO_ROUTE, 0),
            Self::PortUnreachable => IcmpHeader::new(v6::DESTINATION_UNREACHABLE, v6::PORT_UNREACHABLE, 0),
            Self::AddressUnreachable => IcmpHeader::new(v6::DESTINATION_UNREACHABLE, v6::ADDRESS_UNREACHABLE, 0),
            Self::TooBig { mtu } => IcmpHeader::new(v6::PACKET_TOO_BIG, 0, mtu.into()),
            Self::TimeExceeded => IcmpHeader::new(v6::TIME_EXCEEDED, 0, 0),
            Self::Parameter { code, pointer } | Self::UnknownPayload { code, pointer } => {
                IcmpHeader::new(v6::PARAMETER_PROBLEM, code, pointer.into())
            }
        }
    }

    fn header4(self) -> IcmpHeader {
        let unreachable = |code, word| IcmpHeader::new(v4::DESTINATION_UNREACHABLE, code, word);
        match self {
            Self::NoRoute => unreachable(v4::NET_UNREACHABLE, 0),
            Self::AddressUnreachable | Self::Parameter { .. } => unreachable(v4::HOST_UNREACHABLE, 0),
            Self::UnknownPayload { .. } => unreachable(v4::PROTOCOL_UNREACHABLE, 0),
            Self::PortUnreachable => unreachable(v4::PORT_UNREACHABLE, 0),
            Self::TooBig { mtu } => unreachable(v4::FRAGMENTATION_NEEDED, mtu.into()),
            Self::TimeExceeded => IcmpHeader::new(v4::TIME_EXCEEDED, 0, 0),
        }
    }

    fn is_answer(self) -> bool {
        matches!(self, Self::PortUnreachable | Self::UnknownPayload { .. })
    }

    /// The error about the packet `quote`, in its family and in at most `room` bytes. A `reporter`
    /// with only an IPv6 address speaks to IPv4 as 192.0.0.8, and names itself in the extension.
    pub(super) fn about(self, quote: &[u8], reporter: IpAddr, room: usize) -> Option<Vec<u8>> {
        let cut = |header_len: usize, most: usize| {
            let room = room.checked_sub(header_len + IcmpHeader::LEN).filter(|room| *room >= header_len)?.min(most);
            Some((&quote[..quote.len().min(room)], room))
        };
        match (Ip::of(quote)?, reporter) {
            (Ip::V6(about), IpAddr::V6(reporter)) => {
                Some(self.header6().in_ipv6(reporter, about.source(), cut(Ipv6Header::LEN, icmp::MAX_BODY6)?.0))
            }
            (Ip::V4(about), IpAddr::V4(reporter)) => {
                Some(self.header4().in_ipv4(reporter, about.source(), cut(Ipv4Header::LEN, icmp::MAX_BODY4)?.0))
            }
            (Ip::V4(about), IpAddr::V6(reporter)) => {
                let (mut header, (quote, room)) = (self.header4(), cut(Ipv4Header::LEN, icmp::MAX_BODY4)?);
                // Older readers look for the extension at exactly this offset (RFC 4884, 5).
                let quote = &quote[..quote.len().min(multipart::MIN_QUOTE)];
                let body = multipart::ICMP4.join(&mut header, quote, &multipart::naming(&[], reporter), room);
                Some(header.in_ipv4(ipv4::DUMMY_ADDRESS, about.source(), &body))
            }
            (Ip::V6(_), IpAddr::V4(_)) => None,
        }
    }
}

impl<I: Io> Pass<'_, I> {
    /// The end of every packet that is dropped.
    pub(super) fn discard(&mut self, mut packet: Packet<I::Buffer>, reject: Reject) {
        let context = Context { origin: Origin::Error, ..packet.context };
        self.count_loss(packet.context.origin, reject.reason);
        let Some(problem) = reject.problem.filter(|_| packet.context.origin == Origin::Received) else { return };
        // A flood is turned away before it costs more.
        if !self.error_limit(context.table, problem).has_token(self.tables.config.icmp.rate, self.now) {
            return self.count(Event::ErrorRateLimited);
        }
        let Ok(tried) = packet.ip().map(Ip::destination) else { return };
        if packet.undo().is_err() || !may_report(packet.bytes()) {
            return self.count(Event::ErrorForbidden);
        }
        if !self.take_error_token(context.table, problem) {
            return self.count(Event::ErrorRateLimited);
        }
        let received = packet.bytes().to_vec();
        // Its buffer may be the last one in the pool.
        drop(packet);

        let reporter = match Ip::of(&received) {
            _ if problem.is_answer() => tried,
            Some(Ip::V6(header)) => {
                self.reporting_sid(context, header.destination()).unwrap_or(self.reporter(context, Family::V6))
            }
            _ => self.reporter(context, Family::V4),
        };
        if self.tunnel_error(&received, problem, context)
            || problem.about(&received, reporter, ipv6::MIN_MTU).is_some_and(|error| self.originate(&error, context))
        {
            self.count(Event::ErrorSent);
        }
    }

    /// The address that stands for this node in an error of `family`.
    pub(super) fn reporter(&self, context: Context, family: Family) -> IpAddr {
        let config = &self.tables.config;
        let in_table = (context.table != DEFAULT_TABLE || family == Family::V4)
            .then(|| config.address_in(context.table, context.port, family));
        let address4 = config.node.address4.filter(|_| family == Family::V4).map(Ipv4Addr::into);
        in_table.flatten().or(address4).unwrap_or(config.node.address.into())
    }

    /// A firewall that has seen packets to a SID lets only that SID answer (draft-yang, 2.2).
    fn reporting_sid(&self, context: Context, destination: Ipv6Addr) -> Option<IpAddr> {
        match self.tables.table(context.table).lookup6(destination) {
            Action::Sid(sid) if self.tables.errors_from_sids => {
                Some(self.tables.config.sids[sid as usize].prefix.addr().into())
            }
            _ => None,
        }
    }

    pub(super) fn take_error_token(&self, table: TableId, problem: Problem) -> bool {
        self.error_limit(table, problem).take(self.tables.config.icmp.rate, self.now)
    }

    fn error_limit(&self, table: TableId, problem: Problem) -> &Bucket {
        let limits = &self.tables.table(table).limits;
        if matches!(problem, Problem::TooBig { .. }) { &limits.too_big } else { &limits.others }
    }
}

/// RFC 4443, 2.4 (e), and RFC 1812, 4.3.2.7.
fn may_report(packet: &[u8]) -> bool {
    let Some(ip) = Ip::of(packet) else { return false };
    let allowed = match (ip, ip::payload(packet)) {
        (Ip::V4(_), None) => false,
        // They may hide an error.
        (Ip::V6(_), None) => !extension::are_too_many(packet),
        (Ip::V4(_), Some((protocol::ICMP4, [kind, ..]))) => !v4::is_error(*kind),
        (Ip::V6(_), Some((protocol::ICMP6, [kind, ..]))) => !v6::is_error(*kind) && *kind != v6::REDIRECT,
        _ => true,
    };
    allowed && wire::is_unicast(ip.source()) && wire::is_unicast(ip.destination())
}

/// For an error that goes to the source of a packet inside a tunnel, the rules hold of all that
/// the packet carries, down to the innermost one.
pub fn may_report_from_afar(packet: &[u8]) -> bool {
    Ip::of(packet).is_some_and(|ip| wire::is_routable(ip.source()))
        && std::iter::successors(Some(packet), |packet| ip::inner(packet)).all(may_report)
}
