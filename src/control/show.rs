//! The rows of `show`. They are read from the live tables one by one, without a lock that a worker needs.

use std::io;

use serde_json::{Value, json};

use super::{Shared, protocol::Topic};
use crate::{
    config::{Device, HopLimit, Target, schema},
    support::time::{self, Nanos},
};

pub fn rows(shared: &Shared, topic: Topic, mut row: impl FnMut(Value) -> io::Result<()>) -> io::Result<()> {
    let (fib, now) = (shared.node.fib.current(), shared.now());
    let config = fib.config();
    let vrf = |table: u16| &config.tables[usize::from(table)].name;
    let port_name = |port: u16| &config.ports[usize::from(port)].name;
    let policy_name = |policy: u32| &config.policies[policy as usize].name;
    let seconds = |span: Nanos| time::seconds(span).floor() as u64;
    match topic {
        Topic::Counters => row(json!(shared.report())),
        Topic::Ports => {
            let (report, links) = (shared.report(), shared.status().links.clone());
            config.ports.iter().zip(&fib.ports[..]).zip(links).try_for_each(|((port, live), up)| {
                let counts = &report.ports[&port.name];
                row(json!({
                    "port": port.name, "device": port.device.as_ref().map(Device::name), "link": if up { "up" } else { "down" },
                    "mac": live.mac.to_string(), "mtu": port.mtu, "vrf": vrf(port.table),
                    "addresses": port.addresses.iter().map(ToString::to_string).collect::<Vec<_>>(),
                    "rx": counts.rx, "tx": counts.tx, "missed": counts.missed,
                }))
            })
        }
        Topic::Sids => config.sids.iter().zip(&fib.sids[..]).try_for_each(|(sid, live)| {
            row(json!({
                "sid": sid.label(), "behavior": schema::word(sid.name), "policy": sid.policy().map(policy_name),
                "packets": live.tally.packets(), "bytes": live.tally.bytes(), "mappings": live.relay().map(|relay| relay.table().len()),
            }))
        }),
        Topic::Policies => config.policies.iter().zip(&fib.policies[..]).try_for_each(|(policy, live)| {
            row(json!({
                "policy": policy.name, "segments": policy.lists.iter().map(|list| &list.segments).collect::<Vec<_>>(),
                "source": if policy.from_sid { json!("sid") } else { json!(policy.source) },
                "hop_limit": if let HopLimit::Pipe(hops) = policy.hop_limit { json!(hops) } else { json!("uniform") },
                "reported_mtu": live.path_mtu.get(now), "packets": live.tally.packets(), "bytes": live.tally.bytes(),
            }))
        }),
        Topic::Routes => config.routes.iter().try_for_each(|route| {
            let (via, port, policy) = match route.target {
                Target::Via(path) => (config.paths[path as usize].iter().map(|hop| hop.address).collect(), None, None),
                Target::Connected(port) => (Vec::new(), Some(port_name(port)), None),
                Target::Policy(policy) => (Vec::new(), None, Some(policy_name(policy))),
            };
            row(json!({"vrf": vrf(route.table), "prefix": route.prefix.to_string(), "via": via, "connected": port, "policy": policy}))
        }),
        Topic::Neighbors => {
            let mut all: Vec<_> = shared.status().neighbors.iter().map(|(hop, mac, state)| (port_name(hop.port), hop.address, *mac, *state)).collect();
            for port in &config.ports {
                all.extend(port.neighbors.iter().map(|(address, mac)| (&port.name, *address, Some(*mac), "static")));
            }
            all.sort_unstable();
            all.into_iter().try_for_each(|(port, address, mac, state)| {
                row(json!({"port": port, "address": address, "mac": mac.map(|mac| mac.to_string()), "state": state}))
            })
        }
        Topic::Mappings => fib.settings.relays.iter().try_for_each(|relay| {
            relay.table().mappings().try_for_each(|mapping| {
                row(json!({
                    "sid": relay.more.sid.to_string(), "source": mapping.source, "return_address": relay.return_address(mapping.arg),
                    "age": seconds(mapping.slot.age(now)), "idle": seconds(now.saturating_sub(mapping.slot.last_used())), "relayed": mapping.slot.relayed(),
                }))
            })
        }),
    }
}
