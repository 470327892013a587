//! The edge of the SR domain (RFC 8754, 5.1).

use super::{Burst, Drop, List};
use crate::{
    config::{DEFAULT_TABLE, TableId},
    fib::{Fib, Kind},
    wire::{
        View,
        ethernet::{self, EthernetHeader},
        ipv6::Ipv6Header,
    },
};

/// For the frames of ports that are outside: drops what only a member of the domain may send.
pub fn guard(burst: &mut Burst, list: List, fib: &Fib) {
    burst.packets.each(list - burst.ipv4, |packet, _| {
        let is_ipv6 = ethernet::ethertype_before(packet.bytes(), EthernetHeader::LEN) == Some(ethernet::IPV6);
        match Ipv6Header::at(packet.bytes(), EthernetHeader::LEN) {
            Some(ip) if is_ipv6 && intrudes(ip, packet.context.table, fib) => Err(Drop::OutsideDomain.into()),
            _ => Ok(()),
        }
    });
}

fn intrudes(ip: &Ipv6Header, table: TableId, fib: &Fib) -> bool {
    let in_block = |address| fib.config().node.blocks.iter().any(|block| block.contains(&address));
    let is_own = |address: std::net::Ipv6Addr| match fib.lookup(DEFAULT_TABLE, address.into()) {
        action if action.kind() == Kind::Local => fib.settings.tunnel_sources.contains(&address),
        action => action.kind() == Kind::UnknownSid || action.sid().is_some(),
    };
    // In a VRF, this node's own addresses may be a customer's.
    [ip.source(), ip.destination()]
        .into_iter()
        .any(|address| in_block(address) || (table == DEFAULT_TABLE && is_own(address)))
}
