//! What a lookup finds.

use crate::config::{Refusal, SidId};

macro_rules! kinds {
    ($($(#[$doc:meta])* $kind:ident,)*) => {
        /// What a packet needs next. The pipeline has a list for each.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Kind { $($(#[$doc])* $kind,)* }

        impl Kind {
            const ALL: &[Self] = &[$(Self::$kind),*];
        }
    };
}

kinds! {
    /// The lookup goes on at this node of the trie.
    Node,
    /// It goes on among the short prefixes of this table.
    Short,
    /// It goes on among the neighbours on the port of this group.
    Connected,
    /// This group, which has one next hop.
    Via,
    /// This group, which has several, so that the packet's flow must be known.
    Balance,
    /// H.Encaps into this policy.
    Steer,
    /// An address of this node that is no SID.
    Local,
    NoRoute,
    /// In a locator, but no SID.
    UnknownSid,
    /// The broadcast address of a connected subnet (RFC 2644).
    Broadcast,
    /// An index other than 0 names a `Refusal`.
    Blackhole,
    Unreachable,
    /// This SID, which is End, End.X or End.T.
    End,
    /// The same, with a CSID flavor.
    Compressed,
    /// This SID, which is End.DT or End.DX.
    Decapsulate,
    CrossConnect,
    Layer2,
    Binding,
    Relay,
    CompressedRelay,
    /// The return prefix of this relay SID, where it lies outside the SID's.
    Return,
}

impl Kind {
    pub const SIDS: [Self; 9] = [
        Self::End,
        Self::Compressed,
        Self::Decapsulate,
        Self::CrossConnect,
        Self::Layer2,
        Self::Binding,
        Self::Relay,
        Self::CompressedRelay,
        Self::Return,
    ];
}

/// A `Kind`, and the index of the record that says the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Action(pub(super) u32);

impl Action {
    /// More than there are.
    pub const KINDS: usize = 32;
    pub const NO_ROUTE: Self = Self::new(Kind::NoRoute, 0);
    /// The `detour` of a group that is usable.
    pub const NO_DETOUR: Self = Self::new(Kind::Node, 0);

    #[inline(always)]
    pub const fn new(kind: Kind, index: u32) -> Self {
        Self(index * Self::KINDS as u32 + kind as u32)
    }

    /// Its `Kind` as a number.
    #[inline(always)]
    pub fn list(self) -> usize {
        self.0 as usize % Self::KINDS
    }

    #[inline(always)]
    pub fn index(self) -> usize {
        self.0 as usize / Self::KINDS
    }

    pub fn kind(self) -> Kind {
        Kind::ALL[self.list()]
    }

    pub fn refused(why: Refusal) -> Self {
        Self::new(Kind::Blackhole, why as u32 + 1)
    }

    pub fn refusal(self) -> Option<Refusal> {
        Refusal::ALL.get(self.index().checked_sub(1)?).copied().filter(|_| self.kind() == Kind::Blackhole)
    }

    pub fn sid(self) -> Option<SidId> {
        Kind::SIDS.contains(&self.kind()).then_some(self.index() as SidId)
    }
}
