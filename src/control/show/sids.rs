//! `show sids`.

use serde_json::{Value, json};

use crate::{
    config::{
        Behavior, Config, Layer2, Onward, PortId, Relay, Sid,
        schema::{self, word},
    },
    control::Shared,
    fib::Settings,
    support::{tally::Since, time},
    wire::csid::Flavor,
};

pub fn row(shared: &Shared, settings: &Settings, id: usize) -> Value {
    let (sid, [packets, bytes]) = (&settings.config.sids[id], settings.sids[id].tally.read(Since::Clear));
    let fault = shared.inspect(|rib, fib| rib.sid_fault(fib, sid));
    let mut row = json!({
        "sid": null, "behavior": null, "policy": null, "packets": packets, "bytes": bytes,
        "mappings": settings.relay_of(id).map(|relay| relay.table().len()),
        "active": fault.is_none(), "origin": sid.origin, "reason": fault,
    });
    if let (Value::Object(row), Value::Object(setting)) = (&mut row, setting(sid, &settings.config)) {
        row.extend(setting);
    }
    row
}

/// In the words of the file, with the defaults filled in.
pub fn setting(sid: &Sid, config: &Config) -> Value {
    let (flavors, port) = (sid.flavors, |port: &PortId| &config.ports[usize::from(*port)].name);
    let csid = flavors.csid.map(|csid| if csid.flavor == Flavor::Next { "next-csid" } else { "replace-csid" });
    let names = [flavors.psp.then_some("psp"), flavors.usp.then_some("usp"), flavors.usd.then_some("usd"), csid];
    let mut setting =
        json!({"sid": sid.label(), "behavior": word(sid.name), "flavors": Vec::from_iter(names.into_iter().flatten())});
    let mut set = |key: &str, value: Value| setting[key] = value;
    flavors.csid.inspect(|csid| set("block_bits", json!(csid.block_bits)));
    if flavors.usd || flavors.uniform || matches!(sid.behavior, Behavior::Decapsulate(..)) {
        set("hop_limit", json!(if flavors.uniform { "uniform" } else { "pipe" }));
    }
    sid.policy().inspect(|policy| set("policy", json!(config.policies[*policy as usize].name)));
    match (sid.onward(), &sid.behavior) {
        _ if sid.name == schema::Behavior::End => {}
        (Some(Onward::Table(table)), _) => set("vrf", json!(config.tables[usize::from(*table)].name)),
        (Some(Onward::Adjacency(path)), _) if path.hops.iter().all(|hop| hop.port == path.hops[0].port) => {
            set("via", path.hops.iter().map(|hop| json!(hop.address)).collect());
            set("port", json!(port(&path.hops[0].port)));
        }
        (Some(Onward::Adjacency(path)), _) => {
            set("via", path.hops.iter().map(|hop| format!("{}%{}", hop.address, port(&hop.port))).collect());
        }
        (_, Behavior::Layer2(Layer2::Port(id))) => set("port", json!(port(id))),
        (_, Behavior::Layer2(Layer2::Vlans(all))) => {
            set("vlans", all.iter().map(|(vlan, id)| (vlan.to_string(), json!(port(id)))).collect())
        }
        (_, Behavior::Layer2(Layer2::Bridge { bridge, .. })) => {
            set("bridge", json!(config.bridges[*bridge as usize].name))
        }
        (_, Behavior::Relay { relay, .. }) => set("relay", relay_setting(relay)),
        _ => {}
    }
    sid.description.as_ref().inspect(|description| set("description", json!(description)));
    setting
}

fn relay_setting(relay: &Relay) -> Value {
    let ([rate, burst, total_rate], idle) = (relay.written_rates, time::seconds(relay.idle_timeout));
    json!({
        "arg_bits": relay.space.arg_bits, "return_prefix": relay.space.return_prefix.to_string(), "max_entries": relay.space.max_entries,
        "idle_timeout": if idle.fract() == 0.0 { json!(idle as u64) } else { json!(idle) },
        "when_full": relay.when_full, "quote": relay.quote, "node_id": relay.node_id,
        "messages": Vec::from_iter(relay.messages.iter().map(ToString::to_string)), "others": relay.others,
        "rate": rate, "burst": burst, "total_rate": total_rate,
    })
}
