//! The product's own source files for what threads share, on loom's atomics and locks. The tests
//! then try every order in which threads can see each other's writes.
#![cfg(not(test))]
// These lints are about public libraries, and here the modules are public only for the tests.
#![allow(clippy::len_without_is_empty)]

#[path = "../../../src/keys.rs"]
pub mod keys;
#[path = "../../../src/publish.rs"]
pub mod publish;
#[path = "../../../src/relay/mod.rs"]
pub mod relay;
#[path = "../../../src/time.rs"]
pub mod time;

mod sync {
    pub use std::default::Default as Zeroed;

    pub use loom::sync::{
        Arc, Mutex, MutexGuard,
        atomic::{AtomicU32, AtomicU64, fence},
    };
}

mod memory {
    pub struct Pages<T>(Vec<T>);

    impl<T: Default> Pages<T> {
        pub fn zeroed(len: usize) -> std::io::Result<Self> {
            Ok(Self((0..len).map(|_| T::default()).collect()))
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
