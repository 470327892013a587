//! Router Solicitations and Advertisements (RFC 4861, 4.1 and 4.2).

use std::net::Ipv6Addr;

use ipnet::Ipv6Net;

use super::{
    DEFAULT_HOP_LIMIT, View,
    ethernet::Mac,
    icmp::IcmpHeader,
    ipv6::Ipv6Header,
    neighbor::{self, ALL_NODES, Outgoing},
};

pub const SOLICITATION: u8 = 133;
pub const ADVERTISEMENT: u8 = 134;
pub const ALL_ROUTERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 2);
const PREFIX_OPTION: u8 = 3;
const MTU_OPTION: u8 = 5;
const DNS_OPTION: u8 = 25;
const ON_LINK: u8 = 0x80;
const AUTONOMOUS: u8 = 0x40;
/// The defaults of 6.2.1, in seconds.
const VALID: u32 = 30 * 86_400;
const PREFERRED: u32 = 7 * 86_400;
/// With 8 name servers, as many as fit the least MTU.
const PREFIXES: usize = 32;

/// With the checks of 6.1.1, but for the checksum.
pub fn is_solicitation(ip: &Ipv6Header, message: &[u8]) -> bool {
    let options =
        message.get(IcmpHeader::LEN..).and_then(|options| neighbor::mac_option(options, neighbor::SOURCE_MAC_OPTION));
    matches!(message, [SOLICITATION, 0, ..])
        && ip.hop_limit == neighbor::HOP_LIMIT
        && options.is_some_and(|mac| mac.is_none() || !ip.source().is_unspecified())
}

pub struct Advertisement<'a> {
    pub mac: Mac,
    pub mtu: u16,
    /// In seconds. With 0, this is no default router.
    pub lifetime: u16,
    /// Each with whether it still holds.
    pub prefixes: &'a [(Ipv6Net, bool)],
    /// Hosts may make their addresses from the prefixes (RFC 4862).
    pub slaac: bool,
    /// With their lifetime (RFC 8106).
    pub dns: (&'a [Ipv6Addr], u16),
}

impl Advertisement<'_> {
    /// Several, if the prefixes are many (6.2.3).
    pub fn to_all_nodes(&self) -> Vec<Outgoing> {
        let mut groups: Vec<_> = self.prefixes.chunks(PREFIXES).collect();
        groups.resize(groups.len().max(1), &[]);
        groups.into_iter().map(|prefixes| self.with(prefixes)).collect()
    }

    fn with(&self, prefixes: &[(Ipv6Net, bool)]) -> Outgoing {
        // The reachable time and the retransmission timer are left to the hosts.
        let mut body = [&[0; 8][..], &[neighbor::SOURCE_MAC_OPTION, 1], &self.mac.octets].concat();
        body.extend([[MTU_OPTION, 1, 0, 0], u32::from(self.mtu).to_be_bytes()].as_flattened());
        for (prefix, holds) in prefixes {
            let flags = if self.slaac && prefix.prefix_len() == 64 { ON_LINK | AUTONOMOUS } else { ON_LINK };
            let [valid, preferred] = [VALID, PREFERRED].map(|seconds| (seconds * u32::from(*holds)).to_be_bytes());
            body.extend([[PREFIX_OPTION, 4, prefix.prefix_len(), flags], valid, preferred, [0; 4]].as_flattened());
            body.extend(prefix.network().octets());
        }
        if let (servers @ [_, ..], lifetime) = self.dns {
            body.extend(
                [[DNS_OPTION, 1 + 2 * servers.len() as u8, 0, 0], u32::from(lifetime).to_be_bytes()].as_flattened(),
            );
            body.extend(servers.iter().flat_map(Ipv6Addr::octets));
        }
        let header = IcmpHeader::new(ADVERTISEMENT, 0, u32::from(DEFAULT_HOP_LIMIT) << 24 | u32::from(self.lifetime));
        Outgoing::to_group(ALL_NODES, neighbor::in_ipv6(header, neighbor::link_local(self.mac), ALL_NODES, &body))
    }
}
