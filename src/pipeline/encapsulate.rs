//! Entering a tunnel (RFC 8986, 4.13 and 5.1; RFC 2473).

//!
//! It takes two steps, so that a relay makes an entry only for a packet that will be sent: `admit`
//! checks and changes nothing, and `enter` pushes the headers.

use std::net::Ipv6Addr;

use super::{Buffer, Drop, Exit, Io, Packet, Pass, Reject, flow};
use crate::{
    config::{DEFAULT_TABLE, PolicyId},
    tables::{Adjacency, Inner, Policy, Tunnel, choose},
    wire::{
        View,
        extension::{self, Chain, LIMIT_HEADER_LEN},
        ipv6::{self, Ipv6Header},
        protocol,
    },
};

/// A packet's admission to a tunnel.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub policy: &'a Policy,
    tunnel: &'a Tunnel,
    inner: Inner,
    /// The Tunnel Encapsulation Limit for the outer header.
    limit: Option<u8>,
    /// None if the first segment is on this node.
    exit: Option<&'a Adjacency>,
}

impl<'a, I: Io> Pass<'a, I> {
    pub(super) fn admit(
        &self,
        packet: &Packet<I::Buffer>,
        policy: PolicyId,
        reduced: bool,
    ) -> Result<Entry<'a>, Reject> {
        let (policy, flow) = (&self.tables.policies[policy as usize], flow::of(&self.tables.flow_keys, packet.bytes()));
        let (tunnel, inner, limit) =
            (policy.tunnel(reduced), Inner::ipv6(packet.ipv6()?, flow), lowered_limit(packet)?);
        Reject::if_dead_end(tunnel.exit)?;
        let exit = choose(self.adjacencies.exits(tunnel), || flow);
        let overhead = tunnel.len() + limit.map_or(0, |_| LIMIT_HEADER_LEN);
        if let Some(mtu) = exit.map(|exit| usize::from(exit.mtu)).filter(|mtu| packet.len() + overhead > *mtu) {
            return Err(Reject::too_big(mtu.saturating_sub(overhead).max(ipv6::MIN_MTU)));
        }
        Ok(Entry { policy, tunnel, inner, limit, exit })
    }

    pub(super) fn enter(&mut self, packet: &mut Packet<I::Buffer>, entry: Entry<'a>, source: Ipv6Addr) -> Exit {
        packet.commit()?;
        packet.context.table = DEFAULT_TABLE;
        let len = packet.len();
        entry.policy.tally.add(self.lane.worker, 1, len);
        entry
            .tunnel
            .write(packet.prepend(entry.tunnel.len())?, len, entry.inner, source.to_bits())
            .ok_or(Drop::NoBuffer)?;
        if let Some(limit) = entry.limit {
            insert_limit(packet.prepend(LIMIT_HEADER_LEN)?, limit).ok_or(Drop::NoBuffer)?;
        }
        match entry.exit {
            Some(adjacency) => self.transmit(packet, adjacency),
            None => self.process_again(packet, entry.tunnel.exit),
        }
    }
}

/// One less than the packet's Tunnel Encapsulation Limit, if it has one (RFC 2473, 4.1.1).
fn lowered_limit(packet: &Packet<impl Buffer>) -> Result<Option<u8>, Reject> {
    let lower = |at| {
        packet.from(at).first().and_then(|limit| limit.checked_sub(1)).ok_or(Drop::EncapsulationLimit.pointing_at(at))
    };
    Chain::of(packet.bytes()).and_then(|chain| chain.limit_at).map(lower).transpose()
}

/// Puts a Tunnel Encapsulation Limit right after the IPv6 header, where every fragment repeats it.
/// `packet` starts with room for it.
fn insert_limit(packet: &mut [u8], limit: u8) -> Option<()> {
    let mut header = *Ipv6Header::at(packet, LIMIT_HEADER_LEN)?;
    *packet.get_mut(Ipv6Header::LEN..)?.first_chunk_mut()? = extension::limit_header(header.next_header, limit);
    header.next_header = protocol::DESTINATION_OPTIONS;
    header.set_packet_len(packet.len());
    *Ipv6Header::at_mut(packet, 0)? = header;
    Some(())
}
