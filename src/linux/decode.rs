//! Reads rtnetlink's messages about routes and next hops, as the kernel and zebra write them.

use std::{
    net::{IpAddr, Ipv6Addr},
    sync::Arc,
};

use ipnet::IpNet;

use crate::{
    config::{
        MAIN_TABLE, Refusal,
        learned::{Argument, LocalSid, Tunnel},
        limits,
        schema::Behavior,
    },
    support::{
        counted,
        netlink::{Attributes, Message, u16_at, u32_at},
    },
    wire::{self, View, srh::Srh},
};

/// Of the routes and addresses that this node gives Linux. No other program is known to use it.
pub const OUR_PROTOCOL: u8 = 166;
pub const NEW_NEXT_HOP: u16 = 104;
pub const DELETE_NEXT_HOP: u16 = 105;
pub const GET_NEXT_HOP: u16 = 106;
pub const ROUTE_HEADER: usize = 12;
pub const NEXT_HOP_HEADER: usize = 8;

/// The attributes of linux/nexthop.h, linux/rtnetlink.h and linux/seg6_local.h that libc lacks.
mod attribute {
    pub const ID: u16 = 1;
    pub const GROUP: u16 = 2;
    pub const BLACKHOLE: u16 = 4;
    pub const INTERFACE: u16 = 5;
    pub const GATEWAY: u16 = 6;
    /// The kind of an encapsulation, and its settings.
    pub const ENCAPSULATION: [u16; 2] = [7, 8];

    pub const ROUTE_VIA: u16 = 18;
    pub const ROUTE_ENCAPSULATION: [u16; 2] = [21, 22];
    pub const ROUTE_NEXT_HOP: u16 = 30;

    pub const ACTION: u16 = 1;
    pub const SRH: u16 = 2;
    pub const TABLE: u16 = 3;
    pub const NEIGHBOR4: u16 = 4;
    pub const NEIGHBOR6: u16 = 5;
    pub const OUT: u16 = 7;
    pub const VRF_TABLE: u16 = 9;
    pub const FLAVORS: u16 = 11;
}

const MPLS: u16 = 1;
const SEG6: u16 = 5;
const SEG6_LOCAL: u16 = 7;

counted! {
    /// What is wrong with a message. It changes nothing.
    pub enum Flaw {
        Cut = "cut": "a message or an attribute is shorter or longer than it says",
        Unknown = "unknown": "a message is of a kind that says nothing of IP routes",
    }
}

#[derive(Debug)]
pub enum Update {
    Route {
        table: u32,
        prefix: IpNet,
        way: Way,
        is_deleted: bool,
    },
    /// Without one, it is deleted.
    NextHop(u32, Option<NextHop>),
    /// Of Linux's own addresses and links, or of what this node has announced.
    Nothing,
}

/// All that is said of a route but its place. Very many routes have the same.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Way {
    pub metric: u32,
    /// Its protocol is that of connected routes.
    pub is_kernels: bool,
    pub to: Destination,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Destination {
    Blackhole,
    Unreachable,
    NextHop(u32),
    Hops(Vec<Hop>),
    Refused(Refusal),
}

