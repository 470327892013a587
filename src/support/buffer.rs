//! Bytes with room in front of them, in a driver's memory or on the heap.
#![allow(unsafe_code)]

use std::{
    ffi::c_void,
    mem,
    ptr::{self, NonNull},
    slice,
};

/// What drivers leave in front of a frame, which is enough for 5 segments.
pub const HEADROOM: usize = 128;

/// It keeps its own extent, so that reading it costs no visit to the driver's record of it.
///
/// The `capacity` bytes from `start - headroom` on are initialised and its alone, and
/// `headroom + len <= capacity`.
pub struct Buffer {
    start: NonNull<u8>,
    len: u32,
    /// The low bits of its memory's address. `start` has the others, and only it moves.
    floor: u16,
    capacity: u16,
    /// Whose memory it is. Without one, it is a `Box<[u8]>`.
    lender: Option<NonNull<c_void>>,
}

// SAFETY: it owns its bytes, and a lender promises that any thread may have them.
unsafe impl Send for Buffer {}
// SAFETY: a shared reference only reads.
unsafe impl Sync for Buffer {}

/// What `Buffer::give_back` leaves of a buffer.
pub struct Loan {
    pub lender: NonNull<c_void>,
    pub headroom: u16,
    pub len: u16,
}

impl Default for Buffer {
    #[inline(always)]
    fn default() -> Self {
        let start = NonNull::dangling();
        Self { start, len: 0, floor: low_bits(start), capacity: 0, lender: None }
    }
}

impl Buffer {
    /// A copy of `bytes` on the heap, as limited as a driver's with `room` bytes after the headroom.
    pub fn copy_of(bytes: &[u8], room: usize) -> Option<Self> {
        let capacity = u16::try_from(HEADROOM + room).unwrap_or(u16::MAX);
        // Not zeros, so that a header that is left half written shows.
        let mut all = vec![0xa5; capacity.into()].into_boxed_slice();
        all.get_mut(HEADROOM..HEADROOM + bytes.len())?.copy_from_slice(bytes);
        let memory = NonNull::from(Box::leak(all)).cast::<u8>();
        // SAFETY: the box holds the headroom, as the copy has shown.
        let start = unsafe { memory.add(HEADROOM) };
        Some(Self { start, len: bytes.len() as u32, floor: low_bits(memory), capacity, lender: None })
    }

    /// A buffer in memory that is lent. If it is dropped and not given back, that memory is lost.
    ///
    /// # Safety
    /// The `capacity` bytes at `memory` are initialised, hold the loan's extent, and are the
    /// buffer's alone until it is given back.
    #[inline(always)]
    pub unsafe fn borrow(memory: NonNull<u8>, capacity: u16, Loan { lender, headroom, len }: Loan) -> Self {
        // SAFETY: the caller's promise.
        let start = unsafe { memory.add(headroom.into()) };
        Self { start, len: len.into(), floor: low_bits(memory), capacity, lender: Some(lender) }
    }

