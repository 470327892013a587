//! The records of policies, and the headers of their tunnels.

use std::{net::Ipv6Addr, sync::Arc};

use hashbrown::HashMap;

use super::Writer;
use crate::{
    config::{self, HopLimit, Path, PolicyId},
    fib::{Action, Fib, GroupId, NOWHERE, Policy, Tunnel},
    support::records::Vacancies,
    wire::{ipv6::Ipv6Header, protocol, srh::Srh},
};

/// Headers start on a cache line or half of one.
const HEADER_ALIGNMENT: usize = 32;

#[derive(Default)]
pub struct Lists {
    tunnels: Vacancies,
    headers: Vacancies,
    /// The next hops that each list of each policy holds.
    paths: HashMap<(PolicyId, usize), Arc<Path>>,
}

impl Writer {
    /// Its lists lead nowhere until they are aimed.
    pub(super) fn write_policy(&mut self, fib: &mut Fib, id: usize) {
        self.free_tunnels(fib, id);
        let settings = fib.settings.clone();
        let (policy, state) = (&settings.config.policies[id], &settings.policies[id]);
        let (shares, mut tunnels) = (last_shares(policy), Vec::new());
        for (list, &last_share) in policy.lists.iter().zip(&shares) {
            for reduced in [policy.reduced, true] {
                let headers = headers(&list.segments, reduced);
                let at = self.lists.headers.take(&mut fib.headers, headers.len().next_multiple_of(HEADER_ALIGNMENT), 0);
                fib.headers.write(at..at + headers.len()).copy_from_slice(&headers);
                tunnels.push(Tunnel {
                    headers_at: at as u32,
                    len: headers.len() as u16,
                    copied_hops: if policy.hop_limit == HopLimit::Uniform { u8::MAX } else { 0 },
                    own_hops: if let HopLimit::Pipe(hop_limit) = policy.hop_limit { hop_limit } else { 0 },
                    last_share,
                    is_skipped: false,
                    exit: Action::NO_ROUTE,
                    group: NOWHERE,
                    tally_id: state.tally.id,
                });
            }
        }
        let first = self.lists.tunnels.take(&mut fib.tunnels, tunnels.len(), tunnels[0]);
        fib.tunnels.write(first..first + tunnels.len()).copy_from_slice(&tunnels);
        let steering_tables = fib.policies.get(id).map(|old| old.steering_tables.clone()).unwrap_or_default();
        fib.policies.put(
            id,
            Policy {
                source: policy.source.octets(),
                from_sid: policy.from_sid,
                first_tunnel: first as u32,
                lists: policy.lists.len() as u8,
                last_shares: std::array::from_fn(|list| shares.get(list).copied().unwrap_or(u32::MAX)),
                path_mtu: state.path_mtu.clone(),
                steering_tables,
            },
        );
        // Those that remain keep their next hops until they are aimed, so that none is forgotten between.
        self.let_paths_go(fib, id, policy.lists.len());
    }

    /// For one that nothing leads into any more.
    pub fn remove_policy(&mut self, fib: &mut Fib, id: usize) {
        self.free_tunnels(fib, id);
        self.let_paths_go(fib, id, 0);
    }

    fn free_tunnels(&mut self, fib: &mut Fib, id: usize) {
        let Some(policy) = fib.policies.get(id).filter(|policy| policy.lists > 0) else { return };
        let (first, count) = (policy.first_tunnel as usize, 2 * usize::from(policy.lists));
        for tunnel in &fib.tunnels[first..first + count] {
            self.lists.headers.release(tunnel.headers_at as usize, tunnel.len().next_multiple_of(HEADER_ALIGNMENT));
        }
        self.lists.tunnels.release(first, count);
        fib.policies.write_one(id).lists = 0;
    }

    fn let_paths_go(&mut self, fib: &mut Fib, id: usize, first_list: usize) {
        for list in first_list..config::limits::SEGMENT_LISTS {
            self.lists.paths.remove(&(id as PolicyId, list)).inspect(|path| self.let_go(fib, path));
        }
    }

    /// `exit` is what the default table says of the list's first segment, and `path` its next hops.
    pub fn aim_list(
        &mut self,
        fib: &mut Fib,
        list: (PolicyId, usize),
        exit: Action,
        path: Option<Arc<Path>>,
        is_skipped: bool,
    ) {
        let group = path.as_ref().map_or(NOWHERE, |path| self.hold(fib, path).index() as GroupId);
        let old = match path {
            Some(path) => self.lists.paths.insert(list, path),
            None => self.lists.paths.remove(&list),
        };
        old.inspect(|old| self.let_go(fib, old));
        let first = fib.policies[list.0 as usize].first_tunnel as usize + 2 * list.1;
        let Tunnel { exit: old_exit, group: old_group, is_skipped: was_skipped, .. } = fib.tunnels[first];
        if (old_exit, old_group, was_skipped) != (exit, group, is_skipped) {
            for tunnel in fib.tunnels.write(first..first + 2) {
                (tunnel.exit, tunnel.group, tunnel.is_skipped) = (exit, group, is_skipped);
            }
        }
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
