//! A listener's side of Multicast Listener Discovery (RFC 3810, and RFC 2710 for old queriers).

use std::net::Ipv6Addr;

use super::{
    View,
    icmp::{self, IcmpHeader},
    ipv6::Ipv6Header,
    neighbor::Outgoing,
    protocol,
};

pub const QUERY: u8 = 130;
const OLD_REPORT: u8 = 131;
const REPORT: u8 = 143;
const ALL_MLD_ROUTERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0x16);
const MODE_IS_EXCLUDE: u8 = 2;
const CHANGE_TO_EXCLUDE: u8 = 4;
/// As many records as fit the least MTU.
const RECORDS: usize = 60;
/// A Hop-by-Hop header with the Router Alert for MLD.
const ROUTER_ALERT: [u8; 8] = [protocol::ICMP6, 0, 5, 2, 0, 0, 1, 0];
const OLD_QUERY_LEN: usize = 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Query {
    /// Unspecified if it asks for all.
    pub group: Ipv6Addr,
    /// In milliseconds. Values over 32 seconds are coded otherwise, and stay over that.
    pub max_delay: u16,
    pub is_old: bool,
}

impl Query {
    /// Switches that have no address ask from the unspecified one.
    pub fn from_icmp6(ip: &Ipv6Header, message: &[u8]) -> Option<Self> {
        let is_from_link = ip.hop_limit == 1 && (ip.source().is_unicast_link_local() || ip.source().is_unspecified());
        let header = IcmpHeader::at(message, 0).filter(|_| is_from_link)?;
        let group = Ipv6Addr::from(*message[IcmpHeader::LEN..].first_chunk::<16>()?);
        Some(Self { group, max_delay: (header.word.get() >> 16) as u16, is_old: message.len() == OLD_QUERY_LEN })
    }
}

/// Says that `source` listens to `groups`, or has just begun to.
pub fn reports(source: Ipv6Addr, groups: &[Ipv6Addr], is_change: bool) -> Vec<Outgoing> {
    let kind = if is_change { CHANGE_TO_EXCLUDE } else { MODE_IS_EXCLUDE };
    let report = |groups: &[Ipv6Addr]| {
        let records = Vec::from_iter(groups.iter().flat_map(|group| [kind, 0, 0, 0].into_iter().chain(group.octets())));
        on_link(IcmpHeader::new(REPORT, 0, groups.len() as u32), source, ALL_MLD_ROUTERS, &records)
    };
    groups.chunks(RECORDS).map(report).collect()
}

/// The same for a querier that knows only version 1.
pub fn old_reports(source: Ipv6Addr, groups: &[Ipv6Addr]) -> Vec<Outgoing> {
    groups.iter().map(|group| on_link(IcmpHeader::new(OLD_REPORT, 0, 0), source, *group, &group.octets())).collect()
}

fn on_link(header: IcmpHeader, source: Ipv6Addr, group: Ipv6Addr, body: &[u8]) -> Outgoing {
    let (mut message, mut ip) = (header.with_body(body), Ipv6Header::new(source, group, protocol::HOP_BY_HOP));
    icmp::seal6(source, group, &mut message);
    ip.hop_limit = 1;
    Outgoing::to_group(group, ip.with_payload(&[&ROUTER_ALERT, &message]))
}
