//! The lcore loop: receive a burst, run the pipeline, send.
//!
//! It may use `support`, `config`, `fib`, `pipeline`, `ports` and `node`.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use crossbeam_queue::SegQueue;
use hdrhistogram::Histogram;

use crate::{
    config::{PortId, schema::Idle},
    fib::{Exit, Fib, Settings},
    node::Node,
    pipeline::{BURST, Burst, Drop, Io, Lane, Packet, Pipeline, Scope, Tagged, Workspace},
    ports::{
        Handover, Order, RxQueue, TxQueue,
        dpdk::{Mbuf, Pool},
    },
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
/// LACP needs it every 100 ms.
const TEND_EVERY: Nanos = SECOND / 25;

pub struct Worker<'a, 'eal> {
    lane: Lane<'a>,
    fib: Reader<'a, Fib>,
    orders: &'a SegQueue<Order<'eal>>,
    rx: Vec<Input<'eal>>,
    burst: Box<Burst>,
    workspace: Workspace,
    outbox: Outbox<'eal>,
    expiry: Expiry,
}

struct Input<'eal> {
    device: PortId,
    /// The first settings that know the device.
    generation: u32,
    queue: RxQueue<'eal>,
}

struct Outbox<'eal> {
    pool: Pool<'eal>,
    /// Of each port that is a device, and which those are.
    queues: Vec<Option<TxQueue<'eal>>>,
    devices: Vec<PortId>,
    /// Frames for a device that has just closed.
    stranded: usize,
}

impl Io for Outbox<'_> {
    fn alloc(&mut self, bytes: &[u8]) -> Option<Buffer> {
        self.pool.alloc(bytes).map(Mbuf::lend)
    }

    fn transmit(&mut self, packets: &mut [Packet]) {
        let (queues, mut rest) = (&mut self.queues[..], packets.iter_mut());
        // The first loop makes no call, and so is shorter.
        let first_other = rest.find_map(|packet| {
            let queue = queues.get_mut(usize::from(packet.exit.device)).and_then(Option::as_mut);
            queue.and_then(|queue| queue.try_push(&mut packet.buffer)).is_none().then_some(packet)
        });
        for packet in first_other.into_iter().chain(rest) {
            match queues.get_mut(usize::from(packet.exit.device)) {
                Some(Some(queue)) => queue.push(&mut packet.buffer),
                _ => {
                    self.stranded +=
                        usize::from(Mbuf::take_back(&mut packet.buffer).is_some() && packet.exit != Exit::NONE)
                }
            }
        }
    }
}

impl<'a, 'eal> Worker<'a, 'eal> {
    /// It gets its queues through `handover`, and makes packets of its own in `pool`.
    pub fn new(node: &'a Node, number: usize, handover: &'a Handover<'eal>, pool: Pool<'eal>) -> Self {
        Self {
            lane: node.lane(number),
            fib: node.fib.reader(),
            orders: &handover.inboxes[number],
            rx: Vec::new(),
            burst: Box::default(),
            workspace: Workspace::default(),
            outbox: Outbox { pool, queues: Vec::new(), devices: Vec::new(), stranded: 0 },
            expiry: Expiry::default(),
        }
    }

    /// Forwards until `stop` is set. The clock counts from `epoch`. `latency` gets the time of each
    /// round that had packets, with the expiry that followed it.
    pub fn run(mut self, epoch: Instant, idle: Idle, stop: &AtomicBool, mut latency: Option<&mut Histogram<u64>>) {
        let (mut busy_at, mut was_busy, mut tend_at) = (0, false, 0);
        while !stop.load(Relaxed) {
            let now = epoch.elapsed().as_nanos() as Nanos;
            if was_busy {
                self.lane.counters.busy.add((now - busy_at) as usize);
                latency.iter_mut().for_each(|latency| latency.saturating_record(now - busy_at));
            }
            self.lane.counters.rounds.add(1);
            let received = self.poll(now);
            was_busy = received > 0;
            if now >= tend_at {
                tend_at = now + TEND_EVERY;
                self.outbox.queues.iter_mut().flatten().for_each(TxQueue::tend);
            }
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
        take_orders(self.orders, &mut self.rx, &mut self.outbox);
        for Input { device: port, queue, .. } in
            self.rx.iter_mut().filter(|it| it.generation <= scope.fib.settings.generation)
        {
            let received = queue.poll(&mut self.burst);
            if received.frames == 0 {
                continue;
            }
            frames += received.frames;
            self.lane.sheet.add(scope.fib.port(*port).rx_id, received.frames, received.bytes);
            self.lane.counters.drop(Drop::FrameTooLong).add(received.too_long);
            self.lane.counters.drop(Drop::NoBuffer).add(received.no_buffer);
            Pipeline { scope, io: &mut self.outbox, workspace: &mut self.workspace }.receive(*port, &mut self.burst);
            self.outbox.flush(scope, &mut self.workspace.tagged);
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
        let scope = Scope { fib: self.fib.newest(), lane: &self.lane, now };
        take_orders(self.orders, &mut self.rx, &mut self.outbox);
        let mut pipeline = Pipeline { scope, io: &mut self.outbox, workspace: &mut self.workspace };
        errands.into_iter().for_each(|errand| pipeline.run_errand(errand));
        self.outbox.flush(scope, &mut self.workspace.tagged);
    }
}

/// To be called after the FIB is taken, which may lead to a device that came just before it.
#[inline]
fn take_orders<'eal>(orders: &SegQueue<Order<'eal>>, inputs: &mut Vec<Input<'eal>>, outbox: &mut Outbox<'eal>) {
    while !orders.is_empty() {
        std::hint::cold_path();
        match orders.pop() {
            Some(Order::Attach { device, generation, rx, tx }) => {
                inputs.extend(rx.into_iter().map(|queue| Input { device, generation, queue }));
                outbox.queues.resize_with(outbox.queues.len().max(usize::from(device) + 1), || None);
                outbox.queues[usize::from(device)] = Some(*tx);
                outbox.devices.push(device);
            }
            Some(Order::Detach(device)) => {
                inputs.retain(|input| input.device != device);
                outbox.devices.retain(|other| *other != device);
                outbox.queues[usize::from(device)] = None;
            }
            None => {}
        }
    }
}

impl Outbox<'_> {
    fn flush(&mut self, Scope { fib, lane, .. }: Scope<'_>, tagged: &mut Tagged) {
        for &device in &self.devices {
            let Some(queue) = &mut self.queues[usize::from(device)] else { continue };
            let Some(sent) = queue.flush() else { continue };
            lane.sheet.add(fib.port(device).tx_id, sent.frames, sent.bytes);
            while let Some(refusal) = queue.refused.pop() {
                lane.counters.drop(refusal.reason).add(1);
                let port = refusal.vlan.and_then(|vlan| fib.port(device).sub_interface(device, vlan));
                port.inspect(|port| tagged.take_back(*port, refusal.len));
            }
        }
        tagged.count_as_sent(&fib.ports, lane.sheet);
        lane.counters.drop(Drop::LinkDown).add(std::mem::take(&mut self.stranded));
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
