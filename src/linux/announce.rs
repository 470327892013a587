//! Puts the file's SIDs into Linux's table, for a routing daemon to redistribute (draft-liu, 5.3).
//!
//! The routes lead to an interface that goes when the process does, and so they go too, even after SIGKILL.

use std::collections::BTreeSet;

use anyhow::{Result, anyhow};
use ipnet::Ipv6Net;

use super::{Pump, interfaces::Rtnetlink};
use crate::{
    config::{Linux, Sid},
    ports::linux::Tun,
};

pub struct Announcer {
    rtnetlink: Rtnetlink,
    index: u32,
    /// It keeps the interface. The pump reads from another handle, from `connect` on.
    tun: Tun,
    is_connected: bool,
    announced: BTreeSet<Ipv6Net>,
}

impl Announcer {
    pub fn open() -> Result<Self> {
        let tun = Tun::exclusive(Linux::TUN).map_err(|error| match error.raw_os_error() {
            Some(libc::EBUSY) => anyhow!("another node has `linux` in this network namespace; stop it first"),
            _ => anyhow!("`linux` needs /dev/net/tun, and root or CAP_NET_ADMIN: {error}"),
        })?;
        let (rtnetlink, index) = (Rtnetlink::open()?, tun.index()?);
        super::interfaces::set_sysctl(&format!("ipv6/conf/{}/disable_ipv6", Linux::TUN), "0");
        rtnetlink.set_up(index)?;
        Ok(Self { rtnetlink, index, tun, is_connected: false, announced: BTreeSet::new() })
    }

    /// So that what Linux itself sends to those SIDs arrives.
    pub fn connect(&mut self, pump: &Pump) {
        self.is_connected =
            self.is_connected || self.tun.try_clone().and_then(|tun| pump.add(self.index, tun, true)).is_ok();
    }

    pub fn close(self, pump: &Pump) {
        pump.remove(self.index);
    }

    pub fn want(&mut self, sids: &[&Sid]) {
        let prefixes = |sid: &&Sid| [Some(sid.prefix), sid.arg_space().map(|space| space.return_prefix)];
        let wanted = BTreeSet::from_iter(sids.iter().flat_map(prefixes).flatten());
        for prefix in Vec::from_iter(wanted.symmetric_difference(&self.announced).copied()) {
            let is_wanted = wanted.contains(&prefix);
            match self.rtnetlink.set_route(self.index, prefix.into(), is_wanted) {
                Err(error) if is_wanted => log::warn!("cannot announce {prefix}: {error}"),
                _ if is_wanted => _ = self.announced.insert(prefix),
                _ => _ = self.announced.remove(&prefix),
            }
        }
    }

    pub fn prefixes(&self) -> Vec<String> {
        self.announced.iter().map(Ipv6Net::to_string).collect()
    }
}
