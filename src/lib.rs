//! An SRv6 forwarder on DPDK whose binding SIDs relay errors and congestion notices to the sender.
//!
//! The library offers the program itself, as [`main`], and its pipeline without DPDK, as
//! [`Simulator`]. `docs/architecture.md` describes the rest.

mod capture;
mod cli;
mod config;
mod control;
mod fib;
#[cfg(feature = "fuzzing")]
pub mod fuzzing;
mod linux;
mod node;
mod pipeline;
mod ports;
mod relay;
mod replay;
mod rib;
mod simulator;
mod support;
mod traceroute;
mod wire;
mod worker;

pub use self::{cli::main, simulator::Simulator};

/// Property tests run the same cases every time.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
