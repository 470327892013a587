//! `policies:`

use std::net::Ipv6Addr;

use indexmap::IndexMap;

use super::{Result, Validator, at_most, flavors, name, routable, text};
use crate::{
    config::{HopLimit, Is, Source, limits, model::*, schema, yaml::Place},
    wire::{
        DEFAULT_HOP_LIMIT,
        csid::{Csid, Flavor, Segment},
    },
};

impl Validator<'_> {
    pub(super) fn policies(&mut self, policies: IndexMap<String, schema::Policy>, at: Place<'_>) -> Result<()> {
        at_most(limits::POLICIES, policies.len(), "policies", at)?;
        for ((written, policy), (key, at)) in policies.into_iter().zip(at.entries()) {
            let name = name(&written, key)?;
            let id = self.config.policies.define(written, &self.previous.policies);
            let compress = compression(&policy, at)?;
            let (lists, endpoint) = segment_lists(&policy, compress, at)?;
            let source = match policy.source {
                Some(Is(Source::Sid)) => None,
                Some(Is(Source::Address(address))) => Some(address),
                None => Some(self.config.node.address),
            };
            self.config.policies.put(
                id,
                Policy {
                    name,
                    description: text(policy.description),
                    origin: super::origin(at),
                    lists,
                    endpoint,
                    compress,
                    has_source: policy.source.is_some(),
                    reduced: policy.reduced.unwrap_or(false),
                    hop_limit: policy.hop_limit.map_or(HopLimit::Pipe(DEFAULT_HOP_LIMIT), |Is(setting)| setting),
                    source: routable(source.unwrap_or(self.config.node.address), at.key("source"))?,
                    from_sid: source.is_none(),
                },
            );
        }
        Ok(())
    }
}

/// With the SID that the first ends at.
fn segment_lists(policy: &schema::Policy, csid: Option<Csid>, at: Place<'_>) -> Result<(Vec<SegmentList>, Ipv6Addr)> {
    let written: Vec<_> = match (&policy.segments, &policy.lists) {
        (Some(_), Some(_)) => return Err(at.key("lists").error("a policy takes `segments` or `lists`, not both")),
        (Some(segments), None) => vec![(segments, 1, at)],
        (None, lists) => (lists.iter().flatten().zip(at.key("lists").items()))
            .map(|(list, at)| (&list.segments, list.weight.unwrap_or(1), at))
            .collect(),
    };
    at_most(limits::SEGMENT_LISTS, written.len(), "lists", at.key("lists"))?;
    let empty = |at: Place<'_>| at.key("segments").error("a policy needs `segments`, with at least one SID");
    let endpoint = written.first().and_then(|(segments, ..)| segments.last()).ok_or_else(|| empty(at))?.0.sid;

    let list = |(segments, weight, at): (&Vec<Is<Segment>>, u16, Place<'_>)| {
        let unpacked = Vec::from_iter(segments.iter().map(|Is(segment)| *segment));
        unpacked.iter().zip(at.key("segments").items()).try_for_each(|(segment, at)| length(*segment, csid, at))?;
        let mut segments = Vec::from_iter(unpacked.iter().map(|segment| segment.sid));
        routable(*segments.first().ok_or_else(|| empty(at))?, at.key("segments"))?;
        if weight == 0 {
            return Err(at.key("weight").error("write a `weight` from 1 to 65535"));
        }
        if let Some(csid) = csid {
            segments = csid.pack(&unpacked).map_err(|sid| {
                at.key("segments").error(format!("a REPLACE-CSID SID such as {sid} must be last, or followed by one of its block; write the containers yourself"))
            })?;
        }
        at_most(limits::SEGMENTS, segments.len(), "segments", at.key("segments"))?;
        Ok(SegmentList { segments, unpacked: csid.map(|_| unpacked).unwrap_or_default(), weight })
    };
    Ok((written.into_iter().map(list).collect::<Result<_>>()?, endpoint))
}

fn length(segment: Segment, csid: Option<Csid>, at: Place<'_>) -> Result<()> {
    let Some(len) = segment.len.map(u32::from) else { return Ok(()) };
    match csid.filter(|csid| csid.flavor == Flavor::Next) {
        None => Err(at.error("a segment has a length only with `compress: next-csid`; write its address alone")),
        Some(csid) if len > csid.block_bits && len < 128 && (len - csid.block_bits).is_multiple_of(csid.bits) => Ok(()),
        Some(csid) => Err(at.error(format!("write a length of {} plus a multiple of {}", csid.block_bits, csid.bits))),
    }
}

fn compression(policy: &schema::Policy, at: Place<'_>) -> Result<Option<Csid>> {
    let (flavor, usual_bits) = match policy.compress {
        Some(schema::Compression::NextCsid) => (Flavor::Next, 16),
        Some(schema::Compression::ReplaceCsid) => (Flavor::Replace, 32),
        None if policy.block_bits.or(policy.csid_bits).is_some() => {
            return Err(at.error("`block_bits` and `csid_bits` need `compress`"));
        }
        None => return Ok(None),
    };
    let structure = flavors::structure(
        flavor,
        policy.block_bits.unwrap_or(flavors::DEFAULT_BLOCK_BITS),
        policy.csid_bits.unwrap_or(usual_bits),
    );
    structure.map(Some).map_err(|why| at.key("compress").error(why))
}
