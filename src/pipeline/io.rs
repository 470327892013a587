//! What the pipeline asks of its surroundings.

use crate::config::PortId;

/// The bytes of one packet, in one piece. Dropping it frees it.
pub trait Buffer {
    fn bytes(&self) -> &[u8];
    fn bytes_mut(&mut self) -> &mut [u8];
    /// Grows at the front by `count` bytes of any value, and returns all its bytes. `None` if there is no room.
    fn prepend(&mut self, count: usize) -> Option<&mut [u8]>;
    /// Removes `count` bytes from the front, or all there are.
    fn trim_front(&mut self, count: usize);
    /// Keeps `len` bytes at most.
    fn truncate(&mut self, len: usize);
}

pub trait Io {
    type Buffer: Buffer;

    /// A new buffer that holds `bytes`.
    fn alloc(&mut self, bytes: &[u8]) -> Option<Self::Buffer>;
    /// An empty list for the pipeline to borrow, so that it need not allocate one.
    fn spare(&mut self) -> &mut Vec<Self::Buffer>;
    fn send(&mut self, port: PortId, frame: Self::Buffer);

    /// Takes the first `count` of `frames`, and sends them.
    fn send_first(&mut self, port: PortId, frames: &mut Vec<Self::Buffer>, count: usize) {
        frames.drain(..count).for_each(|frame| self.send(port, frame));
    }
}
