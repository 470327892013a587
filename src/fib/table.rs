//! Routing tables. SIDs and this node's addresses are entries like any other, so that one lookup
//! says what to do with a packet.

use super::Action;
use crate::support::time::Bucket;

/// Shorter prefixes have a trie of their own. In the main one, a change of the default route would
/// touch every node.
pub(super) const SHORTEST_IN_MAIN_TRIE: u8 = crate::config::limits::SHORT_PREFIX;

#[derive(Clone)]
#[repr(align(16))]
pub struct Table {
    /// For each `Family`.
    pub roots: [Action; 2],
    pub short_roots: [Action; 2],
}

/// Packet Too Big has a limit of its own, so that a traceroute cannot starve path MTU discovery.
#[derive(Default)]
pub struct ErrorLimits {
    pub too_big: Bucket,
    pub others: Bucket,
}
