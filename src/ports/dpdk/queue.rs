//! Receive and transmit queues. Each crosses into C once a burst.

use std::{
    marker::PhantomData,
    sync::{Arc, Mutex},
};

use dpdk_sys as sys;

use super::Mbuf;
use crate::{
    pipeline::{BURST, Buffer},
    support::memory::prefetch,
};

/// How often a full transmit queue is offered the rest of a burst. It frees what it has sent on each call.
const TX_ATTEMPTS: usize = 4;

pub struct RxQueue<'port> {
    port: u16,
    queue: u16,
    borrow: PhantomData<&'port ()>,
}

/// What one poll brought.
pub struct Received {
    pub frames: usize,
    pub bytes: usize,
    /// Of `frames`, those that did not fit one mbuf and were freed.
    pub too_long: usize,
}

impl<'port> RxQueue<'port> {
    /// # Safety
    /// The queue is set up, and nothing else polls it.
    pub(super) unsafe fn new(port: u16, queue: u16) -> Self {
        Self { port, queue, borrow: PhantomData }
    }

    /// Replaces what is in `frames` with a new burst.
    #[inline(always)]
    pub fn poll(&mut self, frames: &mut Vec<Mbuf<'port>>) -> Received {
        frames.clear();
        frames.reserve(BURST);
        // SAFETY: the queue is ours. The driver hands over as many mbufs as it says, BURST at most,
        // and their pool outlives the port.
        unsafe {
            let count = sys::shim_rx_burst(self.port, self.queue, frames.as_mut_ptr().cast(), BURST as u16);
            frames.set_len(count.into());
        }
        let (count, mut bytes, mut segments) = (frames.len(), 0, 0);
        for frame in frames.iter() {
            prefetch(frame.bytes().as_ptr());
            // An SRH lies in the second cache line.
            prefetch(frame.bytes().as_ptr().wrapping_add(64));
            bytes += frame.fields().pkt_len as usize;
            segments += usize::from(frame.fields().nb_segs);
        }
        if segments != count {
            frames.retain_mut(Mbuf::join);
        }
        Received { frames: count, bytes, too_long: count - frames.len() }
    }
}

pub struct TxQueue<'port> {
    port: u16,
    queue: u16,
    /// Only where the device has fewer queues than there are workers.
    lock: Option<Arc<Mutex<()>>>,
    waiting: Vec<Mbuf<'port>>,
    /// Since the last `flush`, with `waiting` counted as sent.
    outcome: Sent,
}

#[derive(Default)]
pub struct Sent {
    pub frames: usize,
    pub bytes: usize,
    pub refused: usize,
}

impl<'port> TxQueue<'port> {
    /// # Safety
    /// The queue is set up, and whatever else sends on it has the same `lock`.
    pub(super) unsafe fn new(port: u16, queue: u16, lock: Option<Arc<Mutex<()>>>) -> Self {
        Self { port, queue, lock, waiting: Vec::with_capacity(BURST), outcome: Sent::default() }
    }

    #[inline(always)]
    pub fn push(&mut self, frame: Mbuf<'port>) {
        self.outcome.bytes += frame.bytes().len();
        self.make_room(1);
        self.waiting.push(frame);
    }

    /// Takes the first `count` of `frames`.
    #[inline(always)]
    pub fn push_first(&mut self, frames: &mut Vec<Mbuf<'port>>, count: usize) {
        self.outcome.bytes += frames[..count].iter().map(|frame| frame.bytes().len()).sum::<usize>();
        self.make_room(count);
        if count == frames.len() { self.waiting.append(frames) } else { self.waiting.extend(frames.drain(..count)) }
    }

    #[inline(always)]
    fn make_room(&mut self, count: usize) {
        if self.waiting.len() + count > BURST {
            self.transmit();
        }
    }

    /// Sends what waits. Says what became of all that was pushed since the last call, if anything was.
    #[inline(always)]
    pub fn flush(&mut self) -> Option<Sent> {
        (!self.waiting.is_empty()).then(|| {
            self.transmit();
            std::mem::take(&mut self.outcome)
        })
    }

    #[inline(never)]
    fn transmit(&mut self) {
        let _turn = self.lock.as_ref().map(|lock| lock.lock());
        let (count, mut sent) = (self.waiting.len(), 0);
        // SAFETY: the queue is ours for now. The driver takes over as many mbufs as it says, and the
        // others are read out once, after the list has let go of them all.
        unsafe {
            self.waiting.set_len(0);
            let mbufs = self.waiting.as_mut_ptr();
            for _ in 0..TX_ATTEMPTS {
                sent += usize::from(sys::shim_tx_burst(
                    self.port,
                    self.queue,
                    mbufs.add(sent).cast(),
                    (count - sent) as u16,
                ));
                if sent == count {
                    break;
                }
            }
            for refused in (sent..count).map(|index| mbufs.add(index).read()) {
                self.outcome.bytes = self.outcome.bytes.saturating_sub(refused.bytes().len());
            }
        }
        self.outcome.frames += sent;
        self.outcome.refused += count - sent;
    }
}

impl Drop for TxQueue<'_> {
    fn drop(&mut self) {
        self.flush();
    }
}
