//! Policies, as finished headers and the place where they lead.

use std::{net::Ipv6Addr, ops::Range, sync::Arc};

use super::{Action, GroupId, PathMtu, spread};
use crate::{
    config::TableId,
    support::tally::TallyId,
    wire::{View, ipv6::Ipv6Header, srh::Srh},
};

/// Among this many lists, one is chosen without a branch.
pub(super) const NEAR_LISTS: usize = 4;

/// One cache line. A plain policy is a weighted one with one list.
#[derive(Clone)]
#[repr(align(64))]
pub struct Policy {
    pub source: [u8; 16],
    pub from_sid: bool,
    /// Each list has two tunnels in a row: as configured, and reduced, for End.B6.Encaps.Red.
    pub(super) first_tunnel: u32,
    pub(super) lists: u8,
    /// The `last_share` of its first lists.
    pub(super) last_shares: [u32; NEAR_LISTS],
    pub path_mtu: Arc<PathMtu>,
    /// The tables that have a route into it.
    pub(super) steering_tables: Arc<Vec<TableId>>,
}

/// One segment list, in one form.
#[derive(Clone, Copy)]
#[repr(align(32))]
pub struct Tunnel {
    /// Of its IPv6 header and SRH. The source, the hop limit and what depends on the packet are left to fill in.
    pub(super) headers_at: u32,
    pub(super) len: u16,
    /// The bits that its hop limit takes from the packet, all or none, and those that it has itself.
    pub(super) copied_hops: u8,
    pub(super) own_hops: u8,
    /// A flow's share is a number of 32 bits. This list has those after the list before, up to this one.
    pub(super) last_share: u32,
    /// It is not valid, and another list is.
    pub(super) is_skipped: bool,
    /// What the default table says of the first segment.
    pub exit: Action,
    /// Its next hops, or `NOWHERE`.
    pub group: GroupId,
    /// The policy's.
    pub tally_id: TallyId,
}

impl Tunnel {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len.into()
    }

    /// For a packet whose own is `inner`.
    #[inline(always)]
    pub fn hop_limit(&self, inner: u8) -> u8 {
        inner & self.copied_hops | self.own_hops
    }

    #[inline(always)]
    fn headers(&self) -> Range<usize> {
        self.headers_at as usize..self.headers_at as usize + self.len()
    }
}

#[derive(Clone, Copy)]
pub struct Tunnels<'a> {
    pub(super) all: &'a [Tunnel],
    pub(super) headers: &'a [u8],
}

impl<'a> Tunnels<'a> {
    /// The index of the tunnel that carries the flow with the hash `flow`. ECMP chooses by other bits.
    /// A `QUICK` choice takes all lists to be valid.
    #[inline(always)]
    pub fn choose<const QUICK: bool>(self, policy: &Policy, flow: u64, reduced: bool) -> Option<usize> {
        let usual = self.usual_choice(policy, flow, reduced);
        if !QUICK && self.all.get(usual)?.is_skipped { self.choose_another(policy, flow, reduced) } else { Some(usual) }
    }

    #[cold]
    #[inline(never)]
    fn choose_another(self, policy: &Policy, flow: u64, reduced: bool) -> Option<usize> {
        let is_used = |index: &usize| self.all.get(*index).is_none_or(|tunnel| !tunnel.is_skipped);
        let first_used = || (policy.first_tunnel as usize + usize::from(reduced)..).step_by(2).find(is_used);
        spread::elsewhere(flow, |hash| Some(self.usual_choice(policy, hash, reduced)).filter(is_used))
            .or_else(first_used)
    }

    #[inline(always)]
    fn usual_choice(self, policy: &Policy, flow: u64, reduced: bool) -> usize {
        let share = flow as u32;
        let passed = policy.last_shares.iter().map(|last| u32::from(share > *last)).sum::<u32>() as usize;
        let mut index = policy.first_tunnel as usize + 2 * passed + usize::from(reduced);
        if passed == NEAR_LISTS {
            while self.all.get(index).is_some_and(|tunnel| share > tunnel.last_share) {
                index += 2;
            }
        }
        index
    }

    #[inline(always)]
    pub fn get(self, index: usize) -> Option<&'a Tunnel> {
        self.all.get(index)
    }

    /// The numbers of the lists that carry flows, with that of `flow` first.
    pub fn valid_lists(self, policy: &Policy, flow: u64) -> impl Iterator<Item = usize> + use<'a> {
        let chosen = self.choose::<false>(policy, flow, false).map(|index| (index - policy.first_tunnel as usize) / 2);
        chosen
            .into_iter()
            .chain(self.of(policy, false).enumerate().filter(|(_, it)| !it.is_skipped).map(|(list, _)| list))
    }

    /// One for each segment list.
    pub fn of(self, policy: &Policy, reduced: bool) -> impl Iterator<Item = &'a Tunnel> + use<'a> {
        self.all[policy.first_tunnel as usize + usize::from(reduced)..].iter().step_by(2).take(policy.lists.into())
    }

    #[inline(always)]
    pub fn headers(self, tunnel: &Tunnel) -> Option<&'a [u8]> {
        self.headers.get(tunnel.headers())
    }

    pub fn first_segment(self, tunnel: &Tunnel) -> Ipv6Addr {
        self.headers(tunnel)
            .and_then(|headers| Ipv6Header::at(headers, 0))
            .map_or(Ipv6Addr::UNSPECIFIED, Ipv6Header::destination)
    }

    pub fn second_segment(self, tunnel: &Tunnel) -> Option<Ipv6Addr> {
        let index = Srh::at(self.headers(tunnel)?, Ipv6Header::LEN)?.segments_left.checked_sub(1)?;
        Srh::segment(self.headers(tunnel)?, Ipv6Header::LEN, index).map(|segment| (*segment).into())
    }

    /// That of its SRH, as it is on the wire.
    pub fn segment_list(self, tunnel: &Tunnel) -> &'a [u8] {
        self.headers(tunnel).and_then(|headers| headers.get(Ipv6Header::LEN + Srh::LEN..)).unwrap_or_default()
    }
}
