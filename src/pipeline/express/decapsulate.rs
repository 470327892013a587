//! The shortcut out of a tunnel.

use super::{
    Frames, LINK,
    exits::Exits,
    head::{Head6, IpHeader},
    usable,
};
use crate::{
    config::{Onward, PortId},
    fib::Sid,
    pipeline::{Buffer, Io, Pass, Run, flow},
    support::keys::HashKey,
    wire::{
        View, ecn,
        extension::Chain,
        ip::Family,
        ipv4::Ipv4Header,
        ipv6::{self, Ipv6Header},
        srh::Srh,
    },
};

impl<I: Io> Pass<'_, I> {
    #[inline(never)]
    pub(super) fn express_decapsulate(
        &mut self,
        run: &Run,
        frames: &mut Frames<I>,
        sid: &Sid,
        only: Option<Family>,
        onward: Onward,
    ) {
        let (mut exits4, mut exits6) = (self.exits(onward), self.exits(onward));
        let (keys, uniform) = (&self.tables.flow_keys, sid.flavors.uniform);
        self.express(
            run,
            frames,
            &[&sid.tally],
            #[inline(always)]
            move |_, frame| {
                let (outer, packet) = (&Head6::at(frame.bytes(), 0)?.ip, &frame.bytes()[LINK..]);
                let payload = Chain::usual_payload(packet)?;
                let spent = payload.at == Ipv6Header::LEN || Srh::at(packet, Ipv6Header::LEN)?.segments_left == 0;
                if !spent || !ipv6::is_plainly_routable(&outer.source) {
                    return None;
                }
                match Family::carried_as(payload.protocol).filter(|family| only.is_none_or(|only| only == *family))? {
                    Family::V4 => take_out::<Ipv4Header>(frame, payload.at, uniform, keys, &mut exits4),
                    Family::V6 => take_out::<Ipv6Header>(frame, payload.at, uniform, keys, &mut exits6),
                }
            },
        );
    }
}

/// For an inner packet that fills the outer one, and has nothing to take over from it.
#[inline(always)]
fn take_out<H: IpHeader>(
    frame: &mut impl Buffer,
    inner_at: usize,
    uniform: bool,
    keys: &[HashKey; 2],
    exits: &mut Exits<'_, H::Address>,
) -> Option<PortId> {
    let (outer, packet) = (&Head6::at(frame.bytes(), 0)?.ip, frame.bytes().get(LINK + inner_at..)?);
    let header =
        H::at(packet, 0).filter(|header| H::checked_len(packet) == Some(packet.len()) && header.may_forward())?;
    let mark = outer.traffic_class() & ecn::MASK;
    if (mark != ecn::NOT_ECT && mark != header.inner(0).traffic_class & ecn::MASK)
        || (uniform && outer.hop_limit < header.inner(0).hop_limit)
    {
        return None;
    }
    // ECMP hashes neither the hop limit nor the checksum.
    let exit = usable(exits.to(header.to()), || flow::of(keys, packet), packet.len())?;
    frame.trim_front(inner_at);
    let frame = frame.bytes_mut();
    H::at_mut(frame, LINK)?.spend_hop();
    exit.write(frame, H::ETHERTYPE)
}
