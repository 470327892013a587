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
        let first = IpAddr::V6(config.policies[policy].segments[0]);
        leads_into.covering(first.into()).next().copied().flatten().map(|policy| policy as usize)
    };

    // The policy from which each was first reached.
    let mut reached_from = vec![None; config.policies.len()];
    for start in 0..config.policies.len() {
        for policy in std::iter::successors(Some(start), |policy| next(*policy)) {
            match reached_from[policy].replace(start) {
                None => {}
                Some(earlier) if earlier != start => break,
                Some(_) => {
                    let name = &config.policies[policy].name;
                    return Err(at.key(name).key("segments").error(format!(
                        "the first segment of policy `{name}` leads back into it; start with a SID that is routed away"
                    )));
                }
            }
        }
    }
    Ok(())
}
