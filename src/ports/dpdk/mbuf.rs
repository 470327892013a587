//! Packet buffers and their pool.

use std::{
    ffi::CString,
    marker::PhantomData,
    mem::ManuallyDrop,
    ptr::{self, NonNull},
    slice,
};

use dpdk_sys as sys;

use super::{Eal, Error};
use crate::pipeline::Buffer;

/// It goes when the EAL does. Freeing it before would clear every byte, which takes seconds for a large one.
pub struct Pool<'eal> {
    raw: NonNull<sys::rte_mempool>,
    eal: PhantomData<&'eal Eal>,
}

// SAFETY: a mempool is made for use from many threads.
unsafe impl Sync for Pool<'_> {}

impl<'eal> Pool<'eal> {
    /// The most mbufs that one lcore keeps to itself: DPDK lets a cache grow by half.
    pub const CACHED: usize = Self::CACHE as usize * 3 / 2;
    const CACHE: u32 = 256;

    /// The memory that a pool takes, and a little more.
    pub fn footprint(count: usize, frame_room: usize) -> usize {
        count * (frame_room + 768)
    }

    /// `count` mbufs with `frame_room` bytes after the headroom, on the NUMA node `socket` or any.
    pub fn new(_: &'eal Eal, count: u32, frame_room: usize, socket: Option<u32>) -> Result<Self, Error> {
        let socket = socket.map_or(-1, |socket| socket as i32);
        let name = CString::new(format!("mbufs{socket}")).unwrap_or_default();
        let room = u16::try_from(frame_room + sys::RTE_PKTMBUF_HEADROOM as usize).unwrap_or(u16::MAX);
        // SAFETY: the EAL is running, and DPDK copies the name.
        let raw =
            unsafe { sys::rte_pktmbuf_pool_create(name.as_ptr(), count, Self::CACHE.min(count / 8), 0, room, socket) };
        Ok(Self { raw: NonNull::new(raw).ok_or_else(|| Error::last("make the mbuf pool"))?, eal: PhantomData })
    }

    /// An mbuf that holds `bytes`, unless the pool is empty or they do not fit.
    pub fn alloc(&self, bytes: &[u8]) -> Option<Mbuf<'_>> {
        // SAFETY: the pool is alive, and a new mbuf is ours alone and in one piece.
        let mut mbuf = unsafe { Mbuf::from_raw(NonNull::new(sys::shim_mbuf_alloc(self.raw.as_ptr()))?) };
        let (headroom, _) = mbuf.extent();
        if headroom + bytes.len() > mbuf.fields().buf_len.into() {
            return None;
        }
        // SAFETY: checked just above.
        unsafe { mbuf.set_extent(headroom, bytes.len()) }.copy_from_slice(bytes);
        Some(mbuf)
    }

    pub fn in_use(&self) -> u32 {
        // SAFETY: the pool is alive.
        unsafe { sys::rte_mempool_in_use_count(self.raw.as_ptr()) }
    }

    pub(super) fn as_ptr(&self) -> *mut sys::rte_mempool {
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
    pub(super) unsafe fn from_raw(raw: NonNull<sys::rte_mbuf>) -> Self {
        Self { raw, pool: PhantomData }
    }

    pub(super) fn into_raw(self) -> NonNull<sys::rte_mbuf> {
        ManuallyDrop::new(self).raw
    }

    /// Moves a chain into its first segment. Says whether it fits.
    pub(super) fn join(&mut self) -> bool {
        // SAFETY: the mbuf is ours.
        unsafe { sys::shim_mbuf_linearize(self.raw.as_ptr()) == 0 }
    }

    #[inline(always)]
    pub(super) fn fields(&self) -> &sys::rte_mbuf {
        // SAFETY: the mbuf is ours.
        unsafe { self.raw.as_ref() }
    }

    /// # Safety
    /// `offset + len` is within the buffer.
    #[inline(always)]
    unsafe fn set_extent(&mut self, offset: usize, len: usize) -> &mut [u8] {
        // SAFETY: the mbuf is ours, and the caller's promise covers the slice.
        unsafe {
            let fields = self.raw.as_mut();
            (fields.data_off, fields.data_len, fields.pkt_len) = (offset as u16, len as u16, len as u32);
            slice::from_raw_parts_mut(fields.buf_addr.add(offset).as_ptr(), len)
        }
    }

    /// The headroom, and the length of the data.
    #[inline(always)]
    fn extent(&self) -> (usize, usize) {
        (self.fields().data_off.into(), self.fields().data_len.into())
    }

    /// Drivers leave 128 bytes in front of a frame, which is 5 segments. For more, the packet moves back.
    #[cold]
    fn prepend_by_moving(raw: NonNull<sys::rte_mbuf>, count: usize) -> bool {
        // SAFETY: the caller owns the mbuf, and `offset + count + len` is within its buffer.
        unsafe {
            let mut this = ManuallyDrop::new(Self::from_raw(raw));
            let (data, len) = (this.bytes().as_ptr(), this.bytes().len());
            let Some(spare) = usize::from(this.fields().buf_len).checked_sub(count + len) else { return false };
            // A little headroom for the headers that follow this one.
            let offset = spare.min(64);
            ptr::copy(data, this.fields().buf_addr.add(offset + count).as_ptr(), len);
            this.set_extent(offset, count + len);
        }
        true
    }
}

impl Buffer for Mbuf<'_> {
    #[inline(always)]
    fn bytes(&self) -> &[u8] {
        let (offset, len) = self.extent();
        // SAFETY: the extent lies in the buffer, which is ours and was zeroed or written before.
        unsafe { slice::from_raw_parts(self.fields().buf_addr.add(offset).as_ptr(), len) }
    }

    #[inline(always)]
    fn bytes_mut(&mut self) -> &mut [u8] {
        let (offset, len) = self.extent();
        // SAFETY: as in `bytes`.
        unsafe { slice::from_raw_parts_mut(self.fields().buf_addr.add(offset).as_ptr(), len) }
    }

    #[inline(always)]
    fn prepend(&mut self, count: usize) -> Option<&mut [u8]> {
        let (offset, len) = self.extent();
        match offset.checked_sub(count) {
            // SAFETY: it ends where it did.
            Some(offset) => Some(unsafe { self.set_extent(offset, len + count) }),
            None => Self::prepend_by_moving(self.raw, count).then(|| self.bytes_mut()),
        }
    }

    #[inline(always)]
    fn trim_front(&mut self, count: usize) {
        let (offset, len) = self.extent();
        // SAFETY: it ends where it did.
        unsafe { self.set_extent(offset + count.min(len), len - count.min(len)) };
    }

    #[inline(always)]
    fn truncate(&mut self, len: usize) {
        let (offset, old_len) = self.extent();
        if len < old_len {
            // SAFETY: it ends earlier than it did.
            unsafe { self.set_extent(offset, len) };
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