#[derive(Clone, Debug, PartialEq)]
pub enum NextHop {
    Blackhole,
    One(Hop),
    /// Each member with its weight.
    Group(Vec<(u32, u32)>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Hop {
    pub interface: u32,
    pub gateway: Option<IpAddr>,
    pub weight: u32,
    pub encapsulation: Result<Encapsulation, Refusal>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Encapsulation {
    None,
    /// In path order.
    Segments {
        list: Vec<Ipv6Addr>,
        reduced: bool,
    },
    Sid(Arc<LocalSid>),
}

pub fn update(message: Message<'_>) -> Result<Update, Flaw> {
    match message.kind {
        libc::RTM_NEWROUTE => route(message.body, false),
        libc::RTM_DELROUTE => route(message.body, true),
        NEW_NEXT_HOP | DELETE_NEXT_HOP => next_hop(message.body, message.kind == DELETE_NEXT_HOP).ok_or(Flaw::Cut),
        _ => Err(Flaw::Unknown),
    }
}

/// A message with one that is cut is worth nothing: what is missing may be a VPN route's SID.
fn whole(bytes: &[u8]) -> Option<Attributes<'_>> {
    Some(Attributes(bytes)).filter(|attributes| attributes.are_whole())
}

/// `None` if it is there, and cannot be read.
fn optional<'a, T>(
    attributes: Attributes<'a>,
    kind: u16,
    read: impl FnOnce(&'a [u8]) -> Option<T>,
) -> Option<Option<T>> {
    attributes.get(kind).map_or(Some(None), |value| read(value).map(Some))
}

fn number(attributes: Attributes<'_>, kind: u16) -> Option<Option<u32>> {
    optional(attributes, kind, |value| u32_at(value, 0))
}

pub fn address(bytes: &[u8]) -> Option<IpAddr> {
    <[u8; 4]>::try_from(bytes).map(IpAddr::from).or(<[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()
}

fn route(body: &[u8], is_deleted: bool) -> Result<Update, Flaw> {
    let any = match i32::from(*body.first().ok_or(Flaw::Cut)?) {
        libc::AF_INET => IpAddr::from([0; 4]),
        libc::AF_INET6 => IpAddr::from([0; 16]),
        _ => return Err(Flaw::Unknown),
    };
    let read = || {
        let (&[_, len, source_len, tos, table, protocol, _, kind, ..], rest) =
            body.split_first_chunk::<ROUTE_HEADER>()?;
        let attributes = whole(rest)?;
        let first = optional(attributes, libc::RTA_DST, address)?.or((len == 0).then_some(any));
        let prefix = IpNet::new(first.filter(|first| first.is_ipv4() == any.is_ipv4())?, len).ok()?.trunc();
        let is_cached = u32_at(body, 8)? & libc::RTM_F_CLONED != 0;
        let is_local = len >= 4
            && (prefix.addr().is_multicast() || (any.is_ipv6() && len >= 10 && wire::is_link_local(prefix.addr())));
        let (mut metric, table) = (
            number(attributes, libc::RTA_PRIORITY)?.unwrap_or(0),
            number(attributes, libc::RTA_TABLE)?.unwrap_or(table.into()),
        );
        let to = match (kind, number(attributes, attribute::ROUTE_NEXT_HOP)?) {
            (libc::RTN_LOCAL..=libc::RTN_MULTICAST, _) => return Some(Update::Nothing),
            _ if is_cached || is_local || protocol == OUR_PROTOCOL => return Some(Update::Nothing),
            _ if source_len > 0 || tos > 0 => {
                // It takes only the packets that no other route to the prefix wants.
                metric = u32::MAX;
                Destination::Refused(Refusal::Selector)
            }
            (libc::RTN_BLACKHOLE, _) => Destination::Blackhole,
            (libc::RTN_UNREACHABLE.., _) => Destination::Unreachable,
            (_, Some(id @ 1..)) => Destination::NextHop(id),
            _ => Destination::Hops(hops(attributes)?),
        };
        let way = Way { metric, is_kernels: protocol == libc::RTPROT_KERNEL, to };
        Some(Update::Route { table: if table == 0 { MAIN_TABLE } else { table }, prefix, way, is_deleted })
    };
    read().ok_or(Flaw::Cut)
}

fn hops(route: Attributes<'_>) -> Option<Vec<Hop>> {
    let hop = |attributes, interface, weight| {
        // With its family, which need not be the route's.
        let via = optional(attributes, attribute::ROUTE_VIA, |via| address(via.get(2..)?))?;
        let gateway = optional(attributes, libc::RTA_GATEWAY, address)?.or(via);
        hop(attributes, attribute::ROUTE_ENCAPSULATION, interface, gateway, weight)
    };
    let own = hop(route, number(route, libc::RTA_OIF)?.unwrap_or(0), 1)?;
    let Some(mut rest) = route.get(libc::RTA_MULTIPATH) else { return Some(vec![own]) };
    let mut all = Vec::new();
    while !rest.is_empty() {
        let len = usize::from(u16_at(rest, 0)?);
        let mut member = hop(whole(rest.get(8..len)?)?, u32_at(rest, 4)?, u32::from(rest[3]) + 1)?;
        if member.encapsulation == Ok(Encapsulation::None) {
            member.encapsulation = own.encapsulation.clone();
        }
        all.push(member);
        rest = rest.get(len.next_multiple_of(4)..).unwrap_or_default();
    }
    Some(all)
}

fn next_hop(body: &[u8], is_deleted: bool) -> Option<Update> {
    let attributes = whole(body.get(NEXT_HOP_HEADER..)?)?;
    let next_hop = match attributes.get(attribute::GROUP).map(<[u8]>::as_chunks::<8>) {
        _ if is_deleted => None,
        Some((members, [])) => {
            let member = |&[a, b, c, d, low, high, ..]: &[u8; 8]| {
                (u32::from_ne_bytes([a, b, c, d]), u32::from(u16::from_le_bytes([low, high])) + 1)
            };
            Some(NextHop::Group(members.iter().map(member).collect()))
        }
        Some(_) => return None,
        None if attributes.get(attribute::BLACKHOLE).is_some() => Some(NextHop::Blackhole),
        None => {
            let (interface, gateway) =
                (number(attributes, attribute::INTERFACE)?, optional(attributes, attribute::GATEWAY, address)?);
            Some(NextHop::One(hop(attributes, attribute::ENCAPSULATION, interface.unwrap_or(0), gateway, 1)?))
        }
    };
    Some(Update::NextHop(attributes.number(attribute::ID)?, next_hop))
}

/// zebra gives a VPN next hop two encapsulations: a label, which means nothing, and the SID.
fn hop(
    attributes: Attributes<'_>,
    names: [u16; 2],
    interface: u32,
    gateway: Option<IpAddr>,
    weight: u32,
) -> Option<Hop> {
    let [mut kinds, all] = names.map(|name| attributes.filter(move |(kind, _)| *kind == name).map(|(_, value)| value));
    let mut encapsulation = Ok(Encapsulation::None);
    for settings in all {
        encapsulation = match (u16_at(kinds.next()?, 0)?, encapsulation) {
            (MPLS, Ok(Encapsulation::None)) => Err(Refusal::Mpls),
            (MPLS, before) => before,
            (SEG6, Ok(Encapsulation::None) | Err(Refusal::Mpls)) => seg6(whole(settings)?.get(1)?)?,
            (SEG6_LOCAL, Ok(Encapsulation::None) | Err(Refusal::Mpls)) => seg6_local(whole(settings)?, interface)?,
            _ => Err(Refusal::Encapsulation),
        };
    }
    let gateway = gateway.map(|it| it.to_canonical()).filter(|it| !it.is_unspecified());
    kinds.next().is_none().then_some(Hop { interface, gateway, weight, encapsulation })
}

fn seg6(settings: &[u8]) -> Option<Result<Encapsulation, Refusal>> {
    const ENCAPS: u32 = 1;
    const ENCAPS_REDUCED: u32 = 3;
    Some(match (u32_at(settings, 0)?, segments(&settings[4..])?) {
        (mode @ (ENCAPS | ENCAPS_REDUCED), list) => {
            list.map(|list| Encapsulation::Segments { list, reduced: mode == ENCAPS_REDUCED })
        }
        _ => Err(Refusal::Encapsulation),
    })
}

fn segments(srh: &[u8]) -> Option<Result<Vec<Ipv6Addr>, Refusal>> {
    let (last, len) = (Srh::at(srh, 0)?.last_entry, (usize::from(srh[1]) + 1) * 8);
    let list: Vec<Ipv6Addr> =
        (0..=last).rev().map(|index| Some((*Srh::segment(srh, 0, index)?).into())).collect::<Option<_>>()?;
    Some(match list.len() {
        count if count > limits::SEGMENTS => Err(Refusal::TooMany),
        count if len != Srh::LEN + 16 * count || !wire::is_routable(list[0].into()) => Err(Refusal::Encapsulation),
        _ => Ok(list),
    })
}

fn seg6_local(attributes: Attributes<'_>, interface: u32) -> Option<Result<Encapsulation, Refusal>> {
    const NEXT_CSID: u32 = 1 << 4;
    let behavior = match attributes.number(attribute::ACTION)? {
        1 => Behavior::End,
        2 => Behavior::X,
        3 => Behavior::T,
        5 => Behavior::Dx6,
        6 => Behavior::Dx4,
        7 => Behavior::Dt6,
        8 => Behavior::Dt4,
        10 => Behavior::B6Encaps,
        16 => Behavior::Dt46,
        _ => return Some(Err(Refusal::Behavior)),
    };
    let argument = match behavior {
        Behavior::End => Ok(Argument::Table(MAIN_TABLE)),
        Behavior::B6Encaps => segments(attributes.get(attribute::SRH)?)?
            .map(|list| Argument::Tunnel(Tunnel::new(vec![(list, 1)], false).into())),
        Behavior::X | Behavior::Dx6 | Behavior::Dx4 => {
            let neighbor = address(attributes.get(if behavior == Behavior::Dx4 {
                attribute::NEIGHBOR4
            } else {
                attribute::NEIGHBOR6
            })?)?;
            let interface = number(attributes, attribute::OUT)?.filter(|index| *index != 0).unwrap_or(interface);
            if wire::is_unicast(neighbor) {
                Ok(Argument::Neighbor(neighbor, interface))
            } else {
                Err(Refusal::Behavior)
            }
        }
        _ => Ok(Argument::Table(attributes.number(attribute::VRF_TABLE).or(attributes.number(attribute::TABLE))?)),
    };
    let flavors = whole(attributes.get(attribute::FLAVORS).unwrap_or_default())?;
    let (bits, block_bits) = (number(flavors, 1)?.unwrap_or(0), flavors.get(2).and_then(<[u8]>::first).copied());
    let argument =
        argument.and_then(|argument| if bits < 2 * NEXT_CSID { Ok(argument) } else { Err(Refusal::Behavior) });
    let (flavors, block_bits) = (
        [1, 2, 3].map(|bit| bits >> bit & 1 == 1),
        (bits & NEXT_CSID != 0).then(|| block_bits.filter(|bits| *bits > 0).unwrap_or(32)),
    );
    Some(argument.map(|argument| Encapsulation::Sid(LocalSid { behavior, argument, flavors, block_bits }.into())))
}
