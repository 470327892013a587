//! Finds, from the quote in an error, who put that packet into a tunnel.

use std::{
    collections::{HashMap, HashSet},
    net::Ipv6Addr,
};

use super::{Action, Fib, Kind, Tunnel, forms::Blocks};
use crate::{
    config::{Config, DEFAULT_TABLE, PolicyId, PortId, SidSources, TableId},
    wire::{View, ip::Ip, ipv6::Ipv6Header, srh::Srh},
};

pub struct Senders {
    /// Under each destination that a policy's packets can have on their last segment.
    by_last_segment: HashMap<Ipv6Addr, Vec<PolicyId>>,
    /// The policies that a SID is bound to.
    bound: HashSet<PolicyId>,
    pub blocks: Blocks,
}

pub struct Sender {
    pub policy: PolicyId,
    pub table: TableId,
    /// Known if the tunnel's source is a port's own SID.
    pub port: Option<PortId>,
}

impl Senders {
    pub(super) fn new(config: &Config) -> Self {
        let (mut by_last_segment, blocks) = (HashMap::<_, Vec<_>>::new(), Blocks::new(config));
        for (id, policy) in config.policies.with_ids() {
            for form in policy.lists.iter().flat_map(|list| blocks.last(list, policy)).collect::<HashSet<_>>() {
                by_last_segment.entry(form).or_default().push(id as PolicyId);
            }
        }
        Self { by_last_segment, bound: config.sids.iter().filter_map(|sid| sid.policy()).collect(), blocks }
    }

    pub fn is_bound(&self, policy: PolicyId) -> bool {
        self.bound.contains(&policy)
    }

    /// Whether `sid` may be where `policy` ends.
    pub fn ends_at(&self, policy: PolicyId, sid: Ipv6Addr) -> bool {
        self.by_last_segment.get(&sid).is_some_and(|policies| policies.contains(&policy))
    }
}

impl Fib {
    /// The policies that could have made the IPv6 header at the start of `tunnel`, and its SRH at `srh_at`.
    pub fn policies_of(&self, tunnel: &[u8], srh_at: Option<usize>) -> Vec<PolicyId> {
        let Some(destination) = Ipv6Header::at(tunnel, 0).map(Ipv6Header::destination) else { return Vec::new() };
        let srh = srh_at.and_then(|at| Some((at, Srh::at(tunnel, at)?)));
        let last = srh.and_then(|(at, _)| Srh::segment(tunnel, at, 0)).map_or(destination, |last| (*last).into());
        let lists_alike = |policy: &PolicyId| {
            let Some((at, srh)) = srh else { return true };
            let list = tunnel.get(at + Srh::LEN..at + Srh::LEN + 16 * (usize::from(srh.last_entry) + 1));
            let (senders, configured) = (&self.settings.senders, &self.config().policies[*policy as usize]);
            let (policy, bound) = (&self.policies[*policy as usize], senders.is_bound(*policy));
            // A reduced SRH shows the first segment only for as long as that is the destination.
            let starts_alike = |own: &Tunnel| {
                srh.segments_left <= srh.last_entry
                    || senders.blocks.shifted(self.tunnels().first_segment(own), configured).contains(&destination)
            };
            let mut own = self.tunnels().of(policy, false).chain(self.tunnels().of(policy, bound));
            own.any(|own| Some(self.tunnels().segment_list(own)) == list && starts_alike(own))
        };
        self.settings.senders.by_last_segment.get(&last).into_iter().flatten().copied().filter(lists_alike).collect()
    }

    /// The tables that have a route into `policy`.
    pub fn steering_tables(&self, policy: PolicyId) -> &[TableId] {
        &self.policies[policy as usize].steering_tables
    }

    /// Whether `policy` sends any packet from `source`.
    pub fn sends_from(&self, policy: PolicyId, source: Ipv6Addr) -> bool {
        let policy = &self.config().policies[policy as usize];
        let sid = || self.lookup(DEFAULT_TABLE, source.into());
        // A bridge sends from its SID unless it is told otherwise.
        policy.source == source || (policy.from_sid && sid().sid().is_some()) || sid().kind() == Kind::Layer2
    }

    /// All that would put `inner` into `policy` from `source`.
    pub fn senders(&self, policy: PolicyId, source: Ipv6Addr, inner: Ip<'_>) -> impl Iterator<Item = Sender> {
        let configured = &self.config().policies[policy as usize];
        let binding =
            self.settings.senders.is_bound(policy) && matches!(inner, Ip::V6(_)) && configured.source == source;
        let steering = self
            .steering_tables(policy)
            .iter()
            .filter(move |table| self.lookup(**table, inner.destination()) == Action::new(Kind::Steer, policy));
        let from_source = steering.filter_map(move |&table| {
            let own = &self.config().tables[usize::from(table)];
            let is_source = |sources: &SidSources| sources[inner.family() as usize] == Some(source);
            let port =
                own.ports.iter().copied().find(|port| is_source(&self.config().ports[usize::from(*port)].sid_sources));
            let fits = if configured.from_sid {
                port.is_some() || is_source(&own.sid_sources)
            } else {
                configured.source == source
            };
            fits.then_some(Sender { policy, table, port })
        });
        binding.then_some(Sender { policy, table: DEFAULT_TABLE, port: None }).into_iter().chain(from_source)
    }
}
