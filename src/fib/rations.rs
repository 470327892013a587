//! Shares of the queues that lead from the workers to other threads.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::support::{
    counted,
    time::{Bucket, Nanos, Rate},
};

counted! {
    /// Each kind of packet for Linux has its own queue and ration, so that a flood of one leaves the others theirs.
    pub enum Class {
        /// BFD from a neighbour.
        Bfd = "bfd",
        /// IS-IS, and the multicast of other routing protocols.
        Igp = "igp",
        /// Neighbour Discovery, MLD and ARP.
        Discovery = "discovery",
        /// BGP, multihop BFD and unicast OSPF.
        Session = "session",
        /// All else.
        Other = "other",
    }
}

/// Of a port, or of what comes out of tunnels into a table.
#[derive(Default)]
pub struct Rations {
    heard: Bucket,
    unresolved: Bucket,
    for_linux: [(Bucket, AtomicUsize); Class::ALL.len()],
}

impl Rations {
    fn rate() -> Rate {
        Rate::new(4000, 256)
    }

    /// For an ND or ARP message.
    pub fn take_heard(&self, now: Nanos) -> bool {
        self.heard.take(Self::rate(), now)
    }

    /// For a packet that lacks a neighbour on the port.
    pub fn take_unresolved(&self, now: Nanos) -> bool {
        self.unresolved.take(Self::rate(), now)
    }

    /// For a place in a queue that has so many `free`, until `give_back`. No one gets more than it leaves to others.
    pub fn take_for_linux(&self, class: Class, free: usize, now: Nanos) -> bool {
        let per_second = match class {
            Class::Discovery => 4000,
            Class::Bfd | Class::Igp | Class::Other => 10_000,
            Class::Session => 30_000,
        };
        let (bucket, queued) = &self.for_linux[class as usize];
        let is_due = queued.load(Relaxed) < free && bucket.take(Rate::new(per_second, 1000), now);
        is_due.then(|| queued.fetch_add(1, Relaxed)).is_some()
    }

    pub fn give_back(&self, class: Class) {
        self.for_linux[class as usize].1.fetch_sub(1, Relaxed);
    }
}