    /// Ends the loan, if there is one, and is empty then.
    #[inline(always)]
    pub fn give_back(&mut self) -> Option<Loan> {
        let loan = Loan { lender: self.lender?, headroom: self.headroom() as u16, len: self.len as u16 };
        mem::forget(mem::take(self));
        Some(loan)
    }

    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: the extent lies in memory that is ours.
        unsafe { slice::from_raw_parts(self.start.as_ptr(), self.len as usize) }
    }

    #[inline(always)]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `bytes`.
        unsafe { slice::from_raw_parts_mut(self.start.as_ptr(), self.len as usize) }
    }

    #[inline(always)]
    fn headroom(&self) -> usize {
        low_bits(self.start).wrapping_sub(self.floor).into()
    }

    /// Moves its bytes back, if they have less than `count` of headroom. `None` if there is no room.
    #[inline(always)]
    pub fn make_headroom(&mut self, count: usize) -> Option<()> {
        if count <= self.headroom() { Some(()) } else { self.move_back(count) }
    }

    #[cold]
    fn move_back(&mut self, count: usize) -> Option<()> {
        let spare = usize::from(self.capacity).checked_sub(count)?.checked_sub(self.len as usize)?;
        // A little more, for the headers that follow this one.
        let headroom = count + spare.min(64);
        // SAFETY: `headroom + len` is within the capacity.
        unsafe {
            let start = self.start.sub(self.headroom()).add(headroom);
            ptr::copy(self.start.as_ptr(), start.as_ptr(), self.len as usize);
            self.start = start;
        }
        Some(())
    }

    /// Grows at the front by `count` bytes of any value, and returns those. `None` if there is no room.
    #[inline(always)]
    pub fn prepend(&mut self, count: usize) -> Option<&mut [u8]> {
        self.make_headroom(count)?;
        self.prepend_two::<0>(0, count).map(|(_, front)| front)
    }

    /// Grows at the front by an `inner` header, and by the last `outer` of `N` bytes before that. Returns
    /// all `N`, so that one copy serves any length. `None` if the headroom is less than `N + inner`.
    #[inline(always)]
    pub fn prepend_two<const N: usize>(&mut self, outer: usize, inner: usize) -> Option<(&mut [u8; N], &mut [u8])> {
        if inner.checked_add(N)? > self.headroom() || outer > N {
            return None;
        }
        self.len += (outer + inner) as u32;
        // SAFETY: the two lie side by side in the headroom.
        unsafe {
            let between = self.start.sub(inner);
            self.start = between.sub(outer);
            Some((between.sub(N).cast().as_mut(), slice::from_raw_parts_mut(between.as_ptr(), inner)))
        }
    }

    /// Removes `count` bytes from the front, or all there are.
    #[inline(always)]
    pub fn trim_front(&mut self, count: usize) {
        let count = count.min(self.len as usize);
        // SAFETY: it ends where it did.
        self.start = unsafe { self.start.add(count) };
        self.len -= count as u32;
    }

    /// Keeps `len` bytes at most.
    #[inline(always)]
    pub fn truncate(&mut self, len: usize) {
        self.len = len.min(self.len as usize) as u32;
    }
}

#[inline(always)]
fn low_bits(pointer: NonNull<u8>) -> u16 {
    pointer.addr().get() as u16
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if self.lender.is_none() && self.capacity > 0 {
            // SAFETY: this is the box that `copy_of` made.
            unsafe {
                let memory = self.start.sub(self.headroom()).as_ptr();
                drop(Box::from_raw(ptr::slice_from_raw_parts_mut(memory, self.capacity.into())));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn behaves_like_a_vector_of_limited_length(steps in prop::collection::vec((0..4, 0..200usize, any::<u8>()), 0..40)) {
            let mut model = testkit::filler(100);
            let mut buffer = Buffer::copy_of(&model, 300).unwrap();
            for (step, count, byte) in steps {
                match step {
                    0 => {
                        let grown = buffer.prepend(count).map(|front| front.fill(byte)).is_some();
                        prop_assert_eq!(grown, model.len() + count <= HEADROOM + 300);
                        model.splice(..0, std::iter::repeat_n(byte, count * usize::from(grown)));
                    }
                    1 => {
                        buffer.trim_front(count);
                        model.drain(..count.min(model.len()));
                    }
                    2 => {
                        let (outer, has_room) = (count % 5, buffer.make_headroom(3 + count).is_some());
                        prop_assert_eq!(has_room, model.len() + 3 + count <= HEADROOM + 300);
                        let headers = buffer.prepend_two::<3>(outer, count);
                        prop_assert_eq!(headers.is_some(), has_room && outer <= 3);
                        if let Some((window, inner)) = headers {
                            *window = [1, 2, 3];
                            inner.fill(byte);
                            model.splice(..0, [&window[3 - outer..], inner].concat());
                        }
                    }
                    _ => {
                        buffer.truncate(2 * count);
                        model.truncate(2 * count);
                    }
                }
                prop_assert_eq!(buffer.bytes(), &model);
            }
        }
    }

    #[test]
    fn takes_only_what_fits() {
        assert!(Buffer::copy_of(&[0; 11], 10).is_none() && Buffer::copy_of(&[0; 70_000], 70_000).is_none());
        assert!(Buffer::default().prepend(1).is_none() && Buffer::default().give_back().is_none());
    }
}
