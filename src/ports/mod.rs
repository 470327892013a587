//! Where frames come from and go to: DPDK's devices and Linux's interfaces, behind one pair of queues.
//!
//! `device` is all that the node asks of one. `ethdev` and `linux` provide that, in the buffers of `dpdk`.
//! `devices` opens, heals and closes them, and their `queue`s reach the workers by `handover`.
//!
//! It may use `support`, `wire`, `capture`, `config`, `fib` and `pipeline`.

mod device;
pub mod devices;
pub mod dpdk;
pub mod ethdev;
mod handover;
pub mod linux;
mod queue;

pub use self::{
    handover::{Handover, Order},
    queue::{RxQueue, TxQueue},
};
