//! The lookup of a whole burst, which sorts its packets by what they need.

use multiversion::multiversion;

use super::{Burst, Drop, List, trace};
use crate::{
    fib::{Action, Fib, Kind, Trie},
    wire::ip::Family,
};

const UNFINISHED: [Kind; 3] = [Kind::Node, Kind::Short, Kind::Connected];

/// Takes every lookup that has begun to its end.
#[inline(always)]
pub fn finish(burst: &mut Burst, fib: &Fib) {
    while fib.detours > 0 || !burst.needs.any_of(UNFINISHED).is_empty() {
        descend(burst, fib.trie());
        if fib.detours > 0 {
            give_way(burst, fib);
            if burst.needs.any_of(UNFINISHED).is_empty() {
                break;
            }
        }
        let (short, connected) = (burst.needs.take(Kind::Short), burst.needs.take(Kind::Connected));
        burst.note(connected, |packet| trace::describe(packet.action, fib));
        go_on(burst, short, |action| Some(fib.tables.get(action.index())?.short_roots));
        go_on(burst, connected, |action| Some(fib.ports.get(usize::from(fib.port_of(action)))?.neighbors));
    }
}

/// Sends the packets of routes that have failed another way.
#[inline(never)]
fn give_way(burst: &mut Burst, fib: &Fib) {
    let (routed, groups) = (burst.needs.any_of([Kind::Via, Kind::Balance, Kind::Connected]), fib.groups());
    burst.packets.each(routed, |packet, this| {
        if groups.hop(packet.action.index()).is_some_and(|first| first.detour != Action::NO_DETOUR) {
            let family = if burst.ipv4.has(this) { Family::V4 } else { Family::V6 };
            *burst.needs.of(packet.action.kind()) -= this;
            packet.action =
                fib.give_way(packet.action, fib.table(packet.table).short_roots[family as usize], &packet.key);
            burst.needs.add(packet.action, this);
        }
        Ok(())
    });
}

/// All packets go down one level at a time. No branch depends on an address, so the cache misses of
/// a level overlap.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe+popcnt"))]
fn descend(burst: &mut Burst, trie: Trie<'_>) {
    while !burst.needs.of(Kind::Node).is_empty() {
        let list = burst.needs.take(Kind::Node);
        if trie.is_large() {
            let packets = || list.iter().map(|(index, _)| &burst.packets.all[index]);
            for packet in packets() {
                trie.prefetch_header(packet.action);
            }
            for packet in packets() {
                trie.prefetch_slot(packet.action, &packet.key);
            }
        }
        burst.packets.each(list, |packet, this| {
            packet.action = trie.step(packet.action, &packet.key).ok_or(Drop::NoRoute)?;
            burst.needs.add(packet.action, this);
            Ok(())
        });
    }
}

/// Sends packets to the root of another trie. `roots` has those of both families for an action.
#[inline(always)]
fn go_on(burst: &mut Burst, list: List, roots: impl Fn(Action) -> Option<[Action; 2]>) {
    for (list, family) in [(list & burst.ipv4, Family::V4), (list - burst.ipv4, Family::V6)] {
        burst.packets.each(list, |packet, this| {
            packet.action = roots(packet.action).ok_or(Drop::NoRoute)?[family as usize];
            burst.needs.add(packet.action, this);
            Ok(())
        });
    }
}
