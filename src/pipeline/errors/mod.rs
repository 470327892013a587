//! The ICMP errors that this node sends about packets it drops (RFC 4443; RFC 1812, 4.3).
//!
//! It may use `config`, `fib`, `support` and `wire`.

mod message;
pub mod notification;
pub mod returned;
mod tunnelled;
mod unwrap;

use std::net::{IpAddr, Ipv4Addr};

use super::{Context, Event, Origin, Packet, Reject, Scope, reject::Problem};
use crate::{
    config::{DEFAULT_TABLE, TableId},
    fib::Fib,
    support::time::Bucket,
    wire::{
        self, extension,
        icmp::{v4, v6},
        ip::{self, Family, Ip},
        ipv6, protocol,
    },
};

/// An error that may be sent.
pub struct Complaint {
    problem: Problem,
    /// The packet as it was received.
    quote: Vec<u8>,
    /// Its destination when it was dropped.
    tried: IpAddr,
    /// The error's own.
    pub context: Context,
}

impl Complaint {
    /// `None` if no error is due, or it is held back.
    pub fn about(packet: &mut Packet, reject: Reject, scope: Scope<'_>) -> Option<Self> {
        let (problem, tried) = (due(packet, reject)?, packet.ip().ok()?.destination());
        let context = Context { origin: Origin::Error, ..packet.context };
        let held_back = if !has_token(context.table, problem, scope) {
            Event::ErrorRateLimited
        } else if packet.undo().is_err() || !may_report(packet.bytes()) {
            Event::ErrorForbidden
        } else if !take_token(context.table, problem, scope) {
            Event::ErrorRateLimited
        } else {
            return Some(Self { problem, quote: packet.bytes().to_vec(), tried, context });
        };
        scope.lane.count(&packet.trace, held_back);
        None
    }

    /// The error for the end of the packet's tunnel, where that is to be tried first.
    pub fn tunnelled(&self, fib: &Fib) -> Option<Vec<u8>> {
        let settings = fib.config().icmp.tunnel.as_ref().filter(|_| self.context.table == DEFAULT_TABLE)?;
        tunnelled::error(&self.quote, self.problem, settings, &fib.config().node)
    }

    /// The error for the packet's source.
    pub fn direct(&self, fib: &Fib) -> Option<Vec<u8>> {
        let ip = Ip::of(&self.quote)?;
        // A firewall that has seen packets to a SID lets only that SID answer (draft-yang, 2.2).
        let sid = fib.settings.errors_from_sids.then(|| fib.lookup(self.context.table, ip.destination()).sid());
        let reporter = match sid.flatten() {
            _ if self.problem.is_answer() => self.tried,
            Some(sid) => fib.config().sids[sid as usize].prefix.addr().into(),
            None => reporter(self.context, ip.family(), fib),
        };
        self.problem.about(&self.quote, reporter, ipv6::MIN_MTU)
    }
}

/// What the source of a dropped packet is to be told. This node tells itself nothing.
#[inline(always)]
pub fn due(packet: &Packet, reject: Reject) -> Option<Problem> {
    reject.problem.filter(|_| packet.context.origin == Origin::Received)
}

/// The address that stands for this node in an error of `family`.
fn reporter(context: Context, family: Family, fib: &Fib) -> IpAddr {
    let config = fib.config();
    let in_table = (context.table != DEFAULT_TABLE || family == Family::V4)
        .then(|| config.address_in(context.table, context.port, family));
    let address4 = config.node.address4.filter(|_| family == Family::V4).map(Ipv4Addr::into);
    in_table.flatten().or(address4).unwrap_or(config.node.address.into())
}

/// Lets a flood be turned away before it costs more.
#[inline]
pub fn has_token(table: TableId, problem: Problem, Scope { fib, now, .. }: Scope<'_>) -> bool {
    limit(table, problem, fib).has_token(fib.config().icmp.rate, now)
}

fn take_token(table: TableId, problem: Problem, Scope { fib, now, .. }: Scope<'_>) -> bool {
    limit(table, problem, fib).take(fib.config().icmp.rate, now)
}

#[inline]
fn limit(table: TableId, problem: Problem, fib: &Fib) -> &Bucket {
    let limits = &fib.settings.tables[usize::from(table)].limits;
    if matches!(problem, Problem::TooBig { .. }) { &limits.too_big } else { &limits.others }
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
fn may_report_from_afar(packet: &[u8]) -> bool {
    Ip::of(packet).is_some_and(|ip| wire::is_routable(ip.source()))
        && std::iter::successors(Some(packet), |packet| ip::inner(packet)).all(may_report)
}
