//! Neighbor Solicitations and Advertisements (RFC 4861, 4.3 and 4.4), and their ARP twins (RFC 826).

use std::net::{IpAddr, Ipv6Addr};

use zerocopy::{IntoBytes, network_endian::U16};

use super::{
    View,
    ethernet::{self, Mac},
    header,
    icmp::IcmpHeader,
    ipv6::Ipv6Header,
};

pub const SOLICITATION: u8 = 135;
pub const ADVERTISEMENT: u8 = 136;
/// It shows that no router has forwarded the message.
pub(super) const HOP_LIMIT: u8 = 255;
const ROUTER: u32 = 1 << 31;
const SOLICITED: u32 = 1 << 30;
const OVERRIDE: u32 = 1 << 29;
pub(super) const SOURCE_MAC_OPTION: u8 = 1;
const TARGET_MAC_OPTION: u8 = 2;
pub const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
const SOLICITED_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 1, 0xff00, 0);
/// Hardware type, protocol type, and the lengths of their addresses.
const IPV4_ON_ETHERNET: [u8; 6] = [0, 1, 8, 0, 6, 4];
const ARP_REQUEST: u16 = 1;
const ARP_REPLY: u16 = 2;

header! {
    pub struct Arp {
        kinds: [u8; 6],
        operation: U16,
        sender_mac: Mac,
        sender: [u8; 4],
        target_mac: Mac,
        target: [u8; 4],
    }
}

/// A message of either protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Message {
    /// `sender` is unspecified when it checks that nobody has `target` yet.
    Request {
        sender: IpAddr,
        mac: Option<Mac>,
        target: IpAddr,
    },
    Reply {
        target: IpAddr,
        mac: Option<Mac>,
        solicited: bool,
        overrides: bool,
    },
}

/// What follows an Ethernet header, and what that header says.
pub struct Outgoing {
    pub to: Mac,
    pub ethertype: u16,
    pub bytes: Vec<u8>,
}

impl Outgoing {
    pub(super) fn to_group(group: Ipv6Addr, bytes: Vec<u8>) -> Self {
        Self { to: group_mac(group), ethertype: ethernet::IPV6, bytes }
    }
}

impl Message {
    pub fn from_arp(bytes: &[u8]) -> Option<Self> {
        let arp = Arp::at(bytes, 0).filter(|arp| arp.kinds == IPV4_ON_ETHERNET && !arp.sender_mac.is_group())?;
        let (sender, mac) = (arp.sender.into(), Some(arp.sender_mac));
        match arp.operation.get() {
            // A gratuitous one announces a change.
            _ if arp.sender == arp.target => {
                Some(Self::Reply { target: sender, mac, solicited: false, overrides: true })
            }
            ARP_REQUEST => Some(Self::Request { sender, mac, target: arp.target.into() }),
            ARP_REPLY => Some(Self::Reply { target: sender, mac, solicited: true, overrides: true }),
            _ => None,
        }
    }

    /// With the checks of 7.1.1 and 7.1.2, but for the checksum.
    pub fn from_icmp6(ip: &Ipv6Header, message: &[u8]) -> Option<Self> {
        let header = IcmpHeader::at(message, 0).filter(|header| header.code == 0 && ip.hop_limit == HOP_LIMIT)?;
        let (target, options) = message[IcmpHeader::LEN..].split_first_chunk::<16>()?;
        let target = Some(IpAddr::from(*target)).filter(|target| !target.is_multicast())?;
        let mac = mac_option(options, if header.kind == SOLICITATION { SOURCE_MAC_OPTION } else { TARGET_MAC_OPTION })?;
        let (solicited, to_group) = (header.word.get() & SOLICITED != 0, ip.destination().is_multicast());
        match header.kind {
            _ if mac.is_some_and(Mac::is_group) || ip.source().is_multicast() => None,
            SOLICITATION if !ip.source().is_unspecified() || (to_group && mac.is_none()) => {
                Some(Self::Request { sender: ip.source().into(), mac, target })
            }
            ADVERTISEMENT if !(solicited && to_group) => {
                Some(Self::Reply { target, mac, solicited, overrides: header.word.get() & OVERRIDE != 0 })
            }
            _ => None,
        }
    }
}

/// The address in the first option of kind `wanted`, if any. `None` if an option is empty or cut.
pub(super) fn mac_option(mut options: &[u8], wanted: u8) -> Option<Option<Mac>> {
    let mut mac = None;
    while let [kind, units, ..] = *options {
        let address = Mac::at(options.split_off(..usize::from(units) * 8)?, 2)?;
        mac = mac.or((kind == wanted).then_some(*address));
    }
    Some(mac)
}

