//! Shortcuts into a tunnel.

use std::net::Ipv6Addr;

use super::{
    Frames, LINK,
    head::{Head6, IpHeader, SegmentHead},
    starts_with_ipv4,
};
use crate::{
    config::{PolicyId, PortId},
    fib::{Adjacency, Inner, Payload, Policy, Relay, Sid, Template, choose},
    pipeline::{BURST, Buffer, Io, Pass, Run, flow},
    relay::Lookup,
    support::{cpu, keys::HashKey, memory},
    wire::{View, ethernet, ip::Family, ipv4::Ipv4Header, ipv6::Ipv6Header},
};

/// What the packets of a run into one tunnel share.
#[derive(Clone, Copy)]
struct Entrance<'a> {
    keys: [HashKey; 2],
    template: Template<'a>,
    exits: &'a [Adjacency],
    /// The longest frame that fits every exit, and the MTU that the tunnel has reported.
    longest: usize,
}

impl Entrance<'_> {
    /// End.B6.Encaps. `source` is asked last, about a packet that is sure to be sent.
    #[inline(always)]
    fn bind(&self, frame: &mut impl Buffer, source: impl FnOnce(&Ipv6Header) -> Option<u128>) -> Option<PortId> {
        let bytes = Some(frame.bytes_mut()).filter(|bytes| bytes.len() <= self.longest)?;
        warm_headroom(bytes);
        let (head, &segment) = SegmentHead::usual(bytes)?;
        let flow = flow::ipv6(&self.keys, &head.ip, &segment, flow::transport(bytes, head.payload()));
        let source = source(&head.ip)?;
        let inner = Inner::ipv6(&SegmentHead::advance(bytes, segment)?.ip, flow);
        self.push(frame, inner, source)
    }

    /// Puts the tunnel's headers between a frame's Ethernet header and its packet. A buffer has room
    /// for any frame that fits an MTU, so this does not fail.
    #[inline(always)]
    fn push(&self, frame: &mut impl Buffer, inner: Inner, source: u128) -> Option<PortId> {
        let frame = frame.prepend(self.template.len())?;
        self.template.write(frame.get_mut(LINK..)?, inner, source)?;
        choose(self.exits, || inner.flow)?.write(frame, ethernet::IPV6)
    }
}

impl<'a, I: Io> Pass<'a, I> {
    /// `None` for a policy with several segment lists.
    #[inline(always)]
    fn entrance(&self, policy: &'a Policy, reduced: bool, payload: Payload) -> Option<Entrance<'a>> {
        let tunnel = policy.only_tunnel(reduced)?;
        let exits = self.adjacencies.exits(tunnel);
        let mtu = exits.iter().map(|exit| usize::from(exit.express_mtu)).min()?;
        let mtu = policy.path_mtu.get(self.now).map_or(mtu, |remembered| remembered.min(mtu));
        let longest = (LINK + mtu).saturating_sub(tunnel.len());
        Some(Entrance { keys: self.tables.flow_keys, template: tunnel.template(payload), exits, longest })
    }

    #[inline(never)]
    pub(super) fn express_binding(
        &mut self,
        run: &Run,
        frames: &mut Frames<I>,
        sid: &Sid,
        policy: PolicyId,
        reduced: bool,
    ) {
        let policy = &self.tables.policies[policy as usize];
        let Some(entrance) = self.entrance(policy, reduced, Payload::Ipv6) else {
            return self.leave_to_steps(run, frames);
        };
        let source = policy.source.to_bits();
        self.express(
            run,
            frames,
            &[&sid.tally, &policy.tally],
            #[inline(always)]
            move |_, frame| entrance.bind(frame, |_| Some(source)),
        );
    }

    #[inline(never)]
    pub(super) fn express_relay(&mut self, run: &Run, frames: &mut Frames<I>, sid: &Sid, relay: &Relay) {
        let (policy, these) = (&self.tables.policies[relay.policy as usize], &frames[..run.len]);
        let is_data = Head6::at(these[0].bytes(), 0).is_some_and(|head| relay.is_data(&head.ip.destination));
        let Some(entrance) = is_data.then(|| self.entrance(policy, false, Payload::Ipv6)).flatten() else {
            return self.leave_to_steps(run, frames);
        };
        let (worker, now) = (self.lane.worker, self.now);
        let (lookup, addresses, mut guesses) = (relay.lookup(worker, now), relay.addresses, [0; BURST]);
        cpu::tuned(
            #[inline(always)]
            || {
                for (frame, guess) in these.iter().zip(&mut guesses) {
                    *guess = Head6::at(frame.bytes(), 0).map_or(0, |head| lookup.guess(&head.ip.source));
                }
            },
        );
        let (tallies, has_strangers) = ([&sid.tally, &policy.tally], guesses[..run.len].contains(&Lookup::STRANGER));
        let known = move |index: usize, ip: &Ipv6Header| lookup.confirm(guesses[index % BURST], &ip.source);
        // Two loops, because a call for new sources takes registers even where it is not made.
        if has_strangers {
            self.express(run, frames, &tallies, move |index, frame| {
                entrance.bind(frame, |ip| {
                    known(index, ip).or_else(|| relay.arg_for(worker, ip.source(), now)).map(|arg| addresses.of(arg))
                })
            });
        } else {
            self.express(
                run,
                frames,
                &tallies,
                #[inline(always)]
                move |index, frame| {
                    entrance.bind(
                        frame,
                        #[inline(always)]
                        |ip| Some(addresses.of(known(index, ip)?)),
                    )
                },
            );
        }
    }

    #[inline(always)]
    pub(super) fn express_steer(&mut self, run: &Run, frames: &mut Frames<I>, policy: PolicyId) {
        match starts_with_ipv4(frames) {
            true => self.steer_all::<Ipv4Header>(run, frames, policy),
            false => self.steer_all::<Ipv6Header>(run, frames, policy),
        }
    }

    #[inline(never)]
    fn steer_all<H: IpHeader>(&mut self, run: &Run, frames: &mut Frames<I>, policy: PolicyId) {
        let source = self.tables.config.tunnel_source(policy, run.context.table, run.context.port, H::FAMILY);
        let (policy, payload) = (
            &self.tables.policies[policy as usize],
            if H::FAMILY == Family::V4 { Payload::Ipv4 } else { Payload::Ipv6 },
        );
        let Some((source, entrance)) = source.map(Ipv6Addr::to_bits).zip(self.entrance(policy, false, payload)) else {
            return self.leave_to_steps(run, frames);
        };
        self.express(
            run,
            frames,
            &[&policy.tally],
            #[inline(always)]
            move |_, frame| {
                let packet =
                    Some(frame.bytes_mut()).filter(|frame| frame.len() <= entrance.longest)?.get_mut(LINK..)?;
                warm_headroom(packet);
                let flow =
                    H::at(packet, 0).filter(|header| header.may_forward())?.usual_flow(&entrance.keys, packet)?;
                let header = H::at_mut(packet, 0)?;
                header.spend_hop();
                let inner = header.inner(flow);
                entrance.push(frame, inner, source)
            },
        );
    }
}

/// Starts to load the two cache lines that the headers will be written to.
#[inline(always)]
fn warm_headroom(frame: &[u8]) {
    [64, 128].iter().for_each(|back| memory::prefetch(frame.as_ptr().wrapping_sub(*back)));
}
