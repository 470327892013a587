//! Safe owners of DPDK's EAL, pools and mbufs. Lifetimes keep each alive for its users.
//!
//! It may use `support`.
#![allow(unsafe_code)]

pub(super) mod alarms;
mod eal;
pub(super) mod log;
mod mbuf;
#[cfg(test)]
pub mod tests;

use std::{ffi::c_int, io};

pub use self::{
    eal::{Eal, hugepages_available},
    mbuf::{Mbuf, Pool},
};

pub const MAX_PORTS: usize = dpdk_sys::RTE_MAX_ETHPORTS as usize;
/// The control thread is an lcore too.
pub const MAX_WORKERS: usize = dpdk_sys::RTE_MAX_LCORE as usize - 1;

/// A call that DPDK refused.
#[derive(Debug, thiserror::Error)]
#[error("cannot {action}: {cause}")]
pub struct Error {
    action: &'static str,
    cause: String,
}

impl Error {
    /// What DPDK logged says more than its error numbers do.
    pub(super) fn new(action: &'static str, errno: c_int) -> Self {
        let logged = log::take_recent();
        Self { action, cause: if logged.is_empty() { io::Error::from_raw_os_error(errno).to_string() } else { logged } }
    }

    pub(super) fn last(action: &'static str) -> Self {
        // SAFETY: reads a thread-local variable.
        Self::new(action, unsafe { dpdk_sys::shim_errno() })
    }
}

/// For calls that return a negative error number.
pub(super) fn check(action: &'static str, status: c_int) -> Result<c_int, Error> {
    if status < 0 {
        return Err(Error::new(action, -status));
    }
    log::take_recent();
    Ok(status)
}
