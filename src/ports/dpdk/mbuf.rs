//! Packet buffers and their pool.

use std::{
    ffi::{CString, c_char},
    marker::PhantomData,
    mem::ManuallyDrop,
    ptr::NonNull,
    slice,
    sync::atomic::{AtomicU32, Ordering::Relaxed},
};

use dpdk_sys as sys;

use super::{Eal, Error};
use crate::support::buffer::{Buffer, Loan};

/// It goes when the EAL does. Freeing it before would clear every byte, which takes seconds for a large one.
#[derive(Clone, Copy)]
pub struct Pool<'eal> {
    raw: NonNull<sys::rte_mempool>,
    eal: PhantomData<&'eal Eal>,
}

// SAFETY: a mempool is made for use from many threads.
unsafe impl Sync for Pool<'_> {}
// SAFETY: as above.
unsafe impl Send for Pool<'_> {}

impl<'eal> Pool<'eal> {
    /// The most mbufs that one lcore keeps to itself: DPDK lets a cache grow by half.
    pub const CACHED: usize = Self::CACHE as usize * 3 / 2;
    const CACHE: u32 = 256;

    pub const PAGE: usize = 4096;

    /// The memory that a pool takes, and a little more. No mbuf straddles pages that it would fit in.
    pub fn footprint(count: usize, frame_room: usize, has_hugepages: bool) -> usize {
        // The pool's own record has a cache for every lcore that there could be.
        const RECORD: usize = 2 << 20;
        let (each, in_ring) = (frame_room + 768, 16);
        RECORD + count * (in_ring + if has_hugepages { each } else { each.next_multiple_of(Self::PAGE) })
    }

    /// `count` mbufs with `frame_room` bytes after the headroom, on the NUMA node `socket` or any.
    pub fn new(_: &'eal Eal, count: u32, frame_room: usize, socket: Option<u32>) -> Result<Self, Error> {
        let socket = socket.map_or(-1, |socket| socket as i32);
        let room = u16::try_from(frame_room + sys::RTE_PKTMBUF_HEADROOM as usize).unwrap_or(u16::MAX);
        // SAFETY: the EAL is running, and DPDK copies the name.
        Self::make(count, |name, cache| unsafe { sys::rte_pktmbuf_pool_create(name, count, cache, 0, room, socket) })
    }

    /// `count` mbufs of one page each, as af_xdp wants them.
    pub(in crate::ports) fn of_pages(_: &'eal Eal, count: u32) -> Result<Self, Error> {
        // SAFETY: as above.
        Self::make(count, |name, cache| unsafe { sys::shim_pool_of_pages(name, count, cache, Self::PAGE as u32) })
    }

    fn make(count: u32, create: impl FnOnce(*const c_char, u32) -> *mut sys::rte_mempool) -> Result<Self, Error> {
        static POOLS: AtomicU32 = AtomicU32::new(0);
        let name = CString::new(format!("mbufs{}", POOLS.fetch_add(1, Relaxed))).unwrap_or_default();
        let raw = NonNull::new(create(name.as_ptr(), Self::CACHE.min(count / 8)));
        Ok(Self { raw: raw.ok_or_else(|| Error::last("make the mbuf pool"))?, eal: PhantomData })
    }

    /// An mbuf that holds `bytes`, unless the pool is empty or they do not fit.
    pub fn alloc(&self, bytes: &[u8]) -> Option<Mbuf<'eal>> {
        let mut mbuf = self.take()?;
        mbuf.set_len(bytes.len())?.copy_from_slice(bytes);
        Some(mbuf)
    }

    /// An empty mbuf, unless the pool has none.
    pub fn take(&self) -> Option<Mbuf<'eal>> {
        // SAFETY: the pool is alive, and a new mbuf is ours alone and in one piece.
        unsafe { NonNull::new(sys::shim_mbuf_alloc(self.raw.as_ptr())).map(|raw| Mbuf::from_raw(raw)) }
    }

    pub fn in_use(&self) -> u32 {
        // SAFETY: the pool is alive.
        unsafe { sys::rte_mempool_in_use_count(self.raw.as_ptr()) }
    }

    /// With those in the caches of lcores.
    pub fn available(&self) -> u32 {
        // SAFETY: the pool is alive.
        unsafe { sys::rte_mempool_avail_count(self.raw.as_ptr()) }
    }

    pub(in crate::ports) fn as_ptr(&self) -> *mut sys::rte_mempool {
        self.raw.as_ptr()
    }
}

