//! The counts of SIDs. Only what went well counts (RFC 8986, 6), and that is known when the burst is done.

use multiversion::multiversion;

use super::{Burst, List};
use crate::support::tally::{Sheet, TallyId};

/// A packet's arrival at a SID.
#[derive(Clone, Copy, Default)]
pub struct Visit {
    pub tally: TallyId,
    pub len: u32,
}

#[derive(Default)]
pub struct Visits {
    /// The packets that hold a `Visit`.
    latest: List,
    /// Of those that have come to another SID since.
    earlier: Vec<(List, Visit)>,
}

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
