//! Notices a worker that has stopped going round, so that its queues are not left unserved in silence.

use crate::pipeline::Counters;

/// Surveys, not seconds: a process that was suspended as a whole has no stuck worker.
const PATIENCE: u32 = 100;

#[derive(Default)]
pub struct Watchdog {
    /// Each worker's rounds at the last survey, and for how many surveys they have stood still.
    seen: Vec<(u64, u32)>,
}

impl Watchdog {
    /// A worker that has been stuck for too long.
    pub fn survey(&mut self, workers: &[Counters]) -> Option<usize> {
        self.seen.resize(workers.len(), (0, 0));
        for ((rounds, still), worker) in self.seen.iter_mut().zip(workers) {
            let now = worker.rounds.get();
            *still = if std::mem::replace(rounds, now) == now { *still + 1 } else { 0 };
        }
        self.seen.iter().position(|(_, still)| *still >= PATIENCE)
    }
}
