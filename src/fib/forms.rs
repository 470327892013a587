//! The destinations that a tunnel's packets can have while one segment is active, since it may be a
//! container of compressed SIDs (RFC 9800).

use std::{collections::HashSet, net::Ipv6Addr};

use ipnet::Ipv6Net;

use crate::{
    config::{Config, Policy, SegmentList},
    wire::csid::{self, Csid, Flavor},
};

/// The locator blocks whose length this node knows, from its own SIDs and its compressed policies.
pub struct Blocks(HashSet<Ipv6Net>);

fn block(sid: Ipv6Addr, csid: Csid) -> Ipv6Net {
    Ipv6Net::new_assert(sid, csid.block_bits as u8).trunc()
}

impl Blocks {
    pub(super) fn new(config: &Config) -> Self {
        let own = config.sids.iter().filter_map(|sid| Some(block(sid.prefix.addr(), sid.flavors.csid?)));
        let packed = config.policies.iter().filter_map(|it| Some(block(it.lists[0].segments[0], it.compress?)));
        Self(own.chain(packed).collect())
    }

    /// `segment`, and what it shifts to. Where nothing says how, that is in every way.
    pub fn shifted(&self, segment: Ipv6Addr, policy: &Policy) -> Vec<Ipv6Addr> {
        let mut structures = Vec::from_iter(policy.compress.filter(|csid| csid.flavor == Flavor::Next));
        if structures.is_empty() && !self.0.is_empty() {
            structures.extend(csid::structures(Flavor::Next).filter(|csid| self.0.contains(&block(segment, *csid))));
        }
        if structures.is_empty() {
            structures.extend(csid::structures(Flavor::Next));
        }
        [segment].into_iter().chain(structures.into_iter().flat_map(|csid| csid.shifted_forms(segment))).collect()
    }

    /// Those of the last segment of `list`.
    pub fn last(&self, list: &SegmentList, policy: &Policy) -> Vec<Ipv6Addr> {
        let shifted = list.segments.last().into_iter().flat_map(|last| self.shifted(*last, policy));
        shifted.chain(replaced(&list.segments, policy).into_iter().map(|(form, _)| form)).collect()
    }

    /// What the destination is when `segments` have come to `sid`, if they end there.
    pub fn arrival(&self, segments: &[Ipv6Addr], policy: &Policy, sid: Ipv6Addr) -> Option<Ipv6Addr> {
        let is_sid = |(form, csid): &(Ipv6Addr, Csid)| form.to_bits() ^ u128::from(csid.index(*form)) == sid.to_bits();
        let indexed = || replaced(segments, policy).into_iter().find(is_sid).map(|(form, _)| form);
        self.shifted(*segments.last()?, policy).contains(&sid).then_some(sid).or_else(indexed)
    }
}

fn replaced(segments: &[Ipv6Addr], policy: &Policy) -> Vec<(Ipv6Addr, Csid)> {
    let own = policy.compress.filter(|csid| csid.flavor == Flavor::Replace);
    let structures = own.into_iter().chain(csid::structures(Flavor::Replace).filter(|_| own.is_none()));
    structures.flat_map(|csid| csid.replaced_forms(segments).into_iter().map(move |form| (form, csid))).collect()
}
