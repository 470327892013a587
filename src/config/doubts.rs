//! Warnings about what nothing can reach. A file with these runs, but a name in it is probably misspelt.

use std::collections::{HashMap, HashSet};

use super::{DEFAULT_VRF, model::*, remarks::Remarks, route::Routes, yaml::Place};

/// `first_routes` has the first route of each VRF.
pub fn doubts(
    config: &Config,
    routes: &Routes,
    root: Place<'_>,
    first_routes: &HashMap<String, Place<'_>>,
    remarks: &mut Remarks,
) {
    vrfs(config, routes, root, first_routes, remarks);
    policies(config, routes, root, remarks);
    layer2(config, root, remarks);
}

fn vrfs(
    config: &Config,
    routes: &Routes,
    root: Place<'_>,
    first_routes: &HashMap<String, Place<'_>>,
    remarks: &mut Remarks,
) {
    let table_of = |sid: &Sid| match sid.onward()? {
        Onward::Table(table) => Some(usize::from(*table)),
        Onward::Adjacency(path) => Some(usize::from(path.table)),
    };
    let sids: HashMap<_, _> = config.sids.iter().enumerate().filter_map(|(n, sid)| Some((table_of(sid)?, n))).collect();
    let ways = routes.values().flat_map(|routes| &routes.ways);
    let leaked: HashSet<_> = ways.filter_map(|way| Some(&way.via_vrf.as_ref()?.0)).collect();
    for (id, table) in config.tables.with_ids().filter(|(_, table)| table.name != DEFAULT_VRF) {
        let (name, ports) = (&table.name, Vec::from_iter(table.ports.iter().map(|id| &config.ports[usize::from(*id)])));
        let of_port = |port: &Port| root.key("ports").key(&port.name).key("vrf");
        if let Some(port) = ports.iter().find(|port| port.tap.is_some() && table.number.is_none()) {
            let advice = format!("write `vrfs: {{{name}: {{table: N}}}}`");
            remarks.warn(|| of_port(port).error(format!("VRF `{name}` has no twins and learns no routes; {advice}")));
            continue;
        }
        let doubt = |at: Place<'_>, why: &str| at.error(format!("VRF `{name}` {why}; check its name"));
        match (&ports[..], sids.get(&id), first_routes.get(name)) {
            // Linux may bring the rest.
            _ if config.linux.is_some() && table.number.is_some() => {}
            ([], None, Some(route)) => {
                remarks.warn(|| doubt(route.key("vrf"), "has routes, but no port or SID leads into it"))
            }
            ([], Some(sid), None) => remarks.warn(|| {
                doubt(
                    root.key("sids").items().nth(*sid).unwrap_or(root).key("vrf"),
                    "has no port or route that leads out of it",
                )
            }),
            ([], None, None) => remarks.warn(|| doubt(root.key("vrfs").key(name), "is listed, but nothing uses it")),
            ([port], None, None) if !leaked.contains(name) => {
                remarks.warn(|| doubt(of_port(port), "has one port, and no route or SID that joins it to anything"));
            }
            _ => {}
        }
    }
}

fn policies(config: &Config, routes: &Routes, root: Place<'_>, remarks: &mut Remarks) {
    let ways = routes.values().flat_map(|routes| &routes.ways);
    let steered = ways.filter_map(|way| Some(config.policies.find(&way.policy.as_ref()?.0)? as PolicyId));
    let wires =
        config.ports.iter().filter_map(|port| if let Circuit::Wire(id) = port.circuit? { Some(id) } else { None });
    let peers =
        config.bridges.iter().flat_map(|bridge| &bridge.peers).flat_map(|it| [it.unicast.policy, it.flood.policy]);
    let used: HashSet<_> =
        steered.chain(wires).chain(peers).chain(config.sids.iter().filter_map(Sid::policy)).collect();
    for (_, Policy { name, .. }) in config.policies.with_ids().filter(|(id, _)| !used.contains(&(*id as PolicyId))) {
        remarks.warn(|| {
            root.key("policies")
                .key(name)
                .error(format!("no route, SID, port or bridge of the file uses policy `{name}`"))
        });
    }
}

fn layer2(config: &Config, root: Place<'_>, remarks: &mut Remarks) {
    let (mut ports, mut bridges) = (HashSet::new(), HashSet::new());
    for sid in config.sids.iter() {
        match &sid.behavior {
            Behavior::Layer2(Layer2::Port(port)) => ports.extend([*port]),
            Behavior::Layer2(Layer2::Vlans(vlans)) => ports.extend(vlans.values()),
            Behavior::Layer2(Layer2::Bridge { bridge, .. }) => bridges.extend([*bridge as usize]),
            _ => {}
        }
    }
    for (id, Port { name, circuit, .. }) in config.ports.with_ids() {
        if matches!(circuit, Some(Circuit::Wire(_))) && !ports.contains(&(id as PortId)) {
            remarks.warn(|| {
                root.key("ports")
                    .key(name)
                    .error(format!("no frame can reach port `{name}`; add an End.DX2 SID for it"))
            });
        }
    }
    for (id, Bridge { name, ports, peers, .. }) in config.bridges.with_ids() {
        let doubt = |why| root.key("bridges").key(name).error(format!("bridge `{name}` {why}"));
        if ports.is_empty() {
            remarks.warn(|| doubt("has no port"));
        } else if !peers.is_empty() && !bridges.contains(&id) {
            remarks.warn(|| doubt("cannot be reached by its peers; add an End.DT2U SID for it"));
        }
    }
}
