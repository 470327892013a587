//! Entering a tunnel (RFC 8986, 4.13 and 5.1; RFC 2473).

//!
//! It takes two steps, so that a relay makes an entry only for a packet that will be sent: `admit`
//! checks and changes nothing, and `enter` pushes the headers.

use std::net::Ipv6Addr;

use crate::{
    config::{DEFAULT_TABLE, Onward, PolicyId},
    fib::{Action, Adjacency, Behavior, Inner, Payload, Policy, Tunnel, choose},
    pipeline::{Buffer, Context, Drop, Exit, Io, Origin, Packet, Pass, Reject, flow},
    wire::{
        DEFAULT_HOP_LIMIT, View,
        extension::{self, LIMIT_HEADER_LEN},
        ip::Ip,
        ipv4,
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
    /// Set if the packet is too big for the tunnel, and cannot be refused for that.
    fragment_to: Option<usize>,
}

/// For a packet that this node fragments. A loop of policies would otherwise multiply it without end.
const FRAGMENTED_LIMIT: u8 = 4;

impl<'a, I: Io> Pass<'a, I> {
    /// H.Encaps and H.Encaps.Red (5.1 and 5.2).
    pub(in crate::pipeline) fn steer(&mut self, packet: &mut Packet<I::Buffer>, policy: PolicyId) -> Exit {
        let (ip, Context { table, port, .. }) = (packet.ip()?, packet.context);
        let source = self.tables.config.tunnel_source(policy, table, port, ip.family()).ok_or(Drop::NoSourceSid)?;
        let entry = self.admit(packet, policy, false)?;
        match entry.fragment_to {
            // Before encapsulation, which spares the egress from reassembling.
            Some(mtu) if ip.may_fragment() => {
                self.fragment(packet, mtu.saturating_sub(entry.tunnel.len()), &|pass, piece| pass.steer(piece, policy))
            }
            _ => self.enter(packet, entry, source),
        }
    }

    /// H.Encaps.L2 and H.Encaps.L2.Red (5.3 and 5.4). `own_sid` is the source that `source: sid` means.
    pub(in crate::pipeline) fn enter_as_frame(
        &mut self,
        packet: &mut Packet<I::Buffer>,
        id: PolicyId,
        own_sid: Option<Ipv6Addr>,
    ) -> Exit {
        let (policy, flow) =
            (&self.tables.policies[id as usize], flow::of_frame(&self.tables.flow_keys, packet.bytes()));
        let source = own_sid.filter(|_| self.tables.config.policies[id as usize].from_sid).unwrap_or(policy.source);
        let tunnel = policy.tunnel_for(flow, false);
        // A frame has no source that could be told why it is dropped.
        Reject::if_dead_end(tunnel.exit).map_err(|reject| reject.reason)?;
        let exit = choose(self.adjacencies.exits(tunnel), || flow);
        if exit.is_some_and(|exit| packet.len() + tunnel.len() > exit.mtu.into()) {
            return Err(Drop::TooBig.into());
        }
        let inner = Inner { payload: Payload::Ethernet, traffic_class: 0, hop_limit: DEFAULT_HOP_LIMIT, flow };
        self.enter(packet, Entry { policy, tunnel, inner, limit: None, exit, fragment_to: None }, source)
    }

    pub(in crate::pipeline) fn admit(
        &self,
        packet: &Packet<I::Buffer>,
        policy: PolicyId,
        reduced: bool,
    ) -> Result<Entry<'a>, Reject> {
        let (policy, flow) = (&self.tables.policies[policy as usize], flow::of(&self.tables.flow_keys, packet.bytes()));
        let (tunnel, ip) = (policy.tunnel_for(flow, reduced), packet.ip()?);
        let (inner, limit, least) = match ip {
            Ip::V4(header) => (Inner::ipv4(header, flow), None, ipv4::MIN_MTU),
            Ip::V6(header) => (Inner::ipv6(header, flow), lowered_limit(packet)?, ipv6::MIN_MTU),
        };
        Reject::if_dead_end(tunnel.exit)?;
        let exit = choose(self.adjacencies.exits(tunnel), || flow);
        let overhead = tunnel.len() + limit.map_or(0, |_| LIMIT_HEADER_LEN);

        // RFC 2473, 7.1.
        let can_be_refused = !ip.may_fragment() && packet.len() > least && packet.context.origin == Origin::Received;
        let remembered = policy.path_mtu.get(self.now).filter(|_| !can_be_refused);
        let mtu = exit
            .map(|exit| exit.mtu)
            .or_else(|| self.mtu_beyond_local_sid(tunnel))
            .map(usize::from)
            .into_iter()
            .chain(remembered)
            .min();
        match mtu.filter(|mtu| packet.len() + overhead > *mtu) {
            Some(mtu) if can_be_refused => Err(Reject::too_big(mtu.saturating_sub(overhead).max(least))),
            fragment_to => Ok(Entry { policy, tunnel, inner, limit, exit, fragment_to }),
        }
    }

    /// For a tunnel that starts with an End or End.X SID of this node. What cannot be told here comes
    /// back as an error from the tunnel.
    fn mtu_beyond_local_sid(&self, tunnel: &Tunnel) -> Option<u16> {
        let Action::Sid(sid) = tunnel.exit else { return None };
        // With PSP the packet may shrink first.
        let sid = Some(&self.tables.sids[sid as usize]).filter(|sid| !sid.flavors.psp)?;
        let next = sid.flavors.csid.map_or(tunnel.second_segment, |csid| csid.shifted(tunnel.first_segment))?;
        let action = match sid.behavior {
            Behavior::End(Onward::Adjacency(path, _)) => Action::Via(path),
            Behavior::End(Onward::Table(table)) => self.tables.table(table).lookup6(next),
            _ => return None,
        };
        self.adjacencies.towards(action, || Some(next.into())).iter().map(|exit| exit.mtu).min()
    }

    pub(in crate::pipeline) fn enter(
        &mut self,
        packet: &mut Packet<I::Buffer>,
        entry: Entry<'a>,
        source: Ipv6Addr,
    ) -> Exit {
        packet.commit()?;
        packet.context.table = DEFAULT_TABLE;
        self.note(|| format!("encapsulated, from {source} to {}", entry.tunnel.first_segment));
        entry.policy.tally.add(self.lane.worker, 1, packet.len());
        let template = entry.tunnel.template(entry.inner.payload);
        template.write(packet.prepend(template.len())?, entry.inner, source.to_bits()).ok_or(Drop::NoBuffer)?;
        if let Some(limit) = entry.limit.or(entry.fragment_to.map(|_| FRAGMENTED_LIMIT)) {
            insert_limit(packet.prepend(LIMIT_HEADER_LEN)?, limit).ok_or(Drop::NoBuffer)?;
        }
        let leave = |pass: &mut Self, packet: &mut Packet<I::Buffer>| match entry.exit {
            Some(adjacency) => pass.transmit(packet, adjacency),
            None => pass.process_again(packet, entry.tunnel.exit),
        };
        match entry.fragment_to {
            Some(mtu) => self.fragment(packet, mtu, &leave),
            None => leave(self, packet),
        }
    }
}

/// One less than the packet's Tunnel Encapsulation Limit, if it has one (RFC 2473, 4.1.1).
fn lowered_limit(packet: &Packet<impl Buffer>) -> Result<Option<u8>, Reject> {
    let lower = |at| {
        packet.from(at).first().and_then(|limit| limit.checked_sub(1)).ok_or(Drop::EncapsulationLimit.pointing_at(at))
    };
    extension::limit_at(packet.bytes()).map(lower).transpose()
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
