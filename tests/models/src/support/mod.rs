//! The product's `support`, with loom's primitives and plain memory in place of its own.

#[path = "../../../../src/support/keys.rs"]
pub mod keys;
#[path = "../../../../src/support/publish.rs"]
pub mod publish;
#[path = "../../../../src/support/time.rs"]
pub mod time;

pub(crate) mod sync {
    pub use std::default::Default as Zeroed;

    pub use loom::sync::{
        Arc, Mutex, MutexGuard,
        atomic::{AtomicU32, AtomicU64, fence},
    };
}

pub(crate) mod memory {
    pub struct Pages<T>(Vec<T>);

    impl<T: Default> Pages<T> {
        pub fn reserve(len: usize) -> std::io::Result<Self> {
            Ok(Self((0..len).map(|_| T::default()).collect()))
        }

        pub fn in_huge_pages(self) -> Self {
            self
        }
    }

    impl<T> std::ops::Deref for Pages<T> {
        type Target = [T];

        fn deref(&self) -> &[T] {
            &self.0
        }
    }

    impl<T> std::ops::DerefMut for Pages<T> {
        fn deref_mut(&mut self) -> &mut [T] {
            &mut self.0
        }
    }

    pub fn prefetch<T>(_: *const T) {}
}
