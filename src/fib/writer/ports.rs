//! The records of ports, and the state of their links.

use std::{collections::HashMap, sync::Arc};

use super::{Presence, Writer};
use crate::{
    config::{NextHop, PortId, Verb},
    fib::{Action, Exit, Fib, GroupId, Hop, Kind, Port, Settings},
};

impl Writer {
    pub(super) fn write_ports(&mut self, fib: &mut Fib, old: &Settings, changes: &[(usize, Verb)]) {
        let (settings, mut vlans) = (fib.settings.clone(), HashMap::new());
        let config = &settings.config;
        for (id, (device, vlan)) in config.ports.with_ids().filter_map(|(id, port)| Some((id, port.parent?))) {
            vlans.entry(device).or_insert_with(|| Box::new([device; _]))[usize::from(vlan)] = id as PortId;
        }
        // A sub-interface follows its parent, so all are written.
        for (id, port) in config.ports.with_ids() {
            let (link, neighbors) = fib.ports.get(id).map(|old| (old.link, old.neighbors)).unwrap_or_else(|| {
                let link = fib.hops.append([Hop::nowhere()]) as GroupId;
                (link, [Action::new(Kind::Via, link); 2])
            });
            let (state, vlans) = (&settings.ports[id], vlans.remove(&(id as PortId)).map(Arc::from));
            let (is_open, rx_id, tx_id) = (config.is_open(id as PortId), state.rx.id, state.tx.id);
            let (table, outside, circuit, keeps_tag) = (port.table, port.outside, port.circuit, port.keeps_tag);
            fib.ports.put(
                id,
                Port {
                    mac: state.mac,
                    is_open,
                    table,
                    outside,
                    circuit,
                    keeps_tag,
                    vlans,
                    link,
                    neighbors,
                    rx_id,
                    tx_id,
                },
            );
        }
        for (id, _) in changes.iter().filter(|(_, verb)| *verb == Verb::Deleted) {
            let port = fib.ports.write_one(*id);
            (port.is_open, port.vlans) = (false, None);
        }

        let changes: HashMap<_, _> = changes.iter().copied().collect();
        for id in 0..fib.ports.len() {
            let (port, verb) = (id as PortId, changes.get(&id).copied());
            let has_moved = settings.ports[id].since == settings.generation;
            self.write_link(fib, port, has_moved);
            if has_moved || verb == Some(Verb::Deleted) {
                self.forget_neighbors(fib, port);
            } else if verb.is_some() {
                let kept: HashMap<_, _> = config.ports[id].neighbors.iter().copied().collect();
                for &(address, _) in old.config.ports[id].neighbors.iter().filter(|(it, _)| !kept.contains_key(it)) {
                    self.write_neighbor(fib, NextHop { port, address }, Presence::Unknown, false);
                }
            }
            for &(address, mac) in
                config.ports[id].neighbors.iter().filter(|_| verb.map_or(has_moved, |verb| verb != Verb::Deleted))
            {
                self.write_neighbor(fib, NextHop { port, address }, Presence::At(mac), true);
            }
        }
    }

    pub fn has_carrier(&self, device: PortId) -> bool {
        !self.no_carrier.contains(&device)
    }

    /// It may be told of a device before that has a port.
    pub fn set_carrier(&mut self, fib: &mut Fib, device: PortId, up: bool) {
        _ = if up { self.no_carrier.remove(&device) } else { self.no_carrier.insert(device) };
        let config = fib.settings.config.clone();
        let ports = config.ports.with_ids().map(|(id, _)| id as PortId);
        ports.filter(|port| config.device_of(*port) == device).for_each(|port| self.write_link(fib, port, false));
    }

    /// The way to a stranger on `port`, and all ways that are made from it.
    fn write_link(&mut self, fib: &mut Fib, port: PortId, has_moved: bool) {
        let (record, configured) = (fib.port(port), &fib.config().ports[port.into()]);
        let (exit, vlan) =
            (Exit { device: fib.config().device_of(port), port }, configured.parent.map(|(_, vlan)| vlan));
        let mtu = fib.settings.ports[usize::from(port)].mtu;
        let link = Hop::new(exit, vlan, record.mac, mtu, record.is_open && self.has_carrier(exit.device));
        let (link, index) = (self.unknown_neighbors.map_or(link, |mac| link.to(mac)), record.link as usize);
        if has_moved || link != fib.hops[index] {
            *fib.hops.write_one(index) = link;
            self.rewrite_groups(fib, NextHop::first_on(port), |hop| hop.port == port);
            self.reach_changed = true;
        }
    }
}
