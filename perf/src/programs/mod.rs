//! How each program is started and read. Rates are in Mpps.

pub mod ours;
pub mod socket;
pub mod testpmd;
pub mod vpp;
