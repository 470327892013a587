//! The lookup of a whole burst, which sorts its packets by what they need.

use multiversion::multiversion;

use super::{Burst, Drop, List, trace};
use crate::{
    fib::{Action, Fib, Kind, Trie},
    wire::ip::Family,
};

/// Takes every lookup that has begun to its end.
#[inline(always)]
pub fn finish(burst: &mut Burst, fib: &Fib) {
    while !burst.needs.any_of([Kind::Node, Kind::Short, Kind::Connected]).is_empty() {
        descend(burst, fib.trie());
        let (short, connected) = (burst.needs.take(Kind::Short), burst.needs.take(Kind::Connected));
        burst.note(connected, |packet| trace::describe(packet.action, fib));
        go_on(burst, short, |table| Some(fib.tables.get(table)?.short_roots));
        go_on(burst, connected, |port| Some(fib.ports.get(port)?.neighbors));
    }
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

/// Sends packets to the root of another trie. `roots` has those of both families for the index of an action.
#[inline(always)]
fn go_on(burst: &mut Burst, list: List, roots: impl Fn(usize) -> Option<[Action; 2]>) {
    for (list, family) in [(list & burst.ipv4, Family::V4), (list - burst.ipv4, Family::V6)] {
        burst.packets.each(list, |packet, this| {
            packet.action = roots(packet.action.index()).ok_or(Drop::NoRoute)?[family as usize];
            burst.needs.add(packet.action, this);
            Ok(())
        });
    }
}
