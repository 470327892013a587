//! Notices a device that has failed without saying so.

use crate::{
    ports::{
        device::{Fault, Losses},
        queue::Pulses,
    },
    support::time::{Nanos, SECOND},
};

/// As long as Linux's own watchdog waits.
const STALL: Nanos = 5 * SECOND;
const DRY: Nanos = 2 * SECOND;
const UNCONNECTED: Nanos = SECOND;

/// What a survey sees of a device, beside its queues.
pub struct Signs {
    pub has_link: bool,
    pub is_hardware: bool,
    /// It connects only once, when it starts.
    pub is_client: bool,
}

pub struct Health {
    pub pulses: Pulses,
    queues: Vec<Queue>,
    sent_at: Option<Nanos>,
    unlinked_since: Option<Nanos>,
    counted: Losses,
}

#[derive(Clone, Default)]
struct Queue {
    sent: u64,
    refused: u64,
    refusing_since: Option<Nanos>,
}

impl Health {
    pub fn new(pulses: Pulses) -> Self {
        let queues = vec![Queue::default(); pulses.len()];
        Self { pulses, queues, sent_at: None, unlinked_since: None, counted: Losses::default() }
    }

    pub fn survey(&mut self, signs: Signs, now: Nanos) -> Option<Fault> {
        let mut is_stalled = false;
        for (queue, pulse) in self.queues.iter_mut().zip(&*self.pulses) {
            let has_sent = std::mem::replace(&mut queue.sent, pulse.sent.get()) != queue.sent;
            let has_refused = std::mem::replace(&mut queue.refused, pulse.refused.get()) != queue.refused;
            if has_sent || !signs.has_link {
                queue.refusing_since = None;
            } else if has_refused {
                is_stalled |= now - *queue.refusing_since.get_or_insert(now) >= STALL;
            }
            self.sent_at = self.sent_at.max(has_sent.then_some(now));
        }
        self.unlinked_since = (!signs.has_link).then(|| self.unlinked_since.unwrap_or(now));
        // A virtual device stalls when its peer pauses, and a restart would only cut that off.
        let stalled = (is_stalled && signs.is_hardware).then_some(Fault::Stalled);
        let is_unconnected = signs.is_client && self.unlinked_since.is_some_and(|since| now - since >= UNCONNECTED);
        stalled.or(is_unconnected.then_some(Fault::Disconnected))
    }

    /// Whether it has taken buffers, and none in the long time for which a pool has been dry.
    pub fn may_hold_buffers(&self, dry_since: Nanos, now: Nanos) -> bool {
        self.sent_at.is_some_and(|at| now - at.max(dry_since) >= DRY)
    }

    /// What is new in a device's `totals`. They may start again from 0.
    pub fn growth(&mut self, totals: Losses) -> Losses {
        let (before, more) =
            (std::mem::replace(&mut self.counted, totals), |now: u64, before| now.checked_sub(before).unwrap_or(now));
        Losses { missed: more(totals.missed, before.missed), no_buffer: more(totals.no_buffer, before.no_buffer) }
    }
}
