//! Policies, as finished headers and the place where they lead.

use std::{net::Ipv6Addr, sync::Arc};

use super::{Action, Hardware, PathMtu, Table, Tally};
use crate::{
    config::{self, HopLimit},
    wire::{
        View,
        ipv4::Ipv4Header,
        ipv6::{FLOW_LABEL_MASK, Ipv6Header},
        protocol,
        srh::Srh,
    },
};

pub struct Policy {
    pub source: Ipv6Addr,
    pub tally: Tally,
    pub path_mtu: Arc<PathMtu>,
    lists: Vec<List>,
}

struct List {
    /// The sum of the weights up to and with this one's.
    weights: u64,
    /// As configured, and reduced whatever the configuration says, for End.B6.Encaps.Red.
    tunnels: [Tunnel; 2],
}

pub struct Tunnel {
    /// The IPv6 header and the SRH, for each `Payload`. The source, the length and what depends on
    /// the packet are left to fill in.
    headers: [Box<[u8]>; 3],
    uniform: bool,
    pub first_segment: Ipv6Addr,
    /// What the default table says of it.
    pub exit: Action,
    pub second_segment: Option<Ipv6Addr>,
}

impl Policy {
    pub(super) fn new(policy: &config::Policy, default: &Table, hardware: &Hardware, old: Option<&Self>) -> Self {
        Self {
            source: policy.source,
            tally: old.map_or_else(|| Tally::new(hardware.workers), |old| old.tally.clone()),
            path_mtu: old.map(|old| old.path_mtu.clone()).unwrap_or_default(),
            lists: policy
                .lists
                .iter()
                .scan(0, |weights, list| {
                    *weights += u64::from(list.weight);
                    let tunnels = [policy.reduced, true]
                        .map(|reduced| Tunnel::new(&list.segments, reduced, policy.hop_limit, default));
                    Some(List { weights: *weights, tunnels })
                })
                .collect(),
        }
    }

    /// One for each segment list.
    pub fn tunnels(&self, force_reduced: bool) -> impl Iterator<Item = &Tunnel> {
        self.lists.iter().map(move |list| &list.tunnels[usize::from(force_reduced)])
    }

    /// The one that carries the flow with the hash `flow`. ECMP chooses by other bits.
    pub fn tunnel_for(&self, flow: u64, force_reduced: bool) -> &Tunnel {
        let share = (u64::from(flow as u32) * self.lists.last().map_or(0, |list| list.weights)) >> 32;
        &self.lists[self.lists.partition_point(|list| list.weights <= share)].tunnels[usize::from(force_reduced)]
    }

    #[inline(always)]
    pub fn only_tunnel(&self, force_reduced: bool) -> Option<&Tunnel> {
        if let [list] = &self.lists[..] { Some(&list.tunnels[usize::from(force_reduced)]) } else { None }
    }
}

#[derive(Clone, Copy)]
pub enum Payload {
    Ipv4,
    Ipv6,
    Ethernet,
}

/// What the outer header takes from the packet inside.
#[derive(Clone, Copy)]
pub struct Inner {
    pub payload: Payload,
    pub traffic_class: u8,
    pub hop_limit: u8,
    pub flow: u64,
}

impl Inner {
    #[inline(always)]
    pub fn ipv4(header: &Ipv4Header, flow: u64) -> Self {
        Self { payload: Payload::Ipv4, traffic_class: header.type_of_service(), hop_limit: header.time_to_live(), flow }
    }

    #[inline(always)]
    pub fn ipv6(header: &Ipv6Header, flow: u64) -> Self {
        Self { payload: Payload::Ipv6, traffic_class: header.traffic_class(), hop_limit: header.hop_limit, flow }
    }
}

impl Tunnel {
    fn new(segments: &[Ipv6Addr], reduced: bool, hop_limit: HopLimit, default: &Table) -> Self {
        let headers = |payload| {
            let srh = Srh::build(segments, reduced, payload);
            let mut header = Ipv6Header::new(
                Ipv6Addr::UNSPECIFIED,
                segments[0],
                if srh.is_empty() { payload } else { protocol::ROUTING },
            );
            if let HopLimit::Pipe(hop_limit) = hop_limit {
                header.hop_limit = hop_limit;
            }
            header.with_payload(&[&srh]).into()
        };
        Self {
            headers: [protocol::IPV4, protocol::IPV6, protocol::ETHERNET].map(headers),
            uniform: hop_limit == HopLimit::Uniform,
            first_segment: segments[0],
            second_segment: segments.get(1).copied(),
            exit: default.lookup6(segments[0]),
        }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.headers[0].len()
    }

    /// The segment list of its SRH, as it is on the wire.
    pub fn segment_list(&self) -> &[u8] {
        self.headers[0].get(Ipv6Header::LEN + Srh::LEN..).unwrap_or_default()
    }

    #[inline(always)]
    pub fn template(&self, payload: Payload) -> Template<'_> {
        Template { headers: &self.headers[payload as usize], uniform: self.uniform }
    }
}

#[derive(Clone, Copy)]
pub struct Template<'a> {
    headers: &'a [u8],
    uniform: bool,
}

impl Template<'_> {
    #[inline(always)]
    pub fn len(self) -> usize {
        self.headers.len()
    }

    /// Fills in the headers of `packet`, which starts with room for them.
    #[inline(always)]
    pub fn write(self, packet: &mut [u8], inner: Inner, source: u128) -> Option<()> {
        let (len, headers) = (packet.len(), packet.get_mut(..self.len())?);
        copy(headers, self.headers)?;
        let outer = Ipv6Header::at_mut(headers, 0)?;
        outer.set_class_and_label(inner.traffic_class, (inner.flow as u32 & FLOW_LABEL_MASK).max(1));
        outer.set_packet_len(len);
        outer.source = source.to_be_bytes();
        if self.uniform {
            outer.hop_limit = inner.hop_limit;
        }
        Some(())
    }
}

/// Up to five segments are copied as two pieces of a fixed size, which may overlap. A call to
/// `memcpy` costs more than the copy does.
#[inline(always)]
fn copy(to: &mut [u8], from: &[u8]) -> Option<()> {
    #[inline(always)]
    fn both_ends<const N: usize>(to: &mut [u8], from: &[u8]) -> Option<()> {
        *to.first_chunk_mut::<N>()? = *from.first_chunk()?;
        *to.last_chunk_mut::<N>()? = *from.last_chunk()?;
        Some(())
    }
    match from.len() {
        64..=128 => both_ends::<64>(to, from),
        40 => both_ends::<32>(to, from),
        _ => {
            std::hint::cold_path();
            to.get_mut(..from.len()).map(|to| to.copy_from_slice(from))
        }
    }
}
