//! Sending a packet in pieces.

use super::{Drop, Event, Next, Packet, Reject, Scope, Start};
use crate::wire::{extension, ip::Ip, ipv4};

/// Pieces of at most `mtu` bytes, which each go to `start` in the place of `packet`.
pub fn split(packet: &mut Packet, mtu: usize, start: Start, scope: Scope<'_>) -> Result<Next, Reject> {
    packet.commit()?;
    let pieces = match packet.ip()? {
        Ip::V4(_) => ipv4::fragments(packet.bytes(), mtu),
        Ip::V6(header) => extension::fragments(packet.bytes(), mtu, identification(header.source, scope)),
    };
    let pieces = pieces.ok_or(Drop::TooBig)?;
    scope.lane.count(&packet.trace, Event::Fragmented);
    Ok(Next::Pieces(pieces, start))
}

/// Different for each worker, and from one packet to the next (RFC 7739, 5.3).
fn identification(source: [u8; 16], Scope { fib, lane, .. }: Scope<'_>) -> u32 {
    let sequence = lane.counters.event(Event::Fragmented).get() << 8 | lane.worker as u64;
    fib.settings.flow_keys[1].address(source).wrapping_add(sequence) as u32
}
