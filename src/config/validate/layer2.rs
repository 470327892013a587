//! `bridges:`, attachment circuits, and the SIDs that deliver frames.

use indexmap::IndexMap;

use super::{Result, Validator, at_most, find, name};
use crate::{
    config::{Is, Name, Timeout, limits, model::*, schema, yaml::Place},
    support::time::SECOND,
};

impl Validator<'_> {
    pub(super) fn bridges(&mut self, bridges: IndexMap<String, schema::Bridge>, at: Place<'_>) -> Result<()> {
        at_most(limits::BRIDGES, bridges.len(), "bridges", at)?;
        for ((written, bridge), (key, at)) in bridges.into_iter().zip(at.entries()) {
            let name = name(&written, key)?;
            let id = self.config.bridges.define(written, &self.previous.bridges);
            let max_macs = bridge.max_macs.unwrap_or(limits::DEFAULT_MACS);
            if !(1..=limits::MACS).contains(&max_macs) {
                return Err(at.key("max_macs").error(format!("write a `max_macs` from 1 to {}", limits::MACS)));
            }
            let peers = bridge.peers.unwrap_or_default();
            at_most(limits::PEERS, peers.len(), "peers", at.key("peers"))?;
            let peers = peers.iter().zip(at.key("peers").items()).map(|(peer, at)| {
                let policy = find("policy", &self.config.policies, &peer.policy, at.key("policy"))?;
                let flood_policy = find(
                    "policy",
                    &self.config.policies,
                    peer.flood_policy.as_ref().unwrap_or(&peer.policy),
                    at.key("flood_policy"),
                )?;
                let source = peer.source.map_or(self.config.policies[policy].endpoint, |Is(source)| source);
                let [unicast, flood] =
                    [policy, flood_policy].map(|id| Pseudowire { policy: id as PolicyId, source: None });
                Ok(Peer { unicast, flood, source, has_source: peer.source.is_some() })
            });
            let (peers, ageing) =
                (peers.collect::<Result<_>>()?, bridge.ageing.map_or(300 * SECOND, |Is(Timeout(time))| time));
            self.config.bridges.put(id, Bridge { name, max_macs, ageing, ports: Vec::new(), peers, source: None });
        }
        let large = self
            .config
            .bridges
            .iter()
            .map(|bridge| bridge.max_macs as usize)
            .filter(|macs| *macs > limits::DEFAULT_MACS as usize);
        at_most(limits::MACS as usize, large.sum(), "addresses in large bridges", at)
    }

    pub(super) fn circuit(&self, port: &schema::Port, at: Place<'_>) -> Result<Option<Circuit>> {
        let circuit = match (&port.policy, &port.bridge) {
            (Some(_), Some(_)) => return Err(at.key("bridge").error("a port takes `policy` or `bridge`, not both")),
            (_, None) if port.ethernet_segment.is_some() => {
                return Err(at.key("ethernet_segment").error("`ethernet_segment` is for a port in a `bridge`"));
            }
            (Some(policy), None) => {
                Circuit::Wire(find("policy", &self.config.policies, policy, at.key("policy"))? as PolicyId)
            }
            (None, Some(bridge)) => {
                Circuit::Bridge(find("bridge", &self.config.bridges, bridge, at.key("bridge"))? as BridgeId)
            }
            (None, None) => return Ok(None),
        };
        if port.addresses.is_some() || port.neighbors.is_some() || port.vrf.is_some() {
            return Err(
                at.error("a port that carries frames whole routes nothing; remove `addresses`, `neighbors` and `vrf`")
            );
        }
        if port.ethernet_segment == Some(0) {
            return Err(at.key("ethernet_segment").error("write an `ethernet_segment` from 1 to 65535"));
        }
        Ok(Some(circuit))
    }

    pub(super) fn vlans(&self, vlans: &IndexMap<String, Is<Name>>, at: Place<'_>) -> Result<Layer2> {
        let entry = |((id, port), (key, value)): ((&String, &Is<Name>), (Place<'_>, Place<'_>))| {
            Ok((vlan_id(id.parse().ok(), key)?, find("port", &self.config.ports, port, value)? as PortId))
        };
        vlans.iter().zip(at.entries()).map(entry).collect::<Result<_>>().map(Layer2::Vlans)
    }

    /// `source: sid` for frames: the SID that delivers to the port or the bridge, and never End.DT2M
    /// (draft-yang, 2.1).
    pub(super) fn frame_sources(&mut self, at: Place<'_>) -> Result<()> {
        let Config { sids, ports, bridges, policies, .. } = &mut self.config;
        // End.DX2 goes before End.DX2V.
        for direct in [true, false] {
            for sid in sids.iter() {
                let offer = |source: &mut Option<_>| _ = source.get_or_insert(sid.prefix.addr());
                match &sid.behavior {
                    Behavior::Layer2(Layer2::Port(port)) => offer(&mut ports[usize::from(*port)].frame_source),
                    Behavior::Layer2(Layer2::Vlans(vlans)) if !direct => {
                        for id in vlans.values() {
                            let port = &mut ports[usize::from(*id)];
                            offer(&mut port.frame_source);
                            port.keeps_tag = port.parent.is_some() && matches!(port.circuit, Some(Circuit::Wire(_)));
                        }
                    }
                    Behavior::Layer2(Layer2::Bridge { bridge, floods: false }) => {
                        offer(&mut bridges[*bridge as usize].source)
                    }
                    _ => {}
                }
            }
        }

        let from_sid = |policy: PolicyId| policies[policy as usize].from_sid;
        let lacking =
            |what| format!("the policy has `source: sid`, but no SID would bring replies back; add an {what}");
        for port in ports.iter_mut() {
            if !matches!(port.circuit, Some(Circuit::Wire(policy)) if from_sid(policy)) {
                port.frame_source = None;
            } else if port.frame_source.is_none() {
                return Err(at.key("ports").key(&port.name).key("policy").error(lacking("End.DX2 SID for this port")));
            }
        }
        for bridge in bridges.iter_mut() {
            for Peer { unicast, flood, has_source, .. } in &mut bridge.peers {
                for wire in [unicast, flood] {
                    if from_sid(wire.policy) && bridge.source.is_none() {
                        return Err(at.key("bridges").key(&bridge.name).error(lacking("End.DT2U SID for this bridge")));
                    }
                    // Where no source is written, each PE knows the other by its SID.
                    let is_default = !*has_source && !policies[wire.policy as usize].has_source;
                    wire.source = bridge.source.filter(|_| is_default || from_sid(wire.policy));
                }
            }
        }
        Ok(())
    }
}

pub fn vlan_id(id: Option<u16>, at: Place<'_>) -> Result<u16> {
    id.filter(|id| (1..=4094).contains(id)).ok_or_else(|| at.error("write a `vlan` from 1 to 4094"))
}
