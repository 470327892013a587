//! Refuses policies whose packets would be put into them again without leaving this node.

use std::net::IpAddr;

use super::{Result, routes::PrefixMap};
use crate::config::{model::*, yaml::Place};

pub fn refuse(config: &Config, at: Place<'_>) -> Result<()> {
    let mut leads_into = PrefixMap::default();
    for sid in &config.sids {
        leads_into.insert(sid.prefix.into(), sid.policy());
    }
    for route in config.routes.iter().filter(|route| route.table == DEFAULT_TABLE && route.prefix.addr().is_ipv6()) {
        leads_into.insert(route.prefix, if let Target::Policy(policy) = route.target { Some(policy) } else { None });
    }
    let next = |policy: usize| {
        let firsts = config.policies[policy].lists.iter().map(|list| IpAddr::V6(list.segments[0]));
        firsts
            .filter_map(|first| leads_into.covering(first.into()).next().copied().flatten())
            .map(|policy| policy as usize)
    };

    // Depth first, without recursion: a chain of policies may be long.
    let (mut on_path, mut cleared) = (vec![false; config.policies.len()], vec![false; config.policies.len()]);
    let mut pending: Vec<_> = (0..config.policies.len()).rev().map(|policy| (policy, false)).collect();
    while let Some((policy, leaving)) = pending.pop() {
        if leaving {
            cleared[policy] = true;
        } else if !cleared[policy] {
            if std::mem::replace(&mut on_path[policy], true) {
                let name = &config.policies[policy].name;
                return Err(at.key(name).key("segments").error(format!(
                    "the first segment of policy `{name}` leads back into it; start with a SID that is routed away"
                )));
            }
            pending.push((policy, true));
            pending.extend(next(policy).map(|policy| (policy, false)));
        }
    }
    Ok(())
}
