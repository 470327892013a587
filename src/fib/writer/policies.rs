//! The records of policies, and the headers of their tunnels.

use std::{io, net::Ipv6Addr};

use super::{Sources, Writer};
use crate::{
    config::{self, DEFAULT_TABLE, HopLimit, NextHop, PortId},
    fib::{Fib, GroupId, Kind, NOWHERE, Policy, Tunnel},
    wire::{ipv6::Ipv6Header, protocol, srh::Srh},
};

/// Headers start on a cache line or half of one.
const HEADER_ALIGNMENT: usize = 32;

impl Writer {
    pub(super) fn add_policies(&mut self, fib: &mut Fib, sources: Sources<'_>) -> io::Result<()> {
        let old = sources.old(|old| old.config().policies.iter().map(|policy| &policy.name).zip(&old.policies[..]));
        for policy in &sources.config.policies {
            let (old, shares) = (old.get(&policy.name), last_shares(policy));
            let (tally, first_tunnel) = (sources.tally(old.map(|old| &old.tally))?, fib.tunnels.len() as u32);
            for (list, &last_share) in policy.lists.iter().zip(&shares) {
                let first = list.segments[0].into();
                let exit = fib.lookup(DEFAULT_TABLE, first);
                let group = match exit.kind() {
                    Kind::Via | Kind::Balance => exit.index(),
                    Kind::Connected => {
                        self.group(fib, &[NextHop { port: exit.index() as PortId, address: first }]).index()
                    }
                    _ => NOWHERE as usize,
                } as GroupId;
                for reduced in [policy.reduced, true] {
                    let mut headers = headers(&list.segments, reduced);
                    let len = headers.len();
                    headers.resize(len.next_multiple_of(HEADER_ALIGNMENT), 0);
                    fib.tunnels.append([Tunnel {
                        headers_at: fib.headers.append(headers) as u32,
                        len: len as u16,
                        copied_hops: if policy.hop_limit == HopLimit::Uniform { u8::MAX } else { 0 },
                        own_hops: if let HopLimit::Pipe(hop_limit) = policy.hop_limit { hop_limit } else { 0 },
                        last_share,
                        exit,
                        group,
                        tally_id: tally.id,
                    }]);
                }
            }
            fib.policies.append([Policy {
                source: policy.source.octets(),
                from_sid: policy.from_sid,
                first_tunnel,
                lists: policy.lists.len() as u8,
                last_shares: std::array::from_fn(|list| shares.get(list).copied().unwrap_or(u32::MAX)),
                path_mtu: old.map(|old| old.path_mtu.clone()).unwrap_or_default(),
                tally,
            }]);
        }
        Ok(())
    }
}

/// Deals the numbers of 32 bits out to the lists, by weight.
fn last_shares(policy: &config::Policy) -> Vec<u32> {
    let weights = policy.lists.iter().map(|list| u64::from(list.weight));
    let total: u64 = weights.clone().sum();
    let share = |sum: &mut u64, weight| {
        *sum += weight;
        Some(((*sum << 32).div_ceil(total) - 1) as u32)
    };
    weights.scan(0, share).collect()
}

fn headers(segments: &[Ipv6Addr], reduced: bool) -> Vec<u8> {
    let header = Ipv6Header::new(Ipv6Addr::UNSPECIFIED, segments[0], protocol::ROUTING);
    header.with_payload(&[&Srh::build(segments, reduced, protocol::NO_NEXT)])
}
