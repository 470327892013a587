//! `sids:`

use std::collections::HashMap;

use super::{Result, Validator, at_most, find, flavors, relay, routable, text};
use crate::{
    config::{
        Is, Name, OneOrMore, Via, limits,
        model::*,
        schema::{self, Behavior as Named, word},
        yaml::{Kind, Place},
    },
    wire::ip::Family,
};

/// The keys that a behaviour takes, beside those that all do.
fn keys(behavior: Named) -> &'static [&'static str] {
    match behavior {
        Named::X | Named::Dx4 | Named::Dx6 => &["via", "port"],
        Named::T | Named::Dt4 | Named::Dt6 | Named::Dt46 => &["vrf"],
        Named::B6Encaps | Named::B6EncapsRed => &["policy"],
        Named::B6EncapsRelay => &["policy", "relay"],
        Named::Dx2 => &["port"],
        Named::Dx2v => &["vlans"],
        Named::Dt2u | Named::Dt2m => &["bridge"],
        _ => &[],
    }
}

impl Validator<'_> {
    pub(super) fn sids(&mut self, sids: Vec<schema::Sid>, at: Place<'_>) -> Result<()> {
        at_most(limits::SIDS, sids.len(), "SIDs", at)?;
        let mut lines = HashMap::new();
        for (sid, at) in sids.into_iter().zip(at.items()) {
            let sid = self.sid(sid, at)?;
            if let Some(line) = lines.insert(sid.prefix, at.line()) {
                let message = format!("SID {} clashes with the one on line {line}; change one of them", sid.label());
                return Err(at.key("sid").error(message));
            }
            let id = self.config.sids.define(sid.prefix, &self.previous.sids);
            self.config.index.sids.insert(sid.prefix.into(), id);
            if let Some(prefix) = sid.prefix_apart() {
                if let Some(line) = lines.insert(prefix, at.line()) {
                    let message = format!("{prefix} clashes with the SID on line {line}; change one of them");
                    return Err(at.key("relay").key("return_prefix").error(message));
                }
                self.config.index.sids.insert(prefix.into(), id);
            }
            self.config.sids.put(id, sid);
        }
        let sizes = self.config.sids.iter().filter_map(Sid::arg_space).map(|space| space.max_entries as usize);
        let large = sizes.filter(|entries| *entries > limits::DEFAULT_RELAY_ENTRIES as usize);
        at_most(limits::RELAY_ENTRIES as usize, large.sum(), "entries in large relay tables", at)
    }

    fn sid(&mut self, sid: schema::Sid, at: Place<'_>) -> Result<Sid> {
        let (Is(prefix), name) = (sid.sid, sid.behavior.plain().0);
        routable(prefix.addr(), at.key("sid"))?;
        for (key, _) in at.entries().filter(|(_, value)| value.kind() != Kind::Null) {
            let key_text = key.text().unwrap_or_default();
            if !["sid", "description", "behavior", "flavors", "block_bits", "hop_limit"].contains(&key_text)
                && !keys(name).contains(&key_text)
            {
                return Err(key.error(format!("{} takes no `{key_text}`; remove it, or change `behavior`", word(name))));
            }
        }
        let flavors = flavors::validate(&sid, at)?;

        let needs = |key: &str| at.error(format!("{} needs `{key}`; add it", word(name)));
        let policy = || {
            Ok(find(
                "policy",
                &self.config.policies,
                sid.policy.as_ref().ok_or_else(|| needs("policy"))?,
                at.key("policy"),
            )? as PolicyId)
        };
        let family = match name {
            Named::Dx4 | Named::Dt4 => Some(Family::V4),
            Named::Dx6 | Named::Dt6 => Some(Family::V6),
            _ => None,
        };
        let behavior = match name {
            Named::Dx2 => Behavior::Layer2(Layer2::Port(find(
                "port",
                &self.config.ports,
                sid.port.as_ref().ok_or_else(|| needs("port"))?,
                at.key("port"),
            )? as PortId)),
            Named::Dx2v => {
                Behavior::Layer2(self.vlans(sid.vlans.as_ref().ok_or_else(|| needs("vlans"))?, at.key("vlans"))?)
            }
            Named::Dt2u | Named::Dt2m => {
                let bridge = find(
                    "bridge",
                    &self.config.bridges,
                    sid.bridge.as_ref().ok_or_else(|| needs("bridge"))?,
                    at.key("bridge"),
                )? as BridgeId;
                Behavior::Layer2(Layer2::Bridge { bridge, floods: name == Named::Dt2m })
            }
            Named::T | Named::Dt4 | Named::Dt6 | Named::Dt46 => {
                let onward = Onward::Table(self.table(Some(sid.vrf.as_ref().ok_or_else(|| needs("vrf"))?), at)?);
                if name == Named::T { Behavior::End(onward) } else { Behavior::Decapsulate(family, onward) }
            }
            Named::X | Named::Dx4 | Named::Dx6 => {
                let onward =
                    self.adjacency(sid.via.ok_or_else(|| needs("via"))?, sid.port, family.unwrap_or(Family::V6), at)?;
                if name == Named::X { Behavior::End(onward) } else { Behavior::Decapsulate(family, onward) }
            }
            Named::B6Encaps | Named::B6EncapsRed => {
                Behavior::Binding { policy: policy()?, reduced: name == Named::B6EncapsRed }
            }
            Named::B6EncapsRelay => Behavior::Relay {
                policy: policy()?,
                relay: relay::validate(sid.relay.unwrap_or_default(), prefix, flavors.csid.is_some(), at)?,
            },
            _ => Behavior::End(Onward::Table(DEFAULT_TABLE)),
        };
        Ok(Sid { prefix, description: text(sid.description), origin: super::origin(at), name, behavior, flavors })
    }

    fn adjacency(&self, via: OneOrMore<Via>, port: Option<Is<Name>>, family: Family, at: Place<'_>) -> Result<Onward> {
        if let Some(other) =
            via.0.iter().find(|via| matches!(via, Via::NextHop(address, _) if Family::of(*address) != family))
        {
            return Err(at.key("via").error(format!("this behavior needs an {family} next hop, not {other}")));
        }
        let path = self.config.path(&via.0, port.as_ref().map(|Is(port)| port), None);
        path.map(Onward::Adjacency).map_err(|(key, why)| at.key(key).error(why))
    }
}
