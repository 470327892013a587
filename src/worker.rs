//! The lcore loop: receive a burst, run the pipeline, send.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use hdrhistogram::Histogram;

use crate::{
    config::{PortId, schema::Idle},
    fib::{Snapshot, Tables},
    node::Node,
    pipeline::{BURST, Drop, Io, Lane, Pass},
    ports::dpdk::{Mbuf, Pool, Port, RxQueue, TxQueue},
    support::{
        publish::Reader,
        time::{Nanos, SECOND},
    },
};

/// An idle worker sleeps for a quarter of the time that it has been idle, up to this.
const LONGEST_SLEEP: Nanos = SECOND / 1100;
/// The kernel makes any sleep about this long.
const SHORTEST_SLEEP: Nanos = SECOND / 50_000;

pub struct Worker<'a> {
    node: &'a Node,
    lane: Lane<'a>,
    snapshots: Reader<'a, Snapshot>,
    rx: Vec<(PortId, RxQueue<'a>)>,
    burst: Vec<Mbuf<'a>>,
    outbox: Outbox<'a>,
    expiry: Expiry,
}

struct Outbox<'a> {
    pool: &'a Pool<'a>,
    /// Of each port.
    queues: Vec<TxQueue<'a>>,
    spare: Vec<Mbuf<'a>>,
}

impl<'a> Io for Outbox<'a> {
    type Buffer = Mbuf<'a>;

    fn spare(&mut self) -> &mut Vec<Mbuf<'a>> {
        &mut self.spare
    }

    fn alloc(&mut self, bytes: &[u8]) -> Option<Mbuf<'a>> {
        self.pool.alloc(bytes)
    }

    #[inline(always)]
    fn send(&mut self, port: PortId, frame: Mbuf<'a>) {
        self.queues[usize::from(port)].push(frame);
    }

    #[inline(always)]
    fn send_first(&mut self, port: PortId, frames: &mut Vec<Mbuf<'a>>, count: usize) {
        self.queues[usize::from(port)].push_first(frames, count);
    }
}

impl<'a> Worker<'a> {
    /// All workers of `node`. Receive queues are dealt out in turn, so that devices with one queue
    /// do not all end up on the first worker.
    pub fn crew(node: &'a Node, ports: &'a [Port<'a>], pool: &'a Pool<'a>) -> Vec<Self> {
        let count = node.counters.len();
        let mut workers: Vec<_> = (0..count)
            .map(|worker| Self {
                node,
                lane: node.lane(worker),
                snapshots: node.snapshots.reader(),
                rx: Vec::new(),
                burst: Vec::with_capacity(BURST),
                outbox: Outbox { pool, queues: Vec::new(), spare: Vec::with_capacity(BURST) },
                expiry: Expiry::default(),
            })
            .collect();
        let mut turns = (0..count).cycle();
        for (port, id) in ports.iter().zip(0..) {
            let (rx, tx) = port.take_queues(count).expect("a port serves one crew");
            rx.into_iter().zip(&mut turns).for_each(|(queue, worker)| workers[worker].rx.push((id, queue)));
            tx.into_iter().zip(&mut workers).for_each(|(queue, worker)| worker.outbox.queues.push(queue));
        }
        workers
    }

    /// Forwards until `stop` is set. The clock counts from `epoch`. `latency` gets the time of each
    /// round that had packets, with the expiry that followed it.
    pub fn run(mut self, epoch: Instant, idle: Idle, stop: &AtomicBool, mut latency: Option<&mut Histogram<u64>>) {
        let (mut busy_at, mut was_busy) = (0, false);
        while !stop.load(Relaxed) {
            let now = epoch.elapsed().as_nanos() as Nanos;
            if let Some(latency) = latency.as_mut().filter(|_| was_busy) {
                latency.saturating_record(now - busy_at);
            }
            self.lane.counters.rounds.add(1);
            let received = self.poll(now);
            was_busy = received > 0;
            let expiring = self.expiry.step(&self.snapshots.get().tables, self.lane, now);
            let sleep = (now - busy_at) / 4;
            if received > 0 || !self.lane.mailbox.errands.is_empty() {
                busy_at = now;
            } else if idle == Idle::Sleep && !expiring && sleep >= SHORTEST_SLEEP {
                thread::sleep(Duration::from_nanos(sleep.min(LONGEST_SLEEP)));
            }
        }
    }

    /// Takes one burst from each receive queue to its end. Returns the number of frames.
    pub fn poll(&mut self, now: Nanos) -> usize {
        let (snapshot, lane) = (self.snapshots.get(), self.lane);
        let mut frames = 0;
        for (port, queue) in &mut self.rx {
            let received = queue.poll(&mut self.burst);
            if received.frames == 0 {
                continue;
            }
            frames += received.frames;
            self.node.ports[usize::from(*port)].rx.add(lane.worker, received.frames, received.bytes);
            lane.counters.drop(Drop::FrameTooLong).add(received.too_long);
            Pass::new(&mut self.outbox, snapshot, lane, now).receive(*port, &mut self.burst);
            self.outbox.flush(self.node, lane);
        }
        if !lane.mailbox.errands.is_empty() {
            self.run_errands(now);
        }
        frames
    }

    #[cold]
    fn run_errands(&mut self, now: Nanos) {
        let errands: Vec<_> = std::iter::from_fn(|| self.lane.mailbox.errands.pop()).take(BURST).collect();
        // Taken after the errands, which may rely on what was published before them.
        Pass::new(&mut self.outbox, self.snapshots.get(), self.lane, now).run_errands(errands);
        self.outbox.flush(self.node, self.lane);
    }
}

impl Outbox<'_> {
    fn flush(&mut self, node: &Node, lane: Lane<'_>) {
        for (queue, counts) in self.queues.iter_mut().zip(&node.ports) {
            if let Some(sent) = queue.flush() {
                counts.tx.add(lane.worker, sent.frames, sent.bytes);
                lane.counters.drop(Drop::TxFull).add(sent.refused);
            }
        }
    }
}

/// Goes round the relay and MAC tables, a little between any two bursts.
#[derive(Default)]
struct Expiry {
    next_round: Nanos,
    table: usize,
    /// Some table of this round has more that is due.
    unfinished: bool,
}

impl Expiry {
    const ROUND_EVERY: Nanos = SECOND / 20;
    /// More than a burst can add, so that expiry keeps up with any churn.
    const ENTRIES: usize = 2 * BURST;
    const TABLES: usize = 32;

    /// Says whether a round is under way.
    #[inline]
    fn step(&mut self, tables: &Tables, lane: Lane<'_>, now: Nanos) -> bool {
        if now < self.next_round {
            return false;
        }
        for _ in 0..Self::TABLES {
            match tables.expire(self.table, now, Self::ENTRIES) {
                Some(true) => self.table += 1,
                Some(false) => {
                    // The others get their turn before this one goes on.
                    self.table += 1;
                    self.unfinished = true;
                    return true;
                }
                None => {
                    self.table = 0;
                    if !std::mem::take(&mut self.unfinished) {
                        lane.reassembly.expire(now, lane.counters);
                        self.next_round = now + Self::ROUND_EVERY;
                        return false;
                    }
                }
            }
        }
        true
    }
}
