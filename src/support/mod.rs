//! Time, keys, memory, counts and publishing. Nothing here knows of packets.
//!
//! It may use no other part.

pub mod buffer;
pub mod build;
mod counted;
pub mod interned;
pub mod keys;
pub mod logging;
pub mod memory;
pub mod netlink;
pub mod publish;
pub mod records;
pub mod shares;
pub mod sync;
pub mod tally;
pub mod time;

pub(crate) use self::counted::counted;
