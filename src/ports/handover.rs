//! How queues get to the workers and back while those run.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crossbeam_queue::SegQueue;

use super::{
    device::{Receiver, Sender},
    queue::{Pulses, RxQueue, TxQueue},
};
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
    pub fn attach(
        &self,
        device: PortId,
        generation: u32,
        receivers: Vec<Box<dyn Receiver + 'eal>>,
        senders: Vec<Box<dyn Sender + 'eal>>,
    ) -> Pulses {
        let pulses: Pulses = self.inboxes.iter().map(|_| Default::default()).collect();
        let mut hands: Vec<_> = self.inboxes.iter().map(|_| Vec::new()).collect();
        for receiver in receivers {
            hands[self.turn.fetch_add(1, Relaxed) % self.inboxes.len()].push(RxQueue::new(receiver, &pulses));
        }
        for (worker, (rx, sender)) in hands.into_iter().zip(senders).enumerate() {
            let tx = Box::new(TxQueue::new(sender, worker, &pulses));
            self.inboxes[worker].push(Order::Attach { device, generation, rx, tx });
        }
        pulses
    }

    /// The workers have let go once nothing else refers to what `attach` gave.
    pub fn detach(&self, device: PortId) {
        self.inboxes.iter().for_each(|inbox| inbox.push(Order::Detach(device)));
    }
}
