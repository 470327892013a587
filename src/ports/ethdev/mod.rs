//! DPDK's Ethernet devices, real and virtual, as a `Device` and its queues.
//!
//! It may use `config`, `fib`, `pipeline`, `ports::dpdk`, `support` and `wire`.
#![allow(unsafe_code)]

mod nic;
mod port;
mod queue;
mod ring;
mod xdp;

pub use self::{port::PortSettings, ring::Rings};
use super::dpdk::{Eal, Error, Mbuf, Pool, alarms, check, log};