/// Asks who has `target`: everyone, or the station that was last `known` to.
pub fn request((own, own_mac): (IpAddr, Mac), target: IpAddr, known: Option<Mac>) -> Option<Outgoing> {
    match (own, target) {
        (IpAddr::V4(own), IpAddr::V4(target)) => Some(arp(
            ARP_REQUEST,
            (own.octets(), own_mac),
            (target.octets(), Mac::ZERO),
            known.unwrap_or(Mac { octets: [0xff; 6] }),
        )),
        (IpAddr::V6(own), IpAddr::V6(target)) => {
            let group = solicited_node(target);
            let to = known.map_or((group, group_mac(group)), |mac| (target, mac));
            Some(discovery(IcmpHeader::new(SOLICITATION, 0, 0), (own, own_mac), to, target, SOURCE_MAC_OPTION))
        }
        _ => None,
    }
}

/// Tells `asker` that this node has `own`.
pub fn reply((own, own_mac): (IpAddr, Mac), (asker, asker_mac): (IpAddr, Mac)) -> Option<Outgoing> {
    match (own, asker) {
        (IpAddr::V4(own), IpAddr::V4(asker)) => {
            Some(arp(ARP_REPLY, (own.octets(), own_mac), (asker.octets(), asker_mac), asker_mac))
        }
        (IpAddr::V6(own), IpAddr::V6(asker)) => {
            let (to, solicited) = if asker.is_unspecified() {
                ((ALL_NODES, group_mac(ALL_NODES)), 0)
            } else {
                ((asker, asker_mac), SOLICITED)
            };
            let header = IcmpHeader::new(ADVERTISEMENT, 0, ROUTER | OVERRIDE | solicited);
            Some(discovery(header, (own, own_mac), to, own, TARGET_MAC_OPTION))
        }
        _ => None,
    }
}

/// Tells everyone that this node has `own` (RFC 5227, 2.3; RFC 4861, 7.2.6).
pub fn announcement(own: (IpAddr, Mac)) -> Option<Outgoing> {
    if own.0.is_ipv4() { request(own, own.0, None) } else { reply(own, (Ipv6Addr::UNSPECIFIED.into(), Mac::ZERO)) }
}

fn arp(
    operation: u16,
    (sender, sender_mac): ([u8; 4], Mac),
    (target, target_mac): ([u8; 4], Mac),
    to: Mac,
) -> Outgoing {
    let arp = Arp { kinds: IPV4_ON_ETHERNET, operation: operation.into(), sender_mac, sender, target_mac, target };
    Outgoing { to, ethertype: ethernet::ARP, bytes: arp.as_bytes().to_vec() }
}

fn discovery(header: IcmpHeader, from: (Ipv6Addr, Mac), to: (Ipv6Addr, Mac), target: Ipv6Addr, option: u8) -> Outgoing {
    let bytes = in_ipv6(header, from.0, to.0, &[&target.octets()[..], &[option, 1], &from.1.octets].concat());
    Outgoing { to: to.1, ethertype: ethernet::IPV6, bytes }
}

pub(super) fn in_ipv6(header: IcmpHeader, from: Ipv6Addr, to: Ipv6Addr, body: &[u8]) -> Vec<u8> {
    let mut bytes = header.in_ipv6(from, to, body);
    if let Some(ip) = Ipv6Header::at_mut(&mut bytes, 0) {
        ip.hop_limit = HOP_LIMIT;
    }
    bytes
}

/// The group in which `address` is asked for (RFC 4291, 2.7.1).
pub fn solicited_node(address: Ipv6Addr) -> Ipv6Addr {
    (SOLICITED_NODES.to_bits() | address.to_bits() & 0xff_ffff).into()
}

/// RFC 2464, 7.
pub fn group_mac(group: Ipv6Addr) -> Mac {
    let [.., a, b, c, d] = group.octets();
    Mac { octets: [0x33, 0x33, a, b, c, d] }
}

/// RFC 2464, 5.
pub fn link_local(mac: Mac) -> Ipv6Addr {
    let [a, b, c, d, e, f] = mac.octets;
    [0xfe, 0x80, 0, 0, 0, 0, 0, 0, a ^ 2, b, c, 0xff, 0xfe, d, e, f].into()
}
