//! Finds policies whose packets would be put into them again without leaving this node.

use std::{
    collections::{BTreeSet, HashMap},
    net::Ipv6Addr,
};

use ipnet::IpNet;

use crate::config::{Name, model::*, route::Way};

/// What to say of a policy in a loop.
pub fn complaint(name: &str) -> String {
    format!("the first segment of policy `{name}` leads back into it; start with a SID that is routed away")
}

/// A policy in a loop that one of `starts` leads to. `route` gives the best route of the default table
/// to a prefix, and `lengths` are those that its IPv6 routes may have.
pub fn find<'a>(
    config: &'a Config,
    starts: Vec<usize>,
    mut lengths: BTreeSet<u8>,
    route: impl Fn(IpNet) -> Option<&'a Way>,
) -> Option<&'a Policy> {
    lengths.extend(config.index.sids.lengths.iter().chain(&config.index.on_link.lengths));
    let at_prefix = |prefix: IpNet| match config.index.sids.at(prefix) {
        [sid, ..] => Some(config.sids[*sid].policy().map(|policy| policy as usize)),
        [] if config.index.connected.contains_key(&(DEFAULT_TABLE, prefix)) => Some(None),
        [] => route(prefix)
            .filter(|_| !config.shadows(prefix))
            .map(|way| way.policy.as_ref().and_then(|Name(name)| config.policies.find(name))),
    };
    let leads_into = |first: Ipv6Addr| {
        lengths.iter().rev().flat_map(|len| IpNet::new(first.into(), *len)).find_map(|net| at_prefix(net.trunc()))?
    };

    // Depth first, without recursion: a chain of policies may be long.
    let mut is_cleared = HashMap::new();
    let mut pending: Vec<_> = starts.into_iter().rev().map(|policy| (policy, false)).collect();
    while let Some((policy, leaving)) = pending.pop() {
        match is_cleared.get(&policy) {
            _ if leaving => _ = is_cleared.insert(policy, true),
            Some(true) => {}
            Some(false) => return Some(&config.policies[policy]),
            None => {
                is_cleared.insert(policy, false);
                pending.push((policy, true));
                let next = config.policies[policy].lists.iter().filter_map(|list| leads_into(list.segments[0]));
                pending.extend(next.map(|policy| (policy, false)));
            }
        }
    }
    None
}
