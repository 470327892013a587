//! What a lookup finds.

use crate::config::{PathId, PolicyId, PortId, SidId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Via(PathId),
    Sid(SidId),
    /// H.Encaps.
    Steer(PolicyId),
    Connected(PortId),
    /// An address of this node that is no SID.
    Local,
    /// In a locator, but no SID.
    UnknownSid,
    /// The broadcast address of a connected subnet (RFC 2644).
    Broadcast,
    NoRoute,
}

const KIND_SHIFT: u32 = 28;

impl Action {
    /// In 31 bits.
    pub(super) fn pack(self) -> u32 {
        let (kind, index) = match self {
            Self::Via(path) => (0, path),
            Self::Sid(sid) => (1, sid),
            Self::Steer(policy) => (2, policy),
            Self::Connected(port) => (3, port.into()),
            Self::Local => (4, 0),
            Self::UnknownSid => (5, 0),
            Self::Broadcast => (6, 0),
            Self::NoRoute => (7, 0),
        };
        kind << KIND_SHIFT | index
    }

    #[inline(always)]
    pub(super) fn unpack(packed: u32) -> Self {
        let index = packed & ((1 << KIND_SHIFT) - 1);
        match packed >> KIND_SHIFT {
            0 => Self::Via(index),
            1 => Self::Sid(index),
            2 => Self::Steer(index),
            3 => Self::Connected(index as PortId),
            4 => Self::Local,
            5 => Self::UnknownSid,
            6 => Self::Broadcast,
            _ => Self::NoRoute,
        }
    }
}
