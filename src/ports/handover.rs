//! How queues get to the workers and back while those run.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use crossbeam_queue::SegQueue;

use super::dpdk::{Port, RxQueue, TxQueue};
use crate::config::PortId;

pub enum Order<'eal> {
    /// The receive queues are not polled before the settings of `generation`, which know the port.
    Attach {
        device: PortId,
        generation: u32,
        rx: Vec<RxQueue<'eal>>,
        tx: Box<TxQueue<'eal>>,
    },
    Detach(PortId),
}

pub struct Handover<'eal> {
    /// Of each worker.
    pub inboxes: Vec<SegQueue<Order<'eal>>>,
    turn: AtomicUsize,
}

impl<'eal> Handover<'eal> {
    pub fn new(workers: usize) -> Self {
        Self { inboxes: (0..workers).map(|_| SegQueue::new()).collect(), turn: AtomicUsize::new(0) }
    }

    /// Receive queues are dealt out in turn, so that devices with one queue do not all end up on the first worker.
    pub fn attach(&self, device: PortId, generation: u32, port: &Arc<Port<'eal>>) {
        let (rx, tx) = port.take_queues(self.inboxes.len()).expect("a port is attached once");
        let mut hands: Vec<_> = tx.iter().map(|_| Vec::new()).collect();
        rx.into_iter().for_each(|queue| hands[self.turn.fetch_add(1, Relaxed) % self.inboxes.len()].push(queue));
        for ((inbox, rx), tx) in self.inboxes.iter().zip(hands).zip(tx) {
            inbox.push(Order::Attach { device, generation, rx, tx: Box::new(tx) });
        }
    }

    /// The workers have let go once nothing else refers to the port.
    pub fn detach(&self, device: PortId) {
        self.inboxes.iter().for_each(|inbox| inbox.push(Order::Detach(device)));
    }
}
