//! The rows of `show`. They are read one by one or a page at a time, and no lock is held while one is sent.
//!
//! It may use `config`, `fib`, `rib`, `support` and `wire`.

mod routes;
mod sids;

use anyhow::{Context, Result};
use serde_json::{Value, json};

pub use self::{routes::routes, sids::setting as sid_setting};
use super::{Shared, protocol::Topic, report::PortReport};
use crate::{
    config::{Circuit, Device, HopLimit, PolicyId, PortId},
    fib::{Location, Settings},
    support::{
        tally::Since,
        time::{self, Nanos},
    },
};

pub fn rows(shared: &Shared, topic: Topic, row: &mut dyn FnMut(Value) -> Result<()>) -> Result<()> {
    let (settings, now) = (&*shared.node.settings(), shared.now());
    let config = &settings.config;
    match topic {
        Topic::Counters => row(json!(shared.report(Since::Clear))),
        Topic::Linux => row(json!(shared.linux_status().context("the file has no `linux` section")?)),
        Topic::Ports => config.ports.with_ids().try_for_each(|(id, _)| row(port(shared, settings, id))),
        Topic::Sids => config.sids.with_ids().try_for_each(|(id, _)| row(sids::row(shared, settings, id))),
        Topic::Policies => config.policies.with_ids().try_for_each(|(id, _)| row(policy(shared, settings, id))),
        Topic::Routes => routes(shared, None, None, row),
        Topic::Vrfs => config.tables.with_ids().try_for_each(|(id, table)| {
            let routed = table.ports.iter().map(|id| &config.ports[usize::from(*id)]).filter(|port| port.circuit.is_none());
            row(json!({
                "vrf": table.name, "table": table.number, "ports": Vec::from_iter(routed.map(|port| &port.name)),
                "routes": shared.router.lock().rib.route_count(id as u16), "description": table.description,
            }))
        }),
        Topic::Neighbors => neighbors(shared, settings).into_iter().try_for_each(row),
        Topic::Macs => config.bridges.with_ids().try_for_each(|(id, bridge)| {
            settings.macs[id].stations(now).try_for_each(|(mac, place, idle)| {
                let (port, peer) = match place {
                    Location::Port(port) => (config.ports.get(port.into()).map(|port| &port.name), None),
                    Location::Peer(peer) => (None, bridge.peers.get(usize::from(peer)).map(|peer| peer.source)),
                };
                row(json!({"bridge": bridge.name, "mac": mac.to_string(), "port": port, "peer": peer, "idle": seconds(idle)}))
            })
        }),
        Topic::Mappings => settings.relays.iter().try_for_each(|relay| {
            relay.table().mappings().try_for_each(|mapping| {
                row(json!({
                    "sid": relay.more.sid.to_string(), "source": mapping.source, "return_address": relay.return_address(mapping.arg),
                    "age": seconds(mapping.slot.age(now)), "idle": seconds(now.saturating_sub(mapping.slot.last_used())), "relayed": mapping.slot.relayed(),
                }))
            })
        }),
        Topic::Config => {
            let (settings, routes) = shared.running.read().written();
            [settings].into_iter().chain(routes).try_for_each(row)
        }
    }
}

fn seconds(span: Nanos) -> u64 {
    time::seconds(span).floor() as u64
}

fn port_name(settings: &Settings, port: PortId) -> &str {
    &settings.config.ports[port.into()].name
}

fn port(shared: &Shared, settings: &Settings, id: usize) -> Value {
    let (port, state) = (&settings.config.ports[id], &settings.ports[id]);
    let (counts, is_up) = (PortReport::new(state, Since::Clear), shared.router.lock().links[id]);
    let reason = match port.parent {
        _ if is_up => None,
        _ if !port.enabled => Some("it is shut".to_owned()),
        Some((parent, _)) => Some(format!("its parent `{}` is down", port_name(settings, parent))),
        None => shared.router.lock().troubles.get(&(id as PortId)).cloned().or(Some("it has no carrier".into())),
    };
    let (bridge, policy) = match port.circuit {
        Some(Circuit::Bridge(bridge)) => (Some(&settings.config.bridges[bridge as usize].name), None),
        Some(Circuit::Wire(policy)) => (None, Some(&settings.config.policies[policy as usize].name)),
        None => (None, None),
    };
    json!({
        "port": port.name, "device": port.device.as_ref().map(Device::name), "link": if is_up { "up" } else { "down" },
        "mac": state.mac.to_string(), "mtu": state.mtu, "vrf": settings.config.tables[port.table.into()].name,
        "addresses": port.addresses.iter().map(ToString::to_string).collect::<Vec<_>>(),
        "rx": counts.rx, "tx": counts.tx, "missed": counts.missed, "enabled": port.enabled, "origin": port.origin,
        "reason": reason, "parent": port.parent.map(|(parent, _)| port_name(settings, parent)),
        "vlan": port.parent.map(|(_, vlan)| vlan), "bridge": bridge, "policy": policy, "description": port.description,
        "twin": port.twin.and(port.tap.as_ref()),
    })
}

fn policy(shared: &Shared, settings: &Settings, id: usize) -> Value {
    let (policy, state) = (&settings.config.policies[id], &settings.policies[id]);
    let (mut faults, [packets, bytes]) =
        (shared.inspect(|rib, fib| rib.list_faults(fib, id as PolicyId)), state.tally.read(Since::Clear));
    // It may have changed since the listing began.
    faults.resize(policy.lists.len(), None);
    let lists = policy.lists.iter().zip(&faults).map(|(list, fault)| {
        json!({"segments": list.segments, "weight": list.weight, "active": fault.is_none(), "reason": fault})
    });
    let reason = faults.iter().flatten().cloned().reduce(|all, fault| format!("{all}; {fault}"));
    json!({
        "policy": policy.name, "segments": policy.lists.iter().map(|list| &list.segments).collect::<Vec<_>>(),
        "source": if policy.from_sid { json!("sid") } else { json!(policy.source) },
        "hop_limit": if let HopLimit::Pipe(hops) = policy.hop_limit { json!(hops) } else { json!("uniform") },
        "reported_mtu": state.path_mtu.get(shared.now()), "packets": packets, "bytes": bytes,
        "active": faults.iter().any(Option::is_none), "origin": policy.origin, "reason": reason,
        "weights": Some(Vec::from_iter(policy.lists.iter().map(|list| list.weight))).filter(|all| all.len() > 1),
        "description": policy.description, "lists": Vec::from_iter(lists),
    })
}

fn neighbors(shared: &Shared, settings: &Settings) -> Vec<Value> {
    let learned = shared.router.lock().neighbors.states();
    let learned = learned.into_iter().filter_map(|(hop, mac, state)| {
        Some((&settings.config.ports.get(hop.port.into())?.name, hop.address, mac, state))
    });
    let fixed = settings
        .config
        .ports
        .iter()
        .flat_map(|port| port.neighbors.iter().map(|(address, mac)| (&port.name, *address, Some(*mac), "static")));
    let mut all: Vec<_> = learned.chain(fixed).collect();
    all.sort_unstable();
    let row = |(port, address, mac, state): (_, _, Option<crate::wire::ethernet::Mac>, _)| json!({"port": port, "address": address, "mac": mac.map(|mac| mac.to_string()), "state": state});
    all.into_iter().map(row).collect()
}
