//! What `publish` and `relay` share state with. `tests/models/` compiles them against loom's instead.

pub use std::sync::{
    Arc, Mutex, MutexGuard,
    atomic::{AtomicU32, AtomicU64, fence},
};

pub use zerocopy::FromZeros as Zeroed;
