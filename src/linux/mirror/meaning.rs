//! What a way means once its next hops are known, whatever the configuration.

use std::{
    collections::BTreeMap,
    net::{IpAddr, Ipv4Addr},
    sync::Arc,
};

use crate::{
    config::{
        Refusal,
        learned::{LocalSid, Tunnel},
        limits,
    },
    linux::decode::{Destination, Encapsulation, Hop, NextHop, Way},
    wire,
};

/// What zebra writes for an IPv6 next hop of an IPv4 route, where it may not say so.
const MADE_UP: IpAddr = IpAddr::V4(Ipv4Addr::new(169, 254, 0, 1));

#[derive(Clone, Debug, PartialEq)]
pub enum Meaning {
    /// A connected route. The address that it comes of is learned from the kernel.
    Nothing,
    Blackhole,
    Unreachable,
    /// On the link of this interface, or in the VRF that it is.
    Interface(u32),
    /// Each interface and gateway, with its weight.
    Gateways(Vec<((u32, IpAddr), u32)>),
    Tunnel(Arc<Tunnel>),
    Sid(Arc<LocalSid>),
    Refused(Refusal),
}

impl Meaning {
    pub fn of<'a>(way: &Way, next_hop: impl Fn(u32) -> Option<&'a NextHop>) -> Self {
        let member = |&(id, weight): &(u32, u32)| match next_hop(id) {
            Some(NextHop::One(hop)) => Ok(Hop { weight, ..hop.clone() }),
            Some(_) => Err(Refusal::MixedGroup),
            None => Err(Refusal::UnknownNextHop),
        };
        let hops = match &way.to {
            Destination::Blackhole => return Self::Blackhole,
            Destination::Unreachable => return Self::Unreachable,
            Destination::Refused(why) => Err(*why),
            Destination::Hops(hops) => Ok(hops.clone()),
            Destination::NextHop(id) => match next_hop(*id) {
                Some(NextHop::Blackhole) => return Self::Blackhole,
                Some(NextHop::Group(members)) if matches!(members[..], [(only, _)] if next_hop(only) == Some(&NextHop::Blackhole)) =>
                {
                    return Self::Blackhole;
                }
                Some(NextHop::Group(members)) => members.iter().map(member).collect(),
                _ => member(&(*id, 1)).map(|hop| vec![hop]),
            },
        };
        hops.and_then(|hops| Self::of_hops(&hops, way.is_kernels)).unwrap_or_else(Self::Refused)
    }

    fn of_hops(hops: &[Hop], is_kernels: bool) -> Result<Self, Refusal> {
        let kinds: Vec<_> =
            hops.iter().map(|hop| hop.encapsulation.as_ref().map_err(|why| *why)).collect::<Result<_, _>>()?;
        match *kinds.first().ok_or(Refusal::UnknownNextHop)? {
            // The gateway follows the BGP next hop, and may be stale. The first segment is looked up instead.
            Encapsulation::Segments { reduced, .. } => {
                let mut lists = BTreeMap::new();
                for (kind, hop) in kinds.into_iter().zip(hops) {
                    let list = match kind {
                        Encapsulation::Segments { list, reduced: this } if this == reduced => list,
                        _ => return Err(Refusal::MixedGroup),
                    };
                    // A list comes once for each path of the IGP, which is no reason to give it more flows.
                    lists
                        .entry(list.clone())
                        .and_modify(|weight| *weight = hop.weight.max(*weight))
                        .or_insert(hop.weight);
                }
                let lists =
                    lowest_terms(lists, u16::MAX.into()).into_iter().map(|(list, weight)| (list, weight as u16));
                let tunnel = (lists.len() <= limits::SEGMENT_LISTS).then(|| Tunnel::new(lists.collect(), *reduced));
                tunnel.map(|tunnel| Self::Tunnel(tunnel.into())).ok_or(Refusal::TooMany)
            }
            first if kinds.iter().any(|kind| *kind != first) => Err(Refusal::MixedGroup),
            Encapsulation::Sid(sid) => Ok(Self::Sid(sid.clone())),
            Encapsulation::None if hops.iter().any(|hop| hop.gateway == Some(MADE_UP)) => Err(Refusal::MadeUpNextHop),
            Encapsulation::None => {
                let mut gateways = BTreeMap::new();
                for (hop, gateway) in
                    hops.iter().filter_map(|hop| Some((hop, hop.gateway.filter(|it| wire::is_unicast(*it))?)))
                {
                    *gateways.entry((hop.interface, gateway)).or_default() += hop.weight;
                }
                Ok(match gateways.is_empty() {
                    true if is_kernels => Self::Nothing,
                    true => Self::Interface(hops[0].interface),
                    false => Self::Gateways(gateways.into_iter().collect()),
                })
            }
        }
    }

    /// Whether the configuration has an entry for it.
    pub fn is_configured(&self) -> bool {
        matches!(self, Self::Tunnel(_) | Self::Sid(_))
    }
}

/// The same shares in small numbers, which come to about `most` if they cannot be exact within it. None becomes 0.
pub fn lowest_terms<T>(weighted: impl IntoIterator<Item = (T, u32)>, most: u32) -> Vec<(T, u32)> {
    fn divisor(a: u32, b: u32) -> u32 {
        if b == 0 { a } else { divisor(b, a % b) }
    }
    let mut all = Vec::from_iter(weighted);
    let common = all.iter().fold(0, |common, (_, weight)| divisor(common, *weight));
    let total: u64 = all.iter().map(|(_, weight)| u64::from(weight / common)).sum();
    let room = total.min(most.into());
    all.iter_mut()
        .for_each(|(_, weight)| *weight = ((u64::from(*weight / common) * room + total / 2) / total).max(1) as u32);
    all
}
