//! How much a configuration may hold.

pub const FILE_BYTES: usize = 256 << 20;
pub const NESTING: usize = 16;
/// Keys and values, with each alias counted as what it stands for.
pub const YAML_NODES: usize = 24_000_000;
/// What all aliases together may stand for.
pub const ALIASED_NODES: usize = 4_000_000;
pub const VALUE_BYTES: usize = 4096;
pub const NAME_BYTES: usize = 64;
pub const PORTS: usize = 8192;
pub const QUEUES: u16 = 128;
pub const NAME_SERVERS: usize = 8;
pub const VRFS: usize = 65_535;
pub const BRIDGES: usize = 4096;
pub const PEERS: usize = 256;
/// In all bridges above the default size together.
pub const MACS: u32 = 1 << 20;
pub const DEFAULT_MACS: u32 = 4096;
pub const SEGMENT_LISTS: usize = 16;
pub const ROUTES: usize = 3_000_000;
/// Prefixes below this length have a trie of their own.
pub const SHORT_PREFIX: u8 = 8;
pub const NEXT_HOPS: usize = 64;
pub const POLICIES: usize = 100_000;
pub const SIDS: usize = 100_000;
/// With 64 segments, one tunnel's headers still fit in the quote of an error.
pub const SEGMENTS: usize = 64;
pub const MAX_MTU: u16 = 16_000;
/// Tables above the default size take their memory at once, so this holds for all of them together.
pub const RELAY_ENTRIES: u32 = 1 << 26;
pub const DEFAULT_RELAY_ENTRIES: u32 = 65_536;

pub fn exceeded(limit: usize, count: usize, what: &str) -> String {
    format!("{count} {what} are too many; the limit is {limit}")
}

/// The room for a packet of up to `mtu` bytes with the longest tunnel headers on it.
pub fn packet_room(mtu: usize) -> usize {
    mtu.max(1500) + 64 + 16 * SEGMENTS
}

/// The room in a buffer for the frame of such a packet.
pub fn frame_room(mtu: usize) -> usize {
    /// Two VLAN tags and an Ethernet header.
    const FRAMING: usize = 22;
    packet_room(mtu) + 2 * FRAMING
}
