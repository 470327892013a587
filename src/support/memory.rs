//! Memory for large tables, and prefetching from it.
#![allow(unsafe_code)]

use std::{
    io,
    ops::{Deref, DerefMut},
    ptr::{self, NonNull},
};

use zerocopy::FromZeros;

const HUGE_PAGE: usize = 2 << 20;
/// From this size on, a table gets all its pages at once, so that no worker waits for the kernel.
const POPULATED: usize = 16 << 20;

/// A zeroed slice in pages of its own.
pub struct Pages<T> {
    start: NonNull<T>,
    len: usize,
}

// SAFETY: it owns its elements, as a `Box<[T]>` does.
unsafe impl<T: Send> Send for Pages<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Pages<T> {}

impl<T: FromZeros> Pages<T> {
    /// A table that is read at random, and so gets huge pages if it is large enough.
    pub fn zeroed(len: usize) -> io::Result<Self> {
        let pages = Self::reserve(len)?.in_huge_pages();
        if Self::bytes(len) >= POPULATED {
            pages.advise(libc::MADV_POPULATE_WRITE);
        }
        Ok(pages)
    }

    /// Only addresses, however many: a page takes memory once it is written.
    pub fn reserve(len: usize) -> io::Result<Self> {
        const { assert!(align_of::<T>() <= 4096 && !std::mem::needs_drop::<T>()) };
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: a new anonymous mapping touches no existing memory.
        let start = unsafe { libc::mmap(ptr::null_mut(), Self::bytes(len), access, kind, -1, 0) };
        match NonNull::new(start.cast()).filter(|_| start != libc::MAP_FAILED) {
            Some(start) => Ok(Self { start, len }),
            None => Err(io::Error::last_os_error()),
        }
    }

    pub fn in_huge_pages(self) -> Self {
        if Self::bytes(self.len) >= HUGE_PAGE {
            self.advise(libc::MADV_HUGEPAGE);
        }
        self
    }

    fn advise(&self, advice: libc::c_int) {
        // SAFETY: advice on our own mapping that changes none of its bytes. A refusal only makes us slower.
        unsafe { libc::madvise(self.start.as_ptr().cast(), Self::bytes(self.len), advice) };
    }
}

impl<T> Pages<T> {
    fn bytes(len: usize) -> usize {
        let bytes = len.saturating_mul(size_of::<T>()).max(1);
        // Random reads over many small pages miss the TLB. Linux aligns a mapping of whole huge ones.
        if bytes >= HUGE_PAGE / 2 { bytes.checked_next_multiple_of(HUGE_PAGE).unwrap_or(bytes) } else { bytes }
    }
}

impl<T> Deref for Pages<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: the mapping holds `len` aligned elements, for which all zeros is a valid value.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }
}

impl<T> DerefMut for Pages<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as in `deref`, and `&mut self` makes the access exclusive.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.len) }
    }
}

impl<T> Drop for Pages<T> {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `reserve` made, and nothing borrows it any more.
        unsafe { libc::munmap(self.start.as_ptr().cast(), Self::bytes(self.len)) };
    }
}

/// Starts to load the cache line of `value`.
#[inline(always)]
pub fn prefetch<T>(value: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and SSE is part of x86-64.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(value.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = value;
}

/// An empty vector that gets huge pages as it fills, if it is large enough.
pub fn in_huge_pages<T>(capacity: usize) -> Vec<T> {
    let mut table = Vec::<T>::with_capacity(capacity);
    let start = table.as_mut_ptr().cast::<u8>();
    let skipped = start.align_offset(HUGE_PAGE);
    let len = (capacity * size_of::<T>()).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if len > 0 {
        // SAFETY: the range lies within the allocation, and this advice changes none of its bytes.
        unsafe { libc::madvise(start.add(skipped).cast(), len, libc::MADV_HUGEPAGE) };
    }
    table
}

/// Has the allocator give the kernel what a large change has freed.
pub fn hand_back_free() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it touches only memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}
