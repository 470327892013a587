//! Reads pcap and pcapng from files, pipes and gzip, and writes both.
//!
//! It may use `wire`.

mod annotated;
mod input;
mod link;
mod read;
mod write;

pub use self::{
    annotated::AnnotatedWriter,
    input::Input,
    read::{Frame, Reader},
    write::Writer,
};

/// The lowest bits of a pcapng packet's flags.
const DIRECTION: u32 = 3;
const INBOUND: u32 = 1;
const OUTBOUND: u32 = 2;
