//! Where the flows of a failed next hop or segment list go. Those of the others are not touched, so
//! they stay where they are.

/// Tries the flow again under other hashes, until `place` gives it one that is in use. That keeps
/// the weights, and moves a flow again only if its new place fails too.
pub fn elsewhere(flow: u64, place: impl Fn(u64) -> Option<usize>) -> Option<usize> {
    let mut hash = flow;
    for _ in 0..48 {
        hash = (hash ^ hash >> 29).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(16);
        if let Some(index) = place(hash) {
            return Some(index);
        }
    }
    None
}
