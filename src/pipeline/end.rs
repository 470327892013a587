//! The endpoint behaviours of RFC 8986, 4.

use std::net::Ipv6Addr;

use super::{
    Buffer, Drop, Exit, Io, Packet, Pass, Reject,
    headers::{self, Stop},
};
use crate::{
    config::{DEFAULT_TABLE, SidId},
    tables::{Behavior, Sid},
    wire::{extension::Position, protocol, srh::Srh},
};

impl<I: Io> Pass<'_, I> {
    pub(super) fn at_sid(&mut self, packet: &mut Packet<I::Buffer>, sid: SidId) -> Exit {
        let (sid, len) = (&self.tables.sids[sid as usize], packet.bytes().len());
        // Only what went well counts (6).
        self.behave(packet, sid).inspect(|_| sid.tally.add(self.lane.worker, 1, len))
    }

    fn behave(&mut self, packet: &mut Packet<I::Buffer>, sid: &Sid) -> Exit {
        if let Behavior::Relay(relay) = &sid.behavior
            && !relay.is_data(&packet.ipv6()?.destination)
        {
            return self.notification(packet, relay);
        }
        let segment = match headers::process(packet.bytes())? {
            Stop::Segments(srh) => advance(packet, srh, sid.flavors.psp)?,
            Stop::Payload(payload) => return self.last_segment(packet, sid, payload),
        };
        match &sid.behavior {
            // 4.1, S15.
            Behavior::End => self.forward(packet, self.tables.table(DEFAULT_TABLE).lookup6(segment)),
            // 4.13 and 4.14, S15-S19.
            &Behavior::Binding { policy, reduced } => {
                let entry = self.admit(packet, policy, reduced)?;
                self.enter(packet, entry, entry.policy.source)
            }
            Behavior::Relay(relay) => self.relay_data(packet, relay),
        }
    }

    /// Upper-layer processing (4.1.1), with the USD flavor (4.16.3). USP has nothing to do: no
    /// upper layer here sees an SRH.
    fn last_segment(&mut self, packet: &mut Packet<I::Buffer>, sid: &Sid, payload: Position) -> Exit {
        if sid.flavors.usd && payload.protocol == protocol::IPV6 {
            return self.decapsulate(packet, payload, sid.flavors.uniform, DEFAULT_TABLE);
        }
        self.deliver(packet, payload, true)
    }
}

/// Moves on to the next segment (4.1, S05-S14), with the PSP flavor (4.16.1).
fn advance(packet: &mut Packet<impl Buffer>, position: Position, psp: bool) -> Result<Ipv6Addr, Reject> {
    packet.spend_hop()?;
    let srh = packet.header::<Srh>(position.at)?;
    if !srh.is_consistent() {
        return Err(Drop::BadSrh.pointing_at(position.at + Srh::SEGMENTS_LEFT_AT));
    }
    let segments_left = srh.segments_left - 1;
    let segment = Ipv6Addr::from(*Srh::segment(packet.bytes(), position.at, segments_left).ok_or(Drop::BadSrh)?);
    packet.set_segments_left(position.at, segments_left)?;
    packet.set_destination(segment)?;
    if psp && segments_left == 0 {
        packet.pop(position);
    }
    Ok(segment)
}
