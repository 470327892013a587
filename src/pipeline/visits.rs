//! The counts of SIDs. Only what went well counts (RFC 8986, 6), and that is known when the burst is done.

use multiversion::multiversion;

use super::{Burst, List, burst::Visits, packet::Visit};
use crate::support::tally::Sheet;

/// For packets that are about to get a new `Visit`.
#[inline(always)]
pub fn make_room(burst: &mut Burst, list: List) {
    let Visits { latest, earlier } = &mut burst.visits;
    for (index, this) in (list & *latest).iter() {
        earlier.push((this, burst.packets.all[index].visit));
    }
    *latest |= list;
}

#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe+popcnt"))]
pub fn count(burst: &mut Burst, sheet: &Sheet) {
    let count = |visit: Visit| sheet.add(visit.tally, 1, visit.len as usize);
    for (index, _) in (burst.visits.latest.take() - burst.dropped).iter() {
        count(burst.packets.all[index].visit);
    }
    burst.visits.earlier.drain(..).filter(|(this, _)| !burst.dropped.has(*this)).for_each(|(_, visit)| count(visit));
}
