//! What a burst is processed with.

use super::{Counters, Drop, Event, Mailbox, Origin, Reassembly, Trace};
use crate::{
    fib::Fib,
    support::{tally::Sheet, time::Nanos},
};

/// One worker's share of what a node's threads have in common.
#[derive(Clone, Copy)]
pub struct Lane<'a> {
    pub worker: usize,
    pub counters: &'a Counters,
    pub sheet: &'a Sheet,
    pub reassembly: &'a Reassembly,
    pub mailbox: &'a Mailbox,
    /// Take unicast frames whatever their destination MAC address, as a replay must.
    pub any_mac: bool,
}

impl Lane<'_> {
    #[cold]
    pub(super) fn count(&self, trace: &Trace, event: Event) {
        trace.note(|| format!("{}: {}", event.name(), event.meaning()));
        self.counters.event(event).add(1);
    }

    /// The packet that an error is about has been counted, so the error's own loss is no drop.
    pub(super) fn count_loss(&self, trace: &Trace, origin: Origin, reason: Drop) {
        if origin == Origin::Error {
            return self.count(trace, Event::ErrorUndeliverable);
        }
        trace.note_drop(reason);
        self.counters.drop(reason).add(1);
    }
}

/// One FIB and one time hold for a whole burst. Rare work gets all of it, and a stage only its tables.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub fib: &'a Fib,
    pub lane: &'a Lane<'a>,
    pub now: Nanos,
}
