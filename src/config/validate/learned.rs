//! Adds what was learned from Linux.

use std::sync::Arc;

use ipnet::Ipv6Net;

use super::{Validator, flavors};
use crate::{
    config::{
        HopLimit, Origin, Source,
        learned::{Argument, Host, Learned, LocalSid, Refusal, Tunnel},
        limits,
        model::*,
        schema::Behavior as Named,
    },
    wire::{self, csid, ip::Family},
};

impl Validator<'_> {
    pub(super) fn learned(&mut self, learned: &Learned) {
        let Some(linux) = self.config.linux.clone() else { return };
        let config = &self.config;
        let numbered =
            config.tables.with_ids().filter_map(|(id, _)| Some((config.number_of(id as TableId)?, id as TableId)));
        self.config.index.numbered = numbered.collect();
        self.host(&learned.host);
        // At a limit, those that are in use stay.
        let (old, new): (Vec<_>, Vec<_>) = learned.tunnels.iter().partition(|it| self.previous.policy_of(it).is_some());
        let room = limits::POLICIES.saturating_sub(self.config.policies.len());
        old.into_iter().chain(new).take(room).for_each(|tunnel| self.tunnel(tunnel, &linux));

        let sids = learned.sids.iter().filter_map(|(prefix, sid)| self.config.local_sid(*prefix, sid).ok());
        let (old, new): (Vec<_>, Vec<_>) = sids.partition(|sid| self.previous.sids.find(&sid.prefix).is_some());
        for sid in old.into_iter().chain(new).take(limits::SIDS.saturating_sub(self.config.sids.len())) {
            let id = self.config.sids.define(sid.prefix, &self.previous.sids);
            self.config.sids.put(id, sid);
        }
    }

    fn host(&mut self, host: &Host) {
        let Config { ports, tables, index, .. } = &mut self.config;
        for (name, twin) in &host.twins {
            let Some(id) = ports.find(name) else { continue };
            let port = &mut ports[id];
            // Until a twin has followed its port to another VRF, it would join two customers.
            if port.tap.is_some() && index.numbered.get(&twin.table) == Some(&port.table) {
                let added = Vec::from_iter(twin.addresses.iter().filter(|address| !port.addresses.contains(address)));
                port.addresses.extend(added);
                port.twin = Some(twin.index);
                index.twins.insert(twin.index, id as PortId);
            }
        }
        for (number, address) in &host.addresses {
            index.numbered.get(number).inspect(|table| _ = tables[usize::from(**table)].in_linux.insert(*address));
        }
        index.vrf_devices =
            host.vrfs.iter().filter_map(|(device, number)| Some((*device, *index.numbered.get(number)?))).collect();
    }

    fn tunnel(&mut self, tunnel: &Tunnel, linux: &Linux) {
        let lists = tunnel.lists.iter().map(|(segments, weight)| SegmentList {
            segments: segments.clone(),
            unpacked: Vec::new(),
            weight: *weight,
        });
        let policy = Policy {
            name: tunnel.key.replace(Tunnel::MARK, ""),
            description: None,
            origin: Origin::Linux,
            lists: lists.collect(),
            endpoint: tunnel.lists[0].0[tunnel.lists[0].0.len() - 1],
            compress: None,
            has_source: true,
            reduced: tunnel.reduced,
            hop_limit: linux.hop_limit,
            source: if let Some(Source::Address(address)) = linux.source { address } else { self.config.node.address },
            from_sid: linux.source == Some(Source::Sid),
        };
        let id = self.config.policies.define(tunnel.key.clone(), &self.previous.policies);
        self.config.policies.put(id, policy);
    }
}

impl Config {
    /// What a SID of Linux's is here.
    pub fn local_sid(&self, prefix: Ipv6Net, sid: &LocalSid) -> Result<Sid, Refusal> {
        if self.guards(prefix.into()) {
            return Err(Refusal::SidClash);
        }
        let name = sid.behavior;
        let onward = || match sid.argument {
            Argument::Table(number) => {
                self.index.numbered.get(&number).map(|table| Onward::Table(*table)).ok_or(Refusal::SidTable)
            }
            Argument::Neighbor(address, interface) => {
                let named = self.port_of_twin(interface);
                let table =
                    named.map(|port| self.ports[port.into()].table).or(self.index.vrf_devices.get(&interface).copied());
                let by_subnet = self.port_with(table.unwrap_or(DEFAULT_TABLE), address.into());
                let port = by_subnet.filter(|_| !wire::is_link_local(address)).or(named).ok_or(Refusal::NoTwin)?;
                Ok(Onward::Adjacency(Arc::new(Path {
                    hops: vec![NextHop { port, address }],
                    table: self.ports[port.into()].table,
                })))
            }
            Argument::Tunnel(_) => Err(Refusal::Behavior),
        };
        let behavior = match (name, &sid.argument) {
            (_, Argument::Tunnel(tunnel)) => {
                Behavior::Binding { policy: self.policy_of(tunnel).ok_or(Refusal::TooMany)?, reduced: false }
            }
            (Named::Dx4 | Named::Dt4, _) => Behavior::Decapsulate(Some(Family::V4), onward()?),
            (Named::Dx6 | Named::Dt6, _) => Behavior::Decapsulate(Some(Family::V6), onward()?),
            (Named::Dt46, _) => Behavior::Decapsulate(None, onward()?),
            _ => Behavior::End(onward()?),
        };
        // A service SID is the last of its container, and a whole address leaves no room for more.
        let block_bits =
            sid.block_bits.filter(|_| !matches!(behavior, Behavior::Decapsulate(..)) && prefix.prefix_len() < 128);
        let csid = block_bits
            .map(|bits| flavors::structure(csid::Flavor::Next, bits, prefix.prefix_len().saturating_sub(bits)));
        let [psp, usp, usd] = sid.flavors.map(|flavor| flavor && matches!(behavior, Behavior::End(_)));
        let uniform = self.linux.as_ref().is_some_and(|linux| linux.hop_limit == HopLimit::Uniform);
        let flavors = Flavors { psp, usp, usd, csid: csid.transpose().map_err(|_| Refusal::Behavior)?, uniform };
        Ok(Sid { prefix, description: None, origin: Origin::Linux, name, behavior, flavors })
    }
}
