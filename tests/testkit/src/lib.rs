//! Builds and reads packets as plain bytes, for tests, the demo and benchmarks.
//!
//! It shares no code with the product, so that one mistake cannot hide in both.

mod build;
pub mod fpm;
mod inspect;
mod pcap;

pub use self::{build::*, inspect::*, pcap::*};

pub const HOP_BY_HOP: u8 = 0;
pub const ICMP4: u8 = 1;
pub const IPV4: u8 = 4;
pub const UDP: u8 = 17;
pub const IPV6: u8 = 41;
pub const ROUTING: u8 = 43;
pub const FRAGMENT: u8 = 44;
pub const ICMP6: u8 = 58;
pub const NO_NEXT: u8 = 59;
pub const OPTIONS: u8 = 60;
pub const ETHERNET: u8 = 143;
