//! What this program was built from.

pub const VERSION: &str = env!("CARGO_PKG_VERSION");
pub const COMMIT: &str = env!("SRV6_RELAY_COMMIT");
pub const DPDK: &str = env!("SRV6_RELAY_DPDK");
/// All three, for `--version`.
pub const SUMMARY: &str =
    concat!(env!("CARGO_PKG_VERSION"), " (commit ", env!("SRV6_RELAY_COMMIT"), ", DPDK ", env!("SRV6_RELAY_DPDK"), ")");
