//! End.B6.Encaps.Relay (draft-liu-spring-srv6-bsid-relay, 4), for data. What comes back is relayed
//! in `errors::notification`.
//!
//! The entry of a source is found in three loops, so that the cache misses of each step overlap.

use multiversion::multiversion;

use super::{encapsulate, end};
use crate::{
    config::schema::WhenFull,
    fib::{Fib, Sid},
    pipeline::{Aside, Burst, Drop, Event, List, Packet, Scope, headers},
    relay::{Entries, Shard},
    support::time::Nanos,
    wire::ipv6::Ipv6Header,
};

/// ARG = 0: End.B6.Encaps, but for the source. Gives the packets that had no next segment.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe+popcnt"))]
pub fn data<const QUICK: bool>(burst: &mut Burst, list: List, fib: &Fib, shard: &Shard) -> List {
    let (sids, keys, hints, mut last) = (&fib.sids[..], fib.settings.flow_keys, shard.hints(), List::EMPTY);
    let Some(store) = fib.settings.store.as_deref() else { return list };
    let hasher = store.hasher();
    let passed = burst.packets.each_of::<QUICK>(list, |packet, this| {
        let (sid, payload) = (packet.visit(sids)?, headers::payload_after_srh::<QUICK>(packet.bytes())?);
        let (relay, ip) = (sid.relay().ok_or(Drop::UnknownSid)?, packet.ipv6()?);
        if !relay.is_data(&ip.destination) {
            return Err(Aside::Notification);
        }
        if !end::advance::<QUICK>(packet, &sid.flavors)? {
            last |= this;
            return Ok(());
        }
        *packet.hint() = hasher.hash(relay.table_id, &packet.ipv6()?.source);
        hints.prefetch(*packet.hint());
        encapsulate::prepare::<Ipv6Header>(packet, payload, relay.policy, false, &keys)
    });
    burst.entering |= passed - last;
    burst.relayed |= passed - last;
    last
}

/// Makes the outer source of each packet the return address of its own source.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe+popcnt"))]
pub fn give_return_addresses(burst: &mut Burst, list: List, scope: Scope<'_>, shard: &mut Shard) {
    let Some(entries) = scope.fib.settings.store.as_deref().map(|store| store.entries()) else { return };
    let (sids, hints, now) = (&scope.fib.sids[..], shard.hints(), scope.now);
    burst.packets.each(list, |packet, _| {
        *packet.hint() = entries.guess(hints, *packet.hint()).into();
        Ok(())
    });
    // A new entry may take the place of a later packet's, so the order is kept.
    let rest = burst.packets.each_while(list, |packet| confirm(packet, sids, entries, now));
    burst.packets.each(rest, |packet, _| match confirm(packet, sids, entries, now) {
        Some(()) => Ok(()),
        None => Ok(find_return_address(packet, scope, shard)?),
    });
}

#[inline(always)]
fn confirm(packet: &mut Packet, sids: &[Sid], entries: Entries<'_>, now: Nanos) -> Option<()> {
    let (relay, guess) = (packet.sid(sids).ok()?.relay()?, *packet.hint() as u32);
    let arg = entries.confirm(guess, relay.table_id, &packet.ipv6().ok()?.source, now, relay.life)?;
    packet.outer.source = relay.return_address(arg).octets();
    Some(())
}

/// The same without a guess, and for a source that may be new.
#[cold]
#[inline(never)]
pub fn find_return_address(packet: &mut Packet, scope: Scope<'_>, shard: &mut Shard) -> Result<(), Drop> {
    let relay = packet.sid(&scope.fib.sids)?.relay().ok_or(Drop::UnknownSid)?;
    packet.outer.source = match relay.arg_for(shard, &packet.ipv6()?.source, scope.now) {
        Some(arg) => relay.return_address(arg).octets(),
        None if relay.more.settings.when_full == WhenFull::Reject => return Err(Drop::TableFull),
        None => {
            scope.lane.count(&packet.trace, Event::RelayBypassed);
            scope.fib.policies[relay.policy as usize].source
        }
    };
    Ok(())
}
