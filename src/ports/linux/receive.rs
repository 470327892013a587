//! From a ring's slots to mbufs that hold what a link would have carried.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use super::{
    ring::{Content, Ring},
    socket::PacketSocket,
};
use crate::{
    pipeline::Burst,
    ports::{
        device::{Losses, Received, Receiver},
        dpdk::{Mbuf, Pool},
    },
    wire::{
        View,
        ethernet::Mac,
        offload::{Offloads, Segments},
    },
};

/// The longest merged frame, with its headers.
const LONGEST: usize = (64 << 10) + 256;

/// What one ring has lost.
pub struct Tallies {
    socket: Arc<PacketSocket>,
    missed: AtomicU64,
    no_buffer: AtomicU64,
}

impl Tallies {
    pub fn read(&self) -> Losses {
        // The kernel starts again from 0 each time.
        let [_, dropped] = self.socket.get(libc::PACKET_STATISTICS).unwrap_or_default();
        let dropped = u64::from(dropped);
        Losses { missed: self.missed.fetch_add(dropped, Relaxed) + dropped, no_buffer: self.no_buffer.load(Relaxed) }
    }
}

pub struct Rx<'eal> {
    ring: Ring,
    pool: Pool<'eal>,
    tallies: Arc<Tallies>,
    /// A virtio-net header and a frame that could not be used in its slot.
    long: Box<[u8]>,
    /// Of that frame, with its tag. They may be more than a burst.
    rest: Option<(Segments, Option<[u8; 4]>)>,
}

/// What became of one slot, or of one segment.
enum Step {
    Frame,
    TooLong(usize),
    Again,
}

impl<'eal> Rx<'eal> {
    pub fn new(ring: Ring, pool: Pool<'eal>) -> Self {
        let tallies = Tallies { socket: ring.socket.clone(), missed: 0.into(), no_buffer: 0.into() }.into();
        Self { ring, pool, tallies, long: vec![0; LONGEST].into(), rest: None }
    }

    pub fn tallies(&self) -> Arc<Tallies> {
        self.tallies.clone()
    }

    fn next(&mut self, received: &mut Received) -> Option<Mbuf<'eal>> {
        if self.rest.is_none() {
            self.ring.peek()?;
        }
        // Without a buffer, frames wait in the ring.
        let Some(mut mbuf) = self.pool.take() else {
            self.tallies.no_buffer.fetch_add(1, Relaxed);
            return None;
        };
        // Bounded, since a flood may be all of frames that give nothing.
        for _ in 0..4 {
            match self.next_segment(&mut mbuf).or_else(|| self.next_slot(&mut mbuf))? {
                Step::Frame => {
                    received.frames += 1;
                    received.bytes += mbuf.bytes().len();
                    return Some(mbuf);
                }
                Step::TooLong(len) => {
                    received.frames += 1;
                    received.too_long += 1;
                    received.bytes += len;
                }
                Step::Again => {}
            }
        }
        None
    }

    fn next_segment(&mut self, mbuf: &mut Mbuf<'_>) -> Option<Step> {
        let (segments, tag) = self.rest.as_mut()?;
        let step =
            fill(mbuf, segments.next_len()?, *tag, |segment| segments.write_next(&self.long[Offloads::LEN..], segment));
        self.rest.take_if(|(segments, _)| segments.next_len().is_none() || !matches!(step, Step::Frame));
        Some(step)
    }

    fn next_slot(&mut self, mbuf: &mut Mbuf<'_>) -> Option<Step> {
        let slot = self.ring.peek()?;
        let (offloads, tag) = (slot.offloads, slot.tag);
        let mut copy = |frame: &[u8]| {
            fill(mbuf, frame.len(), tag, |room| {
                room.copy_from_slice(frame);
                offloads.finish_checksum(room);
                Some(())
            })
        };
        let long = match slot.content {
            Content::Whole(frame) if !offloads.is_merged() => {
                let step = copy(frame);
                self.ring.release();
                return Some(step);
            }
            Content::Whole(frame) => {
                self.long[Offloads::LEN..][..frame.len()].copy_from_slice(frame);
                Some(Offloads::LEN + frame.len())
            }
            Content::Queued => self.ring.read_queued(&mut self.long).ok(),
            Content::Lost => None,
        };
        self.ring.release();
        let Some(len) = long else {
            self.tallies.missed.fetch_add(1, Relaxed);
            return Some(Step::Again);
        };
        let frame = self.long.get(Offloads::LEN..len);
        if let Some(frame) = frame.filter(|_| !offloads.is_merged()) {
            return Some(copy(frame));
        }
        self.rest = frame.and_then(|frame| Segments::of(frame, &offloads)).map(|segments| (segments, tag));
        Some(if self.rest.is_some() { Step::Again } else { Step::TooLong(len - Offloads::LEN) })
    }
}

/// Has `write` make a frame of `len` bytes in `mbuf`, and puts its `tag` back.
fn fill(mbuf: &mut Mbuf<'_>, len: usize, tag: Option<[u8; 4]>, write: impl FnOnce(&mut [u8]) -> Option<()>) -> Step {
    let tag = tag.as_ref().map_or(&[][..], |tag| tag);
    let filled = mbuf.set_len(tag.len() + len).and_then(|room| {
        write(&mut room[tag.len()..])?;
        if !tag.is_empty() {
            let start = room.get_mut(..tag.len() + 2 * Mac::LEN)?;
            start.rotate_left(tag.len());
            start[2 * Mac::LEN..].copy_from_slice(tag);
        }
        Some(())
    });
    filled.map_or(Step::TooLong(len), |()| Step::Frame)
}

impl Receiver for Rx<'_> {
    fn poll(&mut self, burst: &mut Burst) -> Received {
        let mut received = Received::default();
        burst.fill(std::iter::from_fn(|| self.next(&mut received)).map(Mbuf::lend));
        received
    }
}

impl Drop for Rx<'_> {
    fn drop(&mut self) {
        for _ in 0..self.ring.len() {
            if self.ring.peek().is_some() {
                self.tallies.missed.fetch_add(1, Relaxed);
                self.ring.release();
            }
        }
    }
}