/// An mbuf that we own, of one segment. An array of these is what DPDK's bursts are.
#[repr(transparent)]
pub struct Mbuf<'pool> {
    raw: NonNull<sys::rte_mbuf>,
    pool: PhantomData<&'pool ()>,
}

// SAFETY: an mbuf may be freed on another thread than it came from.
unsafe impl Send for Mbuf<'_> {}

impl Mbuf<'_> {
    /// # Safety
    /// The caller owns `raw`, and its pool outlives the result.
    pub(in crate::ports) unsafe fn from_raw(raw: NonNull<sys::rte_mbuf>) -> Self {
        Self { raw, pool: PhantomData }
    }

    pub(in crate::ports) fn into_raw(self) -> NonNull<sys::rte_mbuf> {
        ManuallyDrop::new(self).raw
    }

    /// Moves a chain into its first segment. Says whether it fits.
    #[cold]
    pub(in crate::ports) fn join(&mut self) -> bool {
        // SAFETY: the mbuf is ours.
        unsafe { sys::shim_mbuf_linearize(self.raw.as_ptr()) == 0 }
    }

    #[inline(always)]
    pub(in crate::ports) fn fields(&self) -> &sys::rte_mbuf {
        // SAFETY: the mbuf is ours.
        unsafe { self.raw.as_ref() }
    }

    /// # Safety
    /// `headroom + len` is within the buffer.
    #[inline(always)]
    unsafe fn set_extent(&mut self, headroom: u16, len: u16) {
        // SAFETY: the mbuf is ours.
        let fields = unsafe { self.raw.as_mut() };
        (fields.data_off, fields.data_len, fields.pkt_len) = (headroom, len, len.into());
    }

    /// Gives its `len` bytes, of any value, if it has the room.
    pub fn set_len(&mut self, len: usize) -> Option<&mut [u8]> {
        let &sys::rte_mbuf { buf_addr, buf_len, data_off, .. } = self.fields();
        // SAFETY: the extent is checked to lie in the buffer, which is ours and was zeroed or written before.
        (usize::from(data_off) + len <= buf_len.into()).then(|| unsafe {
            self.set_extent(data_off, len as u16);
            slice::from_raw_parts_mut(buf_addr.add(data_off.into()).as_ptr(), len)
        })
    }

    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        let fields = self.fields();
        // SAFETY: the extent lies in the buffer, which is ours and was zeroed or written before.
        unsafe { slice::from_raw_parts(fields.buf_addr.add(fields.data_off.into()).as_ptr(), fields.data_len.into()) }
    }

    /// For the pipeline, which hands every buffer back before its burst ends, and so before the pool can go.
    #[inline(always)]
    pub fn lend(self) -> Buffer {
        let &sys::rte_mbuf { buf_addr, buf_len, data_off: headroom, data_len: len, .. } = self.fields();
        // SAFETY: as in `bytes`, and nothing else knows the mbuf until `take_back`.
        unsafe { Buffer::borrow(buf_addr, buf_len, Loan { lender: self.into_raw().cast(), headroom, len }) }
    }

    /// The same as `take_back` for a buffer that is unchanged, and may be the first of a chain.
    pub(in crate::ports) fn take_back_whole(buffer: &mut Buffer) -> Option<Self> {
        // SAFETY: only `lend` makes loans.
        buffer.give_back().map(|loan| unsafe { Self::from_raw(loan.lender.cast()) })
    }

    /// The mbuf that `buffer` was lent by, if any.
    #[inline(always)]
    pub fn take_back(buffer: &mut Buffer) -> Option<Self> {
        let Loan { lender, headroom, len } = buffer.give_back()?;
        // SAFETY: only `lend` makes loans, and a buffer's extent stays within its memory.
        unsafe {
            let mut mbuf = Self::from_raw(lender.cast());
            mbuf.set_extent(headroom, len);
            Some(mbuf)
        }
    }
}

impl Drop for Mbuf<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the mbuf is ours, and is not used again.
        unsafe { sys::shim_mbuf_free(self.raw.as_ptr()) };
    }
}
