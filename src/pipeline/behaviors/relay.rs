//! End.B6.Encaps.Relay (draft-liu-spring-srv6-bsid-relay, 4), for data. What comes back is relayed
//! in `errors::notification`.
//!
//! The entry of a source is found in three loops, so that the cache misses of each step overlap.

use multiversion::multiversion;

use super::{encapsulate, end};
use crate::{
    config::schema::WhenFull,
    fib::Fib,
    pipeline::{Aside, Burst, Drop, Event, List, Packet, Scope},
    relay::Shard,
    wire::ipv6::Ipv6Header,
};

/// ARG = 0: End.B6.Encaps, but for the source. Gives the packets that had no next segment.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe"))]
pub fn data(burst: &mut Burst, list: List, fib: &Fib, shard: &Shard) -> List {
    let (sids, keys, hints, mut last) = (&fib.sids[..], &fib.settings.flow_keys, shard.hints(), List::EMPTY);
    let Some(store) = fib.settings.store.as_deref() else { return list };
    let passed = burst.packets.each(list, |packet, this| {
        let sid = packet.visit(sids)?;
        let (relay, ip) = (sid.relay().ok_or(Drop::UnknownSid)?, packet.ipv6()?);
        if !relay.is_data(&ip.destination) {
            return Err(Aside::Notification);
        }
        packet.hint = store.hash(relay.table_id, &ip.source);
        hints.prefetch(packet.hint);
        if !end::advance(packet, &sid.flavors)? {
            last |= this;
            return Ok(());
        }
        encapsulate::prepare::<Ipv6Header>(packet, relay.policy, false, keys)
    });
    burst.entering |= passed - last;
    burst.relayed |= passed - last;
    last
}

/// Makes the outer source of each packet the return address of its own source.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe"))]
pub fn give_return_addresses(burst: &mut Burst, list: List, scope: Scope<'_>, shard: &mut Shard) {
    let (sids, hints, now) = (&scope.fib.sids[..], shard.hints(), scope.now);
    let Some(store) = scope.fib.settings.store.as_deref() else { return };
    burst.packets.each(list, |packet, _| {
        packet.hint = store.guess(hints, packet.hint).into();
        Ok(())
    });
    burst.packets.each(list, |packet, _| {
        let relay = packet.sid(sids)?.relay().ok_or(Drop::UnknownSid)?;
        match store.confirm(packet.hint as u32, relay.table_id, &packet.ipv6()?.source, now, relay.life) {
            Some(arg) => packet.outer.source = relay.return_address(arg).octets(),
            None => find_return_address(packet, scope, shard)?,
        }
        Ok(())
    });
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
