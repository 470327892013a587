//! What `capture` asks for, and the copies of frames that it gets.

use std::sync::{atomic::AtomicU64, mpsc::SyncSender};

use super::Drop;
use crate::{config::PortId, fib::Exit, support::time::Nanos};

/// One running `capture`.
pub struct Tap {
    /// A device takes in its sub-interfaces.
    pub port: Option<PortId>,
    pub only_drops: bool,
    pub frames: SyncSender<Tapped>,
    /// Those that its reader had no room for.
    pub missed: AtomicU64,
}

#[derive(Clone)]
pub struct Tapped {
    pub time: Nanos,
    pub place: Exit,
    /// It left, or was made here and dropped.
    pub is_outbound: bool,
    pub drop: Option<Drop>,
    pub frame: Vec<u8>,
}

impl Tap {
    pub(super) fn wants(&self, place: Exit, is_dropped: bool) -> bool {
        (is_dropped || !self.only_drops) && self.port.is_none_or(|port| port == place.port || port == place.device)
    }
}
