//! Shortcuts into a tunnel: one loop admits the run, and another pushes the headers.

use super::{
    Frames, LINK,
    head::{Head6, SegmentHead},
};
use crate::{
    config::{PolicyId, schema::WhenFull},
    pipeline::{BURST, Buffer, Io, Pass, Run, flow},
    tables::{Inner, Relay, Sid, Tally, Tunnel, choose},
    wire::{View, ethernet},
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
        let (tunnel, source) = (policy.tunnel(reduced), policy.source.to_bits());
        self.admit_segments(&frames.as_slice()[..run.len], tunnel, &mut flows);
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
        let (mut args, mut flows) = ([0; BURST], [0; BURST]);
        for (frame, guess) in these.iter().zip(&mut args) {
            *guess = Head6::at(frame.bytes(), 0).map_or(0, |head| lookup.guess(&head.ip.source).into());
        }
        // The slots load in the meantime.
        self.admit_segments(these, policy.tunnel(false), &mut flows);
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
        self.push_on_segments(run, frames, &[&sid.tally, &policy.tally], policy.tunnel(false), &flows, source);
    }

    /// The longest frame that fits every way into `tunnel`.
    #[inline(always)]
    fn longest_frame(&self, tunnel: &Tunnel) -> usize {
        let mtu = self.adjacencies.exits(tunnel).iter().map(|exit| usize::from(exit.express_mtu)).min();
        (LINK + mtu.unwrap_or(0)).saturating_sub(tunnel.len())
    }

    #[inline(never)]
    fn admit_segments(&self, frames: &[I::Buffer], tunnel: &Tunnel, flows: &mut Flows) {
        let (longest, keys) = (self.longest_frame(tunnel), &self.tables.flow_keys);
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
            // A buffer has room for any frame that fits an MTU, so nothing fails from here on.
            let (len, frame) = (frame.bytes().len() - LINK, frame.prepend(tunnel.len())?);
            tunnel.write(frame.get_mut(LINK..)?, len, inner, source(index))?;
            choose(exits, || flow)?.write(frame, ethernet::IPV6)
        });
    }
}
