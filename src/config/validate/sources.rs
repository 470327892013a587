//! `source: sid`: which SID stands for each port and table (draft-yang, 2.1).

use super::{Result, Validator};
use crate::{
    config::{model::*, schema, yaml::Place},
    wire::ip::Family,
};

impl Validator<'_> {
    pub(super) fn sid_sources(&mut self, at: Place<'_>) -> Result<()> {
        let Config { sids, ports, tables, policies, linux, .. } = &mut self.config;
        let first_end = sids.iter().find(|sid| sid.name == schema::Behavior::End).map(|sid| sid.prefix.addr());
        tables[usize::from(DEFAULT_TABLE)].sid_sources = [first_end; 2];
        for policy in policies.iter_mut().filter(|policy| policy.from_sid) {
            policy.source = first_end.unwrap_or(policy.source);
        }

        // A SID for one family goes before End.DT46.
        for (only, family) in [(true, Family::V4), (true, Family::V6), (false, Family::V4), (false, Family::V6)] {
            for sid in sids.iter() {
                let offer = |sources: &mut SidSources| _ = sources[family as usize].get_or_insert(sid.prefix.addr());
                match &sid.behavior {
                    Behavior::Decapsulate(takes, _) if *takes != only.then_some(family) => {}
                    Behavior::Decapsulate(_, Onward::Table(table)) if *table != DEFAULT_TABLE => {
                        offer(&mut tables[usize::from(*table)].sid_sources);
                    }
                    Behavior::Decapsulate(_, Onward::Adjacency(path)) => {
                        path.hops.iter().for_each(|hop| offer(&mut ports[usize::from(hop.port)].sid_sources));
                    }
                    _ => {}
                }
            }
        }

        let from_sid = |sid: &Sid| sid.policy().is_some_and(|policy| policies[policy as usize].from_sid);
        match sids.iter().zip(at.items()).find(|(sid, _)| first_end.is_none() && linux.is_none() && from_sid(sid)) {
            Some((_, at)) => {
                Err(at.key("policy").error("this policy has `source: sid`, but the node has no End SID; add one"))
            }
            None => Ok(()),
        }
    }
}
