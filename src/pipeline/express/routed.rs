//! Shortcuts for packets that leave as the routing table says.

use super::{
    Frames, LINK,
    head::{Head6, IpHeader, SegmentHead},
    starts_with_ipv4, usable,
};
use crate::{
    config::Onward,
    fib::Sid,
    pipeline::{Buffer, Io, Pass, Run, flow},
    wire::{
        View,
        csid::Csid,
        ethernet,
        extension::{Chain, Position},
        ipv4::Ipv4Header,
        ipv6::{self, Ipv6Header},
        srh,
    },
};

impl<I: Io> Pass<'_, I> {
    #[inline(always)]
    pub(super) fn express_transit(&mut self, run: &Run, frames: &mut Frames<I>) {
        if starts_with_ipv4(frames) {
            self.transit::<Ipv4Header>(run, frames)
        } else {
            self.transit::<Ipv6Header>(run, frames)
        }
    }

    #[inline(never)]
    fn transit<H: IpHeader>(&mut self, run: &Run, frames: &mut Frames<I>) {
        let destination = || Some((*H::at(frames.first()?.bytes(), LINK)?.to()).into());
        let (exits, keys) = (self.adjacencies.towards(run.action, destination), &self.tables.flow_keys);
        self.express(
            run,
            frames,
            &[],
            #[inline(always)]
            move |_, frame| {
                let frame = frame.bytes_mut();
                H::at(frame, LINK).filter(|header| header.may_forward())?;
                let exit = usable(exits, || flow::of(keys, &frame[LINK..]), frame.len() - LINK)?;
                H::at_mut(frame, LINK)?.spend_hop();
                exit.write(frame, H::ETHERTYPE)
            },
        );
    }

    /// NEXT-CSID. All packets of a run have one destination, and so one next.
    #[inline(never)]
    pub(super) fn express_shift(&mut self, run: &Run, frames: &mut Frames<I>, sid: &Sid, csid: Csid, onward: Onward) {
        let first = frames.first().and_then(|frame| Head6::at(frame.bytes(), 0));
        let Some(next) = first.and_then(|head| csid.shifted(head.ip.destination())).map(|next| next.octets()) else {
            return self.express_end(run, frames, sid, onward);
        };
        let exits = if ipv6::is_plainly_routable(&next) { self.exits(onward).to(&next) } else { &[] };
        let keys = &self.tables.flow_keys;
        self.express(
            run,
            frames,
            &[&sid.tally],
            #[inline(always)]
            move |_, frame| {
                let frame = frame.bytes_mut();
                let (ip, packet) = (&Head6::at(frame, 0).filter(|head| head.ip.may_forward())?.ip, &frame[LINK..]);
                let payload = Chain::usual_payload(packet)?;
                let exit =
                    usable(exits, || flow::ipv6(keys, ip, &next, flow::transport(packet, payload)), packet.len())?;
                let ip = &mut Head6::at_mut(frame, 0)?.ip;
                (ip.hop_limit, ip.destination) = (ip.hop_limit - 1, next);
                exit.write(frame, ethernet::IPV6)
            },
        );
    }

    #[inline(never)]
    pub(super) fn express_end(&mut self, run: &Run, frames: &mut Frames<I>, sid: &Sid, onward: Onward) {
        let (mut exits, keys) = (self.exits(onward), &self.tables.flow_keys);
        self.express(
            run,
            frames,
            &[&sid.tally],
            #[inline(always)]
            move |_, frame| {
                let bytes = frame.bytes_mut();
                let (head, &segment) = SegmentHead::usual(bytes)?;
                let flow = || flow::ipv6(keys, &head.ip, &segment, flow::transport(bytes, head.payload()));
                let exit = usable(exits.to(&segment), flow, bytes.len() - LINK)?;
                if SegmentHead::advance(bytes, segment)?.srh.segments_left == 0 && sid.flavors.psp {
                    let removed = srh::remove(&mut bytes[LINK..], Position::USUAL_SRH)?;
                    frame.trim_front(removed);
                    return exit.write(frame.bytes_mut(), ethernet::IPV6);
                }
                exit.write(bytes, ethernet::IPV6)
            },
        );
    }
}
