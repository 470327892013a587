//! `policies:`

use indexmap::IndexMap;

use super::{Result, Validator, at_most, list, routable};
use crate::{
    config::{HopLimit, Is, Source, limits, model::*, schema, yaml::Place},
    wire::DEFAULT_HOP_LIMIT,
};

impl Validator {
    pub(super) fn policies(&mut self, policies: IndexMap<String, schema::Policy>, at: Place<'_>) -> Result<()> {
        at_most(limits::POLICIES, policies.len(), "policies", at)?;
        for ((name, policy), (key, at)) in policies.into_iter().zip(at.entries()) {
            self.policies.define(&name, key)?;
            let segments = list(policy.segments);
            let Some(first) = segments.first() else {
                return Err(at.key("segments").error("a policy needs `segments`, with at least one SID"));
            };
            routable(*first, at.key("segments"))?;
            at_most(limits::SEGMENTS, segments.len(), "segments", at.key("segments"))?;
            let source = match policy.source {
                Some(Is(Source::Sid)) => None,
                Some(Is(Source::Address(address))) => Some(address),
                None => Some(self.config.node.address),
            };
            self.config.policies.push(Policy {
                name,
                segments,
                reduced: policy.reduced.unwrap_or(false),
                hop_limit: policy.hop_limit.map_or(HopLimit::Pipe(DEFAULT_HOP_LIMIT), |Is(setting)| setting),
                source: routable(source.unwrap_or(self.config.node.address), at.key("source"))?,
                from_sid: source.is_none(),
            });
        }
        Ok(())
    }
}
