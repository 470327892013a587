//! The endpoint behaviours of RFC 8986, 4.

use std::net::Ipv6Addr;

use crate::{
    config::{self, Onward, SidId, TableId},
    fib::{Action, Behavior},
    pipeline::{
        Buffer, Drop, Exit, Io, Packet, Pass, Reject,
        behaviors::compressed,
        headers::{self, Stop, Until},
    },
    wire::{extension::Position, ip::Family, protocol, srh::Srh},
};

impl<I: Io> Pass<'_, I> {
    pub(in crate::pipeline) fn at_sid(&mut self, packet: &mut Packet<I::Buffer>, id: SidId) -> Exit {
        let (tally, len) = (&self.tables.sids[id as usize].tally, packet.bytes().len());
        // Only what went well counts (6).
        self.behave(packet, id).inspect(|_| tally.add(self.lane.worker, 1, len))
    }

    fn behave(&mut self, packet: &mut Packet<I::Buffer>, id: SidId) -> Exit {
        let sid = &self.tables.sids[id as usize];
        match &sid.behavior {
            Behavior::Relay(relay) if !relay.is_data(&packet.ipv6()?.destination) => {
                return self.notification(packet, relay);
            }
            Behavior::Decapsulate(..) | Behavior::Layer2 => return self.at_service(packet, id),
            _ => {}
        }
        let compressed =
            sid.flavors.csid.map(|csid| compressed::advance(packet, csid, sid.flavors.psp)).transpose()?.flatten();
        let segment = match compressed {
            Some(segment) => segment,
            None => match headers::process(packet.bytes(), Until::SegmentsLeft)? {
                Stop::Segments(srh) => advance(packet, srh, sid.flavors.psp)?,
                Stop::Payload(payload) => return self.last_segment(packet, id, payload),
            },
        };
        match &sid.behavior {
            // 4.2, S15.
            &Behavior::End(Onward::Adjacency(path, _)) => self.forward(packet, Action::Via(path)),
            // 4.3, S15.
            &Behavior::End(Onward::Table(table)) => self.end_t(packet, table, segment),
            // 4.13 and 4.14, S15-S19.
            &Behavior::Binding { policy, reduced } => {
                let entry = self.admit(packet, policy, reduced)?;
                self.enter(packet, entry, entry.policy.source)
            }
            Behavior::Relay(relay) => self.relay_data(packet, relay),
            // These have no next segment, and have returned above.
            Behavior::Decapsulate(..) | Behavior::Layer2 => Err(Drop::SegmentsLeft.into()),
        }
    }

    /// A service SID must be the last segment (4.4-4.12, S02-S04).
    fn at_service(&mut self, packet: &mut Packet<I::Buffer>, id: SidId) -> Exit {
        match headers::process(packet.bytes(), Until::SegmentsLeft)? {
            Stop::Segments(srh) => Err(Drop::SegmentsLeft.pointing_at(srh.at + Srh::SEGMENTS_LEFT_AT)),
            Stop::Payload(payload) => self.last_segment(packet, id, payload),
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

    /// Upper-layer processing (4.1.1, 4.4-4.12), with the USD flavor (4.16.3). USP has nothing to do:
    /// no upper layer here sees an SRH.
    fn last_segment(&mut self, packet: &mut Packet<I::Buffer>, id: SidId, payload: Position) -> Exit {
        let (sid, configured) = (&self.tables.sids[id as usize], &self.tables.config.sids[id as usize]);
        match (&configured.behavior, payload.protocol) {
            (config::Behavior::Layer2(_), protocol::FRAGMENT) => return self.reassemble(packet, payload),
            (config::Behavior::Layer2(layer2), protocol::ETHERNET) => {
                return self.decapsulate_frame(packet, payload, configured, layer2);
            }
            _ => {}
        }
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
