//! What the pipeline asks of its surroundings.

use super::Packet;
use crate::support::buffer::Buffer;

pub trait Io {
    /// A new buffer that holds `bytes`.
    fn alloc(&mut self, bytes: &[u8]) -> Option<Buffer>;
    /// Takes the buffers of `packets`. It sends them in order, each on the device of its `exit`, and
    /// frees those that have none.
    fn transmit(&mut self, packets: &mut [Packet]);
}
