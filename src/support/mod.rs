//! Time, keys, memory, CPU features and publishing. Nothing here knows of packets.

pub mod build;
pub mod cpu;
pub mod keys;
pub mod memory;
pub mod publish;
pub mod sync;
pub mod time;
