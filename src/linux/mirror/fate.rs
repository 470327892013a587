//! What becomes of a learned route in a configuration.

use std::sync::Arc;

use ipnet::IpNet;

use super::meaning::{Meaning, lowest_terms};
use crate::{
    config::{Config, DEFAULT_TABLE, NextHop, Origin, Path, Refusal, TableId, Target, learned::LocalSid, limits},
    wire,
};

/// What a meaning comes to, for any prefix.
#[derive(Clone, PartialEq)]
pub enum Outcome {
    Nothing,
    Route(Target),
    /// A leaked subnet of this table.
    Subnet(TableId),
    Sid(Arc<LocalSid>),
}

/// And for one.
#[derive(Default, PartialEq)]
pub struct Fate {
    /// With its table and its distance.
    pub route: Option<((TableId, u8), Target)>,
    pub refusal: Option<Refusal>,
}

impl Fate {
    /// Of the same route, if it is only the second best to its prefix.
    pub fn as_backup(&self) -> Self {
        let route = self.route.clone().filter(|_| self.refusal.is_none());
        Self {
            route: route.and_then(|((table, distance), to)| Some(((table, distance.checked_add(1)?), to))),
            refusal: None,
        }
    }
}

impl Outcome {
    pub fn of(meaning: &Meaning, config: &Config) -> Self {
        let target = match meaning {
            Meaning::Nothing => return Self::Nothing,
            Meaning::Sid(sid) => return Self::Sid(sid.clone()),
            Meaning::Blackhole => Ok(Target::Blackhole),
            Meaning::Unreachable => Ok(Target::Unreachable),
            Meaning::Refused(why) => Err(*why),
            Meaning::Tunnel(tunnel) => config.policy_of(tunnel).map(Target::Policy).ok_or(Refusal::TooMany),
            Meaning::Interface(index) => match config.index.vrf_devices.get(index) {
                Some(table) => return Self::Subnet(*table),
                None => config.port_of_twin(*index).map(Target::Connected).ok_or(Refusal::NoTwin),
            },
            Meaning::Gateways(gateways) => {
                let hop = |&((index, address), weight): &_| {
                    Some((NextHop { port: config.port_of_twin(index)?, address }, weight))
                };
                path(gateways.iter().filter_map(hop).take(limits::NEXT_HOPS), config)
            }
        };
        Self::Route(target.unwrap_or_else(Target::Refused))
    }

    /// For the route to `prefix` in Linux's table `number`.
    pub fn fate(&self, number: u32, prefix: IpNet, config: &Config) -> Fate {
        let left_out = |why| Fate { route: None, refusal: Some(why) };
        let Some(linux) = config.linux.as_ref().filter(|_| *self != Self::Nothing) else { return Fate::default() };
        let Some(&table) = config.index.numbered.get(&number) else { return left_out(Refusal::UnknownTable) };
        let may_be_sid = table == DEFAULT_TABLE && prefix.addr().is_ipv6();
        let target = match (self, prefix) {
            (Self::Sid(_), _) if may_be_sid && config.guards(prefix) => return left_out(Refusal::SidClash),
            _ if may_be_sid && config.guards(prefix) => return left_out(Refusal::OwnSid),
            (Self::Sid(sid), IpNet::V6(prefix)) if may_be_sid && wire::is_routable(prefix.addr().into()) => {
                if config.sids.named(&prefix).is_some_and(|sid| sid.origin == Origin::Linux) {
                    return Fate::default();
                }
                Target::Refused(config.local_sid(prefix, sid).err().unwrap_or(Refusal::TooMany))
            }
            (Self::Subnet(other), _) => {
                config.port_with(*other, prefix).map_or(Target::Refused(Refusal::NoTwin), Target::Connected)
            }
            (Self::Route(target), _) => target.clone(),
            _ => Target::Refused(Refusal::Behavior),
        };
        let refusal = if let Target::Refused(why) = target { Some(why) } else { None };
        Fate { route: Some(((table, linux.distance), target)), refusal }
    }
}

/// A next hop stands in it as often as its weight says.
fn path(weighted: impl Iterator<Item = (NextHop, u32)>, config: &Config) -> Result<Target, Refusal> {
    let weighted = lowest_terms(weighted, limits::NEXT_HOPS as u32).into_iter();
    let hops = Vec::from_iter(weighted.flat_map(|(hop, weight)| std::iter::repeat_n(hop, weight as usize)));
    let table_of = |hop: &NextHop| config.ports[hop.port.into()].table;
    let table = table_of(hops.first().ok_or(Refusal::NoTwin)?);
    if hops.iter().all(|hop| table_of(hop) == table) {
        Ok(Target::Via(Arc::new(Path { hops, table })))
    } else {
        Err(Refusal::MixedGroup)
    }
}
