//! What the node asks of a device, whoever drives it.

use std::{ops::AddAssign, sync::Arc};

use anyhow::Result;
use arrayvec::ArrayVec;

use super::dpdk::Mbuf;
use crate::{
    fib::Facts,
    pipeline::{BURST, Burst, Drop},
    wire::ethernet::Mac,
};

/// A device that has just started. It closes when all of this is gone.
pub struct Opened<'eal> {
    pub device: Arc<dyn Device + 'eal>,
    pub receivers: Vec<Box<dyn Receiver + 'eal>>,
    /// One for each worker.
    pub senders: Vec<Box<dyn Sender + 'eal>>,
}

/// For the control thread and the changer. The defaults suit a device that has no such thing.
pub trait Device: Send + Sync {
    /// `None` while it cannot say.
    fn facts(&self) -> Option<Facts>;
    fn has_link(&self) -> bool;
    /// Since it started. `None` while it cannot say.
    fn losses(&self) -> Option<Losses>;
    /// Why it must be started again, if it knows.
    fn fault(&self) -> Option<Fault>;
    /// Receives every multicast frame, or every frame. Says whether it claims to; a VF may lie.
    fn listen(&self, promiscuous: bool) -> Result<bool>;

    /// A NIC. It filters by address, and its queues can hang.
    fn is_hardware(&self) -> bool {
        false
    }

    fn set_mac(&self, _: Mac) -> Result<()> {
        Ok(())
    }

    fn set_groups(&self, _: &[Mac]) -> Result<()> {
        Ok(())
    }

    /// Of a device that need not stop for that.
    fn set_mtu(&self, _: u16) -> Result<()> {
        Ok(())
    }

    fn set_link(&self, _up: bool) {}
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Losses {
    /// Frames that no worker saw: for lack of room, or damaged.
    pub missed: u64,
    /// Times that the pool was empty.
    pub no_buffer: u64,
}

impl AddAssign for Losses {
    fn add_assign(&mut self, more: Self) {
        self.missed += more.missed;
        self.no_buffer += more.no_buffer;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("its device was reset")]
    Reset,
    #[error("its device was removed")]
    Removed,
    #[error("its device has stopped sending")]
    Stalled,
    #[error("its device holds the last buffers")]
    HoldsBuffers,
    #[error("its device has lost its server")]
    Disconnected,
}

/// What one poll brought.
#[derive(Default)]
pub struct Received {
    pub frames: usize,
    pub bytes: usize,
    /// Of `frames`, those that did not fit one mbuf and were freed.
    pub too_long: usize,
    /// And those that were freed for lack of one.
    pub no_buffer: usize,
}

pub trait Receiver: Send {
    /// Fills `burst` with new frames.
    fn poll(&mut self, burst: &mut Burst) -> Received;
}

pub type Frames<'pool> = ArrayVec<Mbuf<'pool>, BURST>;

pub trait Sender: Send {
    /// Takes all `frames`, and shows those that did not leave to `refused`.
    fn send(&mut self, frames: &mut Frames<'_>, refused: &mut dyn FnMut(&[u8], Drop));

    /// Called many times a second, with traffic or without.
    fn tend(&mut self) {}
}
