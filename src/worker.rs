//! The lcore loop: receive a burst, run the pipeline, send.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use hdrhistogram::Histogram;

use crate::{
    config::{PortId, schema::Idle},
    fib::{Fib, Settings},
    node::Node,
    pipeline::{BURST, Burst, Drop, Io, Lane, Packet, Pipeline, Scope, Workspace},
    ports::dpdk::{Mbuf, Pool, Port, RxQueue, TxQueue},
    support::{
        buffer::Buffer,
        publish::Reader,
        time::{Nanos, SECOND},
    },
};

/// An idle worker sleeps for a quarter of the time that it has been idle, up to this.
const LONGEST_SLEEP: Nanos = SECOND / 1100;
/// The kernel makes any sleep about this long.
const SHORTEST_SLEEP: Nanos = SECOND / 50_000;

pub struct Worker<'a> {
    lane: Lane<'a>,
    fib: Reader<'a, Fib>,
    rx: Vec<(PortId, RxQueue<'a>)>,
    burst: Box<Burst>,
    workspace: Workspace,
    outbox: Outbox<'a>,
    expiry: Expiry,
}

struct Outbox<'a> {
    pool: &'a Pool<'a>,
    /// Of each port.
    queues: Vec<TxQueue<'a>>,
}

impl Io for Outbox<'_> {
    fn alloc(&mut self, bytes: &[u8]) -> Option<Buffer> {
        self.pool.alloc(bytes).map(Mbuf::lend)
    }

    fn transmit(&mut self, packets: &mut [Packet]) {
        let (queues, mut rest) = (&mut self.queues[..], packets.iter_mut());
        // The first loop makes no call, and so is shorter.
        let first_other = rest.find_map(|packet| {
            let queue = queues.get_mut(usize::from(packet.exit.device));
            queue.and_then(|queue| queue.try_push(&mut packet.buffer)).is_none().then_some(packet)
        });
        for packet in first_other.into_iter().chain(rest) {
            match queues.get_mut(usize::from(packet.exit.device)) {
                Some(queue) => queue.push(&mut packet.buffer),
                None => drop(Mbuf::take_back(&mut packet.buffer)),
            }
        }
    }
}

impl<'a> Worker<'a> {
    /// All workers of `node`. Receive queues are dealt out in turn, so that devices with one queue
    /// do not all end up on the first worker.
    pub fn crew(node: &'a Node, ports: &'a [Port<'a>], pool: &'a Pool<'a>) -> Vec<Self> {
        let count = node.counters.len();
        let mut workers: Vec<_> = (0..count)
            .map(|worker| Self {
                lane: node.lane(worker),
                fib: node.fib.reader(),
                rx: Vec::new(),
                burst: Box::default(),
                workspace: Workspace::default(),
                outbox: Outbox { pool, queues: Vec::new() },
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
            let expiring = self.expiry.step(&self.fib.get().settings, self.lane, now);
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
        let (scope, mut frames) = (Scope { fib: self.fib.get(), lane: &self.lane, now }, 0);
        for (port, queue) in &mut self.rx {
            let received = queue.poll(&mut self.burst);
            if received.frames == 0 {
                continue;
            }
            frames += received.frames;
            self.lane.sheet.add(scope.fib.port(*port).rx_id, received.frames, received.bytes);
            self.lane.counters.drop(Drop::FrameTooLong).add(received.too_long);
            Pipeline { scope, io: &mut self.outbox, workspace: &mut self.workspace }.receive(*port, &mut self.burst);
            self.outbox.flush(scope);
        }
        if !self.lane.mailbox.errands.is_empty() {
            self.run_errands(now);
        }
        frames
    }

    #[cold]
    fn run_errands(&mut self, now: Nanos) {
        let errands: Vec<_> = std::iter::from_fn(|| self.lane.mailbox.errands.pop()).take(BURST).collect();
        // Taken after the errands, which may rely on what was published before them.
        let scope = Scope { fib: self.fib.get(), lane: &self.lane, now };
        let mut pipeline = Pipeline { scope, io: &mut self.outbox, workspace: &mut self.workspace };
        errands.into_iter().for_each(|errand| pipeline.run_errand(errand));
        self.outbox.flush(scope);
    }
}

impl Outbox<'_> {
    fn flush(&mut self, Scope { fib, lane, .. }: Scope<'_>) {
        for (queue, port) in self.queues.iter_mut().zip(&fib.ports[..]) {
            if let Some(sent) = queue.flush() {
                lane.sheet.add(port.tx_id, sent.frames, sent.bytes);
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
    fn step(&mut self, settings: &Settings, lane: Lane<'_>, now: Nanos) -> bool {
        if now < self.next_round {
            return false;
        }
        for _ in 0..Self::TABLES {
            match settings.expire(self.table, now, Self::ENTRIES) {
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
