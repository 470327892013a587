//! The queues of a DPDK port. Each crosses into C once a burst.

use std::{mem::MaybeUninit, ptr::NonNull, sync::Arc};

use arrayvec::ArrayVec;
use dpdk_sys as sys;
use parking_lot::Mutex;

use super::{
    Error, Mbuf, Pool,
    port::{Port, PortSettings},
};
use crate::{
    config::Driver,
    pipeline::{BURST, Burst, Drop},
    ports::device::{Frames, Opened, Received, Receiver, Sender},
    support::memory::prefetch,
};

/// How often a full transmit queue is offered the rest of a burst. It frees what it has sent on each call.
const TX_ATTEMPTS: usize = 4;

impl<'eal> Port<'eal> {
    pub fn start(mut self, pool: Pool<'eal>, settings: &PortSettings) -> Result<Opened<'eal>, Error> {
        let (rx_queues, tx_queues) = self.start_queues(pool, settings)?;
        let (port, workers) = (Arc::new(self), settings.workers);
        let is_shared = usize::from(tx_queues) < workers;
        let locks: Vec<_> = (0..tx_queues).map(|_| is_shared.then(Arc::default)).collect();
        let rx =
            |queue| Box::new(Rx { id: port.id, queue, copy_to: port.pages.and(Some(pool)), _open: port.clone() }) as _;
        let tx = |(queue, lock)| Box::new(Tx { id: port.id, queue, lock, port: port.clone() }) as _;
        Ok(Opened {
            receivers: (0..rx_queues).map(rx).collect(),
            senders: (0..tx_queues).zip(locks).cycle().take(workers).map(tx).collect(),
            device: port,
        })
    }
}

struct Rx<'eal> {
    id: u16,
    queue: u16,
    copy_to: Option<Pool<'eal>>,
    _open: Arc<Port<'eal>>,
}

impl Receiver for Rx<'_> {
    fn poll(&mut self, burst: &mut Burst) -> Received {
        let mut raw = [MaybeUninit::<NonNull<sys::rte_mbuf>>::uninit(); BURST];
        // SAFETY: the queue is ours, and the array has room for `BURST`.
        let frames = unsafe { sys::shim_rx_burst(self.id, self.queue, raw.as_mut_ptr().cast(), BURST as u16) };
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
        let too_long = if bytes == in_first_segments { 0 } else { join_chains(burst) };
        Received { frames, bytes, too_long, no_buffer: self.copy_to.map_or(0, |pool| copy(burst, pool)) }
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

/// Moves the frames into `pool`, and says how many found no buffer there.
#[inline(never)]
fn copy(burst: &mut Burst, pool: Pool<'_>) -> usize {
    let copies: ArrayVec<_, BURST> =
        burst.drain().filter_map(Mbuf::take_back).map(|frame| pool.alloc(frame.bytes())).collect();
    let lost = copies.iter().filter(|copy| copy.is_none()).count();
    burst.fill(copies.into_iter().flatten().map(Mbuf::lend));
    lost
}

struct Tx<'eal> {
    id: u16,
    queue: u16,
    /// Only where the device has fewer queues than there are workers.
    lock: Option<Arc<Mutex<()>>>,
    port: Arc<Port<'eal>>,
}

impl Sender for Tx<'_> {
    fn send(&mut self, frames: &mut Frames<'_>, refused: &mut dyn FnMut(&[u8], Drop)) {
        let _turn = self.lock.as_ref().map(|lock| lock.lock());
        let (count, mut sent) = (frames.len(), 0);
        // SAFETY: the queue is ours for now. The driver takes over as many mbufs as it says, and the
        // others are read out once, after the list has let go of them all.
        unsafe {
            frames.set_len(0);
            let mbufs = frames.as_mut_ptr();
            for _ in 0..TX_ATTEMPTS {
                sent +=
                    usize::from(sys::shim_tx_burst(self.id, self.queue, mbufs.add(sent).cast(), (count - sent) as u16));
                if sent == count {
                    break;
                }
            }
            (sent..count).for_each(|index| refused(mbufs.add(index).read().bytes(), Drop::TxFull));
        }
    }

    /// A bond sends its LACP frames only when it is asked to send.
    fn tend(&mut self) {
        if self.port.driver == Driver::Bond {
            self.send(&mut Frames::new(), &mut |_, _| ());
        }
    }
}
