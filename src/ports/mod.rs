//! Where frames come from and go to: DPDK's devices, and the Linux interfaces behind some of them.

pub mod devices;
pub mod dpdk;
mod handover;
mod interface;

pub use self::handover::{Handover, Order};
