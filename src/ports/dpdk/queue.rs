//! Receive and transmit queues. Each crosses into C once a burst.

use std::{
    mem::MaybeUninit,
    ptr::NonNull,
    sync::{Arc, Mutex},
};

use arrayvec::ArrayVec;
use dpdk_sys as sys;

use super::{Mbuf, Port};
use crate::{
    pipeline::{BURST, Burst},
    support::{buffer::Buffer, memory::prefetch},
};

/// How often a full transmit queue is offered the rest of a burst. It frees what it has sent on each call.
const TX_ATTEMPTS: usize = 4;

pub struct RxQueue<'port> {
    port: u16,
    queue: u16,
    _open: Arc<Port<'port>>,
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
    pub(super) unsafe fn new(port: &Arc<Port<'port>>, queue: u16) -> Self {
        Self { port: port.id(), queue, _open: port.clone() }
    }

    /// Fills `burst` with new frames.
    pub fn poll(&mut self, burst: &mut Burst) -> Received {
        let mut raw = [MaybeUninit::<NonNull<sys::rte_mbuf>>::uninit(); BURST];
        // SAFETY: the queue is ours, and the array has room for `BURST`.
        let frames = unsafe { sys::shim_rx_burst(self.port, self.queue, raw.as_mut_ptr().cast(), BURST as u16) };
        let frames = usize::from(frames);
        let (mut bytes, mut in_first_segments) = (0, 0);
        burst.fill(raw[..BURST.min(frames)].iter().map(|raw| {
            // SAFETY: the driver has handed over this many mbufs, and their pool outlives the port.
            let mbuf = unsafe { Mbuf::from_raw(raw.assume_init()) };
            bytes += mbuf.fields().pkt_len as usize;
            in_first_segments += mbuf.bytes().len();
            prefetch(mbuf.bytes().as_ptr());
            // An SRH lies in the second cache line.
            prefetch(mbuf.bytes().as_ptr().wrapping_add(64));
            mbuf.lend()
        }));
        Received { frames, bytes, too_long: if bytes == in_first_segments { 0 } else { join_chains(burst) } }
    }
}

/// Frees the frames that do not fit one mbuf, and says how many there were.
#[cold]
fn join_chains(burst: &mut Burst) -> usize {
    let mut mbufs: ArrayVec<_, BURST> = burst.drain().filter_map(Mbuf::take_back_whole).collect();
    let received = mbufs.len();
    mbufs.retain(Mbuf::join);
    let too_long = received - mbufs.len();
    burst.fill(mbufs.into_iter().map(Mbuf::lend));
    too_long
}

pub struct TxQueue<'port> {
    port: u16,
    queue: u16,
    /// Only where the device has fewer queues than there are workers.
    lock: Option<Arc<Mutex<()>>>,
    waiting: ArrayVec<Mbuf<'port>, BURST>,
    /// Since the last `flush`, with `waiting` counted as sent.
    outcome: Sent,
    _open: Arc<Port<'port>>,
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
    pub(super) unsafe fn new(port: &Arc<Port<'port>>, queue: u16, lock: Option<Arc<Mutex<()>>>) -> Self {
        Self { port: port.id(), queue, lock, waiting: ArrayVec::new(), outcome: Sent::default(), _open: port.clone() }
    }

    /// Takes the mbuf that `frame` was lent by, unless a whole burst waits already.
    #[inline(always)]
    pub fn try_push(&mut self, frame: &mut Buffer) -> Option<()> {
        if self.waiting.len() >= BURST {
            return None;
        }
        let len = frame.bytes().len();
        self.waiting.push(Mbuf::take_back(frame)?);
        self.outcome.bytes += len;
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
