//! `show routes`.

use std::net::IpAddr;

use anyhow::{Result, anyhow};
use serde_json::{Value, json};

use crate::{
    config::{Config, DEFAULT_TABLE, TableId, unknown},
    control::Shared,
    fib::Kind,
    rib::{Listed, Way},
};

/// Prefixes. The RIB is held for one page at a time.
const PAGE: usize = 512;

/// All, those of `vrf`, or the one that `address` takes.
pub fn routes(
    shared: &Shared,
    address: Option<IpAddr>,
    vrf: Option<&str>,
    row: &mut dyn FnMut(Value) -> Result<()>,
) -> Result<()> {
    let mut cursor = None;
    loop {
        let (config, (listed, next)) = shared.inspect(|rib, fib| -> Result<_> {
            let config = fib.settings.config.clone();
            let find = |name| config.tables.find(name).ok_or_else(|| anyhow!(unknown("VRF", name, &config.tables)));
            let table = vrf.map(find).transpose()?.map(|id| id as TableId);
            let page = match address {
                Some(address) => (Vec::from_iter(rib.lookup(fib, table.unwrap_or(DEFAULT_TABLE), address)), None),
                None => rib.page(fib, table, cursor, PAGE),
            };
            Ok((config, page))
        })?;
        listed.into_iter().try_for_each(|listed| row(route(listed, &config)))?;
        let Some(next) = next else { return Ok(()) };
        cursor = Some(next);
    }
}

fn route(Listed { table, prefix, route, inactive, mut failed }: Listed, config: &Config) -> Value {
    failed.dedup();
    let (vrf, port) = (|table: TableId| &config.tables[table.into()].name, |port: u16| &config.ports[port.into()].name);
    let mut row = json!({
        "vrf": vrf(table), "prefix": prefix.to_string(), "via": [], "connected": null, "policy": null, "distance": route.distance,
        "origin": route.origin, "active": inactive.is_none(), "reason": inactive, "ports": [], "via_vrf": null,
        "failed": Vec::from_iter(failed.iter().map(|hop| format!("{}%{}", hop.address, port(hop.port)))),
    });
    match route.way {
        Way::Via(path) => {
            // A weight is a next hop that is repeated.
            let hops = Vec::from_iter(path.hops.chunk_by(|a, b| a == b));
            row["via"] = hops.iter().map(|same| json!(same[0].address)).collect();
            row["ports"] = hops.iter().map(|same| json!(port(same[0].port))).collect();
            if hops.len() < path.hops.len() {
                row["weights"] = hops.iter().map(|same| json!(same.len())).collect();
            }
            row["via_vrf"] = json!(Some(path.table).filter(|other| *other != table).map(vrf));
        }
        Way::Connected(id) => row["connected"] = json!(port(id)),
        Way::Policy(policy) => row["policy"] = json!(config.policies[policy as usize].name),
        Way::Fixed(action) if action.kind() == Kind::Blackhole => row["via"] = json!(["blackhole"]),
        Way::Fixed(action) if action.kind() == Kind::Unreachable => row["via"] = json!(["unreachable"]),
        Way::Fixed(_) => {}
    }
    row
}
