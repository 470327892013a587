//! Shortcuts for packets that leave as the routing table says.

use super::{
    Frames, LINK,
    head::{Head6, SegmentHead, may_forward},
    usable,
};
use crate::{
    config::DEFAULT_TABLE,
    pipeline::{Buffer, Io, Pass, Run, flow},
    tables::{Adjacencies, Adjacency, Sid, Table},
    wire::{View, ethernet, extension::Position, ipv6, srh},
};

/// The ways out to the last destination that was looked up in a table.
struct Exits<'a> {
    table: &'a Table,
    adjacencies: &'a Adjacencies,
    /// As it lies in a packet. At first it is `::`, which has no way out.
    destination: u128,
    found: &'a [Adjacency],
}

impl<'a> Exits<'a> {
    #[inline(always)]
    fn to6(&mut self, destination: &[u8; 16]) -> &'a [Adjacency] {
        if u128::from_ne_bytes(*destination) != self.destination {
            self.destination = u128::from_ne_bytes(*destination);
            self.found = Self::look_up6(self.table, self.adjacencies, destination);
        }
        self.found
    }

    #[inline(never)]
    fn look_up6(table: &Table, adjacencies: &'a Adjacencies, destination: &[u8; 16]) -> &'a [Adjacency] {
        adjacencies.towards(table.lookup6((*destination).into()), || Some((*destination).into()))
    }
}

impl<'a, I: Io> Pass<'a, I> {
    #[inline(always)]
    fn exits(&self, table: crate::config::TableId) -> Exits<'a> {
        Exits { table: self.tables.table(table), adjacencies: self.adjacencies, destination: 0, found: &[] }
    }

    #[inline(never)]
    pub(super) fn express_transit(&mut self, run: &Run, frames: &mut Frames<'_, I>) {
        let first = frames.as_slice().first().and_then(|frame| Head6::at(frame.bytes(), 0));
        let exits = match first.filter(|head| ipv6::is_plainly_routable(&head.ip.destination)) {
            Some(head) => self.adjacencies.towards(run.action, || Some(head.ip.destination().into())),
            None => &[],
        };
        let keys = &self.tables.flow_keys;
        self.express(run, frames, &[], |_, frame| {
            let frame = frame.bytes_mut();
            Head6::at(frame, 0).filter(|head| may_forward(&head.ip))?;
            let exit = usable(exits, || flow::of(keys, &frame[LINK..]), frame.len() - LINK)?;
            Head6::at_mut(frame, 0)?.ip.hop_limit -= 1;
            exit.write(frame, ethernet::IPV6)
        });
    }

    #[inline(never)]
    pub(super) fn express_end(&mut self, run: &Run, frames: &mut Frames<'_, I>, sid: &Sid) {
        let (mut exits, keys) = (self.exits(DEFAULT_TABLE), &self.tables.flow_keys);
        self.express(run, frames, &[&sid.tally], |_, frame| {
            let bytes = frame.bytes_mut();
            let (head, segment) = SegmentHead::usual(bytes)?;
            let flow = || flow::ipv6(keys, &head.ip, segment, flow::transport(bytes, head.payload()));
            let exit = usable(exits.to6(segment), flow, bytes.len() - LINK)?;
            if SegmentHead::advance(bytes)?.srh.segments_left == 0 && sid.flavors.psp {
                let removed = srh::remove(&mut bytes[LINK..], Position::USUAL_SRH)?;
                frame.trim_front(removed);
                return exit.write(frame.bytes_mut(), ethernet::IPV6);
            }
            exit.write(bytes, ethernet::IPV6)
        });
    }
}
