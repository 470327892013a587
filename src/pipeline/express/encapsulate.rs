//! Shortcuts into a tunnel: one loop admits the run, and another pushes the headers.

use super::{
    Frames, LINK,
    head::{Head6, IpHeader, SegmentHead},
    starts_with_ipv4,
};
use crate::{
    config::{PolicyId, PortId, schema::WhenFull},
    pipeline::{BURST, Buffer, Io, Pass, Run, flow},
    tables::{Adjacency, Inner, Policy, Relay, Sid, Tally, Tunnel, choose},
    wire::{View, ethernet, ipv4::Ipv4Header, ipv6::Ipv6Header},
};

/// The flow hash of each frame that may take the shortcut, and 0 for the others.
type Flows = [u64; BURST];

impl<I: Io> Pass<'_, I> {
    #[inline(never)]
    pub(super) fn express_binding(
        &mut self,
        run: &Run,
        frames: &mut Frames<'_, I>,
        sid: &Sid,
        policy: PolicyId,
        reduced: bool,
    ) {
        let (policy, mut flows) = (&self.tables.policies[policy as usize], [0; BURST]);
        let Some(tunnel) = policy.only_tunnel(reduced) else { return self.leave_to_steps(run, frames) };
        let source = policy.source.to_bits();
        self.admit_segments(&frames.as_slice()[..run.len], self.longest_frame(policy, tunnel), &mut flows);
        self.push_on_segments(run, frames, &[&sid.tally, &policy.tally], tunnel, &flows, |_| source);
    }

    /// Only for sources that the worker's shard knows.
    #[inline(never)]
    pub(super) fn express_relay(&mut self, run: &Run, frames: &mut Frames<'_, I>, sid: &Sid, relay: &Relay) {
        let these = &frames.as_slice()[..run.len];
        if !these
            .first()
            .and_then(|frame| Head6::at(frame.bytes(), 0))
            .is_some_and(|head| relay.is_data(&head.ip.destination))
        {
            return self.leave_to_steps(run, frames);
        }
        let (policy, lookup) = (&self.tables.policies[relay.policy as usize], relay.lookup(self.lane.worker, self.now));
        let Some(tunnel) = policy.only_tunnel(false) else { return self.leave_to_steps(run, frames) };
        let (mut args, mut flows) = ([0; BURST], [0; BURST]);
        for (frame, guess) in these.iter().zip(&mut args) {
            *guess = Head6::at(frame.bytes(), 0).map_or(0, |head| lookup.guess(&head.ip.source).into());
        }
        // The slots load in the meantime.
        self.admit_segments(these, self.longest_frame(policy, tunnel), &mut flows);
        for ((frame, arg), flow) in these.iter().zip(&mut args).zip(&mut flows) {
            match Head6::at(frame.bytes(), 0)
                .filter(|_| *flow != 0)
                .and_then(|head| lookup.confirm(*arg as u32, &head.ip.source))
            {
                Some(confirmed) => *arg = confirmed,
                None => *flow = 0,
            }
        }
        // A new source may take the entry of a later packet.
        if relay.settings.when_full == WhenFull::Evict {
            flows[..run.len].iter_mut().skip_while(|flow| **flow != 0).for_each(|flow| *flow = 0);
        }
        let source = |index: usize| relay.address_of(args[index % BURST]);
        self.push_on_segments(run, frames, &[&sid.tally, &policy.tally], tunnel, &flows, source);
    }

    /// The longest frame that fits every way into `tunnel`.
    #[inline(always)]
    fn longest_frame(&self, policy: &Policy, tunnel: &Tunnel) -> usize {
        let mtu = self.adjacencies.exits(tunnel).iter().map(|exit| usize::from(exit.express_mtu)).min().unwrap_or(0);
        (LINK + policy.path_mtu.get(self.now).map_or(mtu, |remembered| remembered.min(mtu)))
            .saturating_sub(tunnel.len())
    }

    #[inline(never)]
    fn admit_segments(&self, frames: &[I::Buffer], longest: usize, flows: &mut Flows) {
        let keys = &self.tables.flow_keys;
        for (frame, flow) in frames.iter().map(Buffer::bytes).zip(flows) {
            if let Some((head, segment)) = SegmentHead::usual(frame).filter(|_| frame.len() <= longest) {
                *flow = flow::ipv6(keys, &head.ip, segment, flow::transport(frame, head.payload()));
            }
        }
    }

    #[inline(never)]
    fn push_on_segments(
        &mut self,
        run: &Run,
        frames: &mut Frames<'_, I>,
        tallies: &[&Tally],
        tunnel: &Tunnel,
        flows: &Flows,
        source: impl Fn(usize) -> u128,
    ) {
        let exits = self.adjacencies.exits(tunnel);
        self.express(run, frames, tallies, |index, frame| {
            let flow = Some(flows[index % BURST]).filter(|flow| *flow != 0)?;
            let inner = Inner::ipv6(&SegmentHead::advance(frame.bytes_mut())?.ip, flow);
            push(frame, tunnel, inner, source(index), exits)
        });
    }

    #[inline(always)]
    pub(super) fn express_steer(&mut self, run: &Run, frames: &mut Frames<'_, I>, policy: PolicyId) {
        match starts_with_ipv4(frames.as_slice()) {
            true => self.steer_all::<Ipv4Header>(run, frames, policy),
            false => self.steer_all::<Ipv6Header>(run, frames, policy),
        }
    }

    #[inline(never)]
    fn steer_all<H: IpHeader>(&mut self, run: &Run, frames: &mut Frames<'_, I>, policy: PolicyId) {
        let Some(source) = self.tables.config.tunnel_source(policy, run.context.table, run.context.port, H::FAMILY)
        else {
            return self.leave_to_steps(run, frames);
        };
        let (policy, keys) = (&self.tables.policies[policy as usize], &self.tables.flow_keys);
        let Some(tunnel) = policy.only_tunnel(false) else { return self.leave_to_steps(run, frames) };
        let source = source.to_bits();
        let (longest, exits) = (self.longest_frame(policy, tunnel), self.adjacencies.exits(tunnel));
        self.express(run, frames, &[&policy.tally], |_, frame| {
            let packet = Some(frame.bytes_mut()).filter(|frame| frame.len() <= longest)?.get_mut(LINK..)?;
            let flow = H::at(packet, 0).filter(|header| header.may_forward())?.usual_flow(keys, packet)?;
            let header = H::at_mut(packet, 0)?;
            header.spend_hop();
            let inner = header.inner(flow);
            push(frame, tunnel, inner, source, exits)
        });
    }
}

/// Puts the tunnel's headers between a frame's Ethernet header and its packet. A buffer has room
/// for any frame that fits an MTU, so this does not fail.
#[inline(always)]
fn push(frame: &mut impl Buffer, tunnel: &Tunnel, inner: Inner, source: u128, exits: &[Adjacency]) -> Option<PortId> {
    let (len, frame) = (frame.bytes().len() - LINK, frame.prepend(tunnel.len())?);
    tunnel.write(frame.get_mut(LINK..)?, len, inner, source)?;
    choose(exits, || inner.flow)?.write(frame, ethernet::IPV6)
}
