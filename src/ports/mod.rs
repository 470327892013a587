//! Where frames come from and go to: DPDK's devices and Linux's interfaces, behind one pair of queues.

mod device;
pub mod devices;
pub mod dpdk;
mod handover;
pub mod linux;
mod queue;

pub use self::{
    handover::{Handover, Order},
    queue::{RxQueue, TxQueue},
};
