//! The queues that a worker has of a device. Each calls its driver once a burst.

use std::sync::Arc;

use crossbeam_utils::CachePadded;

use super::{
    device::{Frames, Received, Receiver, Sender},
    dpdk::Mbuf,
};
use crate::{
    pipeline::{BURST, Burst, Drop},
    support::{buffer::Buffer, tally::Count},
    wire::ethernet,
};

/// What each worker's transmit queue has done. All queues of a device hold it, and so it also shows when they are gone.
pub type Pulses = Arc<[CachePadded<Pulse>]>;

#[derive(Default)]
pub struct Pulse {
    pub sent: Count,
    pub refused: Count,
}

pub struct RxQueue<'eal> {
    receiver: Box<dyn Receiver + 'eal>,
    _pulses: Pulses,
}

impl<'eal> RxQueue<'eal> {
    pub(super) fn new(receiver: Box<dyn Receiver + 'eal>, pulses: &Pulses) -> Self {
        Self { receiver, _pulses: pulses.clone() }
    }

    #[inline(always)]
    pub fn poll(&mut self, burst: &mut Burst) -> Received {
        self.receiver.poll(burst)
    }
}

pub struct TxQueue<'eal> {
    waiting: Frames<'eal>,
    /// Since the last `flush`, with the bytes of `waiting` counted as sent.
    sent: Sent,
    /// For the worker to take and count.
    pub refused: Vec<Refusal>,
    sender: Box<dyn Sender + 'eal>,
    worker: usize,
    pulses: Pulses,
}

#[derive(Default)]
pub struct Sent {
    pub frames: usize,
    pub bytes: usize,
}

pub struct Refusal {
    pub reason: Drop,
    pub vlan: Option<u16>,
    pub len: u16,
}

impl<'eal> TxQueue<'eal> {
    pub(super) fn new(sender: Box<dyn Sender + 'eal>, worker: usize, pulses: &Pulses) -> Self {
        let (waiting, sent, refused) = Default::default();
        Self { waiting, sent, refused, sender, worker, pulses: pulses.clone() }
    }

    /// Takes the mbuf that `frame` was lent by, unless a whole burst waits already.
    #[inline(always)]
    pub fn try_push(&mut self, frame: &mut Buffer) -> Option<()> {
        if self.waiting.len() >= BURST {
            return None;
        }
        let len = frame.bytes().len();
        self.waiting.push(Mbuf::take_back(frame)?);
        self.sent.bytes += len;
        Some(())
    }

    /// The same, and sends that burst if there is one.
    #[inline(always)]
    pub fn push(&mut self, frame: &mut Buffer) {
        if self.waiting.is_full() {
            self.transmit();
        }
        self.try_push(frame);
    }

    /// Sends what waits. Says what has left since the last call, if anything was pushed.
    #[inline(always)]
    pub fn flush(&mut self) -> Option<Sent> {
        (!self.waiting.is_empty()).then(|| {
            self.transmit();
            std::mem::take(&mut self.sent)
        })
    }

    pub fn tend(&mut self) {
        self.sender.tend();
    }

    #[inline(never)]
    fn transmit(&mut self) {
        let (pulse, mut left) = (&self.pulses[self.worker], self.waiting.len());
        self.sender.send(&mut self.waiting, &mut |frame, reason| {
            self.refused.push(Refusal { reason, vlan: ethernet::vlan_of(frame), len: frame.len() as u16 });
            self.sent.bytes -= frame.len();
            pulse.refused.add(1);
            left -= 1;
        });
        self.sent.frames += left;
        pulse.sent.add(left);
    }
}
