//! `ports:`

use std::collections::{HashMap, HashSet};

use indexmap::IndexMap;

use super::{Result, Validator, at_most, find, layer2::vlan_id, list, name, text};
use crate::{
    config::{Is, PortAddress, limits, model::*, schema, yaml::Place},
    support::time::SECOND,
    wire::{self, ethernet::Mac, ipv4, ipv6},
};

const DEFAULT_MTU: u16 = 1500;

impl Validator<'_> {
    pub(super) fn ports(&mut self, ports: IndexMap<String, schema::Port>, at: Place<'_>) -> Result<()> {
        if ports.is_empty() {
            return Err(at.error("`ports` needs at least one port, such as `west: {device: eth0}`"));
        }
        at_most(limits::PORTS, ports.len(), "ports", at)?;
        let mut sorted: Vec<_> = ports.iter().zip(at.entries()).collect();
        sorted.sort_by_key(|((name, port), _)| (port.parent.is_some(), *name));
        let mut ids = HashMap::new();
        for ((written, _), (key, _)) in sorted {
            ids.insert(written.clone(), self.config.ports.define(name(written, key)?, &self.previous.ports));
        }

        let mtus: HashMap<_, _> = ports
            .iter()
            .filter(|(_, port)| port.parent.is_none())
            .map(|(name, port)| (ids[name], port.mtu.unwrap_or(DEFAULT_MTU)))
            .collect();
        let (mut devices, mut vlans) = (HashMap::new(), HashSet::new());
        for (position, ((name, port), (_, at))) in ports.into_iter().zip(at.entries()).enumerate() {
            let id = ids[&name] as PortId;
            let port = Port { position, ..self.port(name, port, &mtus, at)? };
            if port.parent.is_some_and(|parent| !vlans.insert(parent)) {
                return Err(at.key("vlan").error("that port already has a sub-interface with this `vlan`"));
            }
            if let Some(Circuit::Bridge(bridge)) = port.circuit {
                self.config.bridges[bridge as usize].ports.push(id);
            }
            match &port.device {
                None if port.parent.is_some() => {}
                None => self.undeployable(at.error(format!("port `{}` has no `device`; add one", port.name))),
                Some(device) => {
                    let clash = |name: String| {
                        let other = devices.insert(name.clone(), port.name.clone())?;
                        Some(format!("port `{other}` already has {name}; give each its own"))
                    };
                    let flaw = device.flaw(port.mtu).map(|flaw| format!("{} cannot work: {flaw}", device.name()));
                    if let Some(message) = device.claims().into_iter().find_map(clash).or(flaw) {
                        self.undeployable(at.key("device").error(message));
                    }
                }
            }
            self.connect(id, &port, at.key("addresses"))?;
            self.config.tables[usize::from(port.table)].ports.push(id);
            self.config.ports.put(id.into(), port);
        }
        Ok(())
    }

    /// Adds the connected routes of a port.
    fn connect(&mut self, id: PortId, port: &Port, at: Place<'_>) -> Result<()> {
        let Config { index, ports, .. } = &mut self.config;
        for (address, at) in port.addresses.iter().zip(at.items()).filter(|(it, _)| !wire::is_link_local(it.addr())) {
            match index.connected.insert((port.table, address.trunc()), id) {
                None => index.on_link.insert(*address, id),
                Some(other) if other == id => {}
                Some(other) => {
                    let (subnet, other) = (address.trunc(), &ports[other.into()].name);
                    return Err(
                        at.error(format!("{subnet} already has a route, to port `{other}`; use another prefix"))
                    );
                }
            }
        }
        port.neighbors.iter().for_each(|(address, _)| index.on_link.insert((*address).into(), id));
        Ok(())
    }

    /// `mtus` has those of the ports with a device.
    fn parent(&self, port: &schema::Port, mtus: &HashMap<usize, u16>, at: Place<'_>) -> Result<Option<(PortId, u16)>> {
        let Some(name) = &port.parent else {
            return if port.vlan.is_some() {
                Err(at.key("vlan").error("`vlan` needs `parent`, the port that it is on"))
            } else {
                Ok(None)
            };
        };
        let parent = find("port", &self.config.ports, name, at.key("parent"))?;
        let mtu = *mtus
            .get(&parent)
            .ok_or_else(|| at.key("parent").error("a sub-interface has none of its own; name a port with a device"))?;
        if port.device.is_some() || port.queues.is_some() || port.mac.is_some() || port.mtu.is_some_and(|own| own > mtu)
        {
            return Err(at.error(format!(
                "a sub-interface has its parent's `device`, `queues` and `mac`, and an `mtu` of {mtu} at most"
            )));
        }
        Ok(Some((parent as PortId, vlan_id(port.vlan, at.key("vlan"))?)))
    }

    fn port(&mut self, name: String, port: schema::Port, mtus: &HashMap<usize, u16>, at: Place<'_>) -> Result<Port> {
        let (parent, circuit) = (self.parent(&port, mtus, at)?, self.circuit(&port, at)?);
        let addresses: Vec<_> = list(port.addresses).into_iter().map(|PortAddress(address)| address).collect();
        for (address, at) in addresses.iter().zip(at.key("addresses").items()) {
            if !wire::is_unicast(address.addr()) {
                return Err(at.error(format!("{} is no address for a port; write a unicast one", address.addr())));
            }
        }

        let mtu = port.mtu.unwrap_or(parent.map_or(DEFAULT_MTU, |(parent, _)| mtus[&parent.into()]));
        let has_ipv6 = addresses.iter().any(|address| address.addr().is_ipv6());
        let least = if has_ipv6 { ipv6::MIN_MTU } else { ipv4::MIN_MTU } as u16;
        if !(least..=limits::MAX_MTU).contains(&mtu) {
            return Err(at.key("mtu").error(format!("write an MTU from {least} to {}, not {mtu}", limits::MAX_MTU)));
        }

        let (mut neighbors, mut seen) = (Vec::new(), HashSet::new());
        for (neighbor, at) in port.neighbors.into_iter().flatten().zip(at.key("neighbors").items()) {
            if !seen.insert(neighbor.address.0) {
                return Err(at.error(format!("neighbor {} is listed twice; remove one", neighbor.address.0)));
            }
            neighbors.push((neighbor.address.0, neighbor.mac.0));
        }

        let mac = port.mac.map(|Is(mac)| mac);
        if let Some(mac) = mac.filter(|mac| mac.is_group() || *mac == Mac::ZERO) {
            return Err(at.key("mac").error(format!("{mac} is not unicast; write one such as 02:00:00:00:00:01")));
        }
        if port.queues.is_some_and(|queues| !(1..=limits::QUEUES).contains(&queues)) {
            return Err(at.key("queues").error(format!("write from 1 to {} `queues`", limits::QUEUES)));
        }
        let (advertising, place) = (port.router_advertisements, at.key("router_advertisements"));
        if advertising.is_some() && (circuit.is_some() || usize::from(mtu) < ipv6::MIN_MTU) {
            return Err(place.error("`router_advertisements` needs a routed port with an `mtu` of 1280 or more"));
        }
        let advertising = advertising.map(|written| self::advertising(written, place)).transpose()?;
        let device = port.device.map(|Is(device)| device);
        Ok(Port {
            tap: self.tap(&name, port.tap, circuit.is_none()),
            twin: None,
            written_addresses: addresses.len(),
            name,
            description: text(port.description),
            enabled: port.enabled.unwrap_or(true),
            origin: super::origin(at),
            position: 0,
            device,
            queues: port.queues,
            advertising,
            mac,
            mtu,
            table: self.table(port.vrf.as_ref(), at)?,
            addresses,
            neighbors,
            parent,
            circuit,
            ethernet_segment: port.ethernet_segment,
            frame_source: None,
            keeps_tag: false,
            outside: port.outside.unwrap_or(false),
            sid_sources: [None; 2],
        })
    }
}

fn advertising(written: schema::RouterAdvertisements, at: Place<'_>) -> Result<Advertising> {
    let (interval, dns) = (written.interval.map_or(600 * SECOND, |Is(interval)| interval.0), list(written.dns));
    // RFC 4861, 6.2.1.
    if !(4 * SECOND..=1800 * SECOND).contains(&interval) {
        return Err(at.key("interval").error("write an `interval` from 4 to 1800 seconds"));
    }
    at_most(limits::NAME_SERVERS, dns.len(), "name servers", at.key("dns"))?;
    let [default_router, slaac] = [written.default_router, written.slaac].map(|it| it.unwrap_or(true));
    Ok(Advertising { interval, default_router, slaac, dns })
}
