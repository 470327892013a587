//! Which changes a running node can take.

use std::collections::HashMap;

use anyhow::{Result, ensure};

use crate::config::Config;

pub fn check(old: &Config, new: &Config) -> Result<()> {
    ensure!(old.metrics == new.metrics, "a change under `metrics` needs a restart");
    ensure!(old.dpdk == new.dpdk, "a change under `dpdk` needs a restart");
    ensure!(
        old.ports.iter().map(|port| &port.name).eq(new.ports.iter().map(|port| &port.name)),
        "adding, removing or renaming a port needs a restart"
    );
    for (device, id) in new.devices().iter().zip(0..) {
        ensure!(
            old.is_promiscuous(id) || !new.is_promiscuous(id),
            "port `{}`: its first attachment circuit needs a restart",
            device.name
        );
    }
    for (old, new) in old.ports.iter().zip(&new.ports) {
        for (key, same) in [
            ("device", old.device == new.device),
            ("mac", old.mac == new.mac),
            ("mtu", old.mtu == new.mtu || new.parent.is_some()),
        ] {
            ensure!(same, "port `{}`: a change of `{key}` needs a restart", new.name);
        }
    }

    let spaces: HashMap<_, _> = old.sids.iter().filter_map(|sid| Some((sid.prefix, sid.arg_space()?))).collect();
    for sid in &new.sids {
        ensure!(
            spaces.get(&sid.prefix).zip(sid.arg_space()).is_none_or(|(old, new)| *old == new),
            "SID {}: a change of `arg_bits`, `return_prefix` or `max_entries` would lose its mappings; \
             restart, or reload once without the SID",
            sid.label()
        );
    }
    Ok(())
}
