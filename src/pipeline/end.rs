//! The endpoint behaviours of RFC 8986, 4.

use std::net::Ipv6Addr;

use super::{
    Buffer, Drop, Exit, Io, Packet, Pass, Reject,
    headers::{self, Stop},
};
use crate::{
    config::{Onward, SidId, TableId},
    tables::{Action, Behavior, Sid},
    wire::{extension::Position, ip::Family, protocol, srh::Srh},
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
            // 4.4-4.8, S02-S04.
            Stop::Segments(srh) if matches!(sid.behavior, Behavior::Decapsulate(..)) => {
                return Err(Drop::SegmentsLeft.pointing_at(srh.at + Srh::SEGMENTS_LEFT_AT));
            }
            Stop::Segments(srh) => advance(packet, srh, sid.flavors.psp)?,
            Stop::Payload(payload) => return self.last_segment(packet, sid, payload),
        };
        match &sid.behavior {
            // 4.1 and 4.3, S15.
            &Behavior::End(Onward::Table(table)) | &Behavior::Decapsulate(_, Onward::Table(table)) => {
                self.end_t(packet, table, segment)
            }
            // 4.2, S15.
            &Behavior::End(Onward::Adjacency(path, _)) | &Behavior::Decapsulate(_, Onward::Adjacency(path, _)) => {
                self.forward(packet, Action::Via(path))
            }
            // 4.13 and 4.14, S15-S19.
            &Behavior::Binding { policy, reduced } => {
                let entry = self.admit(packet, policy, reduced)?;
                self.enter(packet, entry, entry.policy.source)
            }
            Behavior::Relay(relay) => self.relay_data(packet, relay),
        }
    }

    fn end_t(&mut self, packet: &mut Packet<I::Buffer>, table: TableId, segment: Ipv6Addr) -> Exit {
        let action = self.tables.table(table).lookup6(segment);
        // An error about the packet goes back the way it came, unless it has reached something in the VRF.
        if matches!(action, Action::Local | Action::Steer(_)) {
            packet.context.table = table;
        }
        self.forward(packet, action)
    }

    /// Upper-layer processing (4.1.1, 4.4-4.8), with the USD flavor (4.16.3). USP has nothing to do:
    /// no upper layer here sees an SRH.
    fn last_segment(&mut self, packet: &mut Packet<I::Buffer>, sid: &Sid, payload: Position) -> Exit {
        match (sid.decapsulates(), Family::carried_as(payload.protocol)) {
            (Some(_), _) if payload.protocol == protocol::FRAGMENT => self.reassemble(packet, payload),
            (Some((takes, onward)), Some(family)) if takes.is_none_or(|only| only == family) => {
                self.decapsulate(packet, payload.at, family, sid.flavors.uniform, onward)
            }
            _ => self.deliver(packet, payload, true),
        }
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
