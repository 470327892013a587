//! Checks the frames of a burst, and looks up their destinations.

use arrayvec::ArrayVec;

use super::{BURST, Buffer, Context, Drop, Io, Pass};
use crate::{
    config::PortId,
    tables::Action,
    wire::{
        View,
        ethernet::{self, EthernetHeader},
        ipv6::Ipv6Header,
    },
};

const LINK: usize = EthernetHeader::LEN;

/// Neighbouring frames to one destination. Packets come in such trains, those of tunnels above all,
/// and share the lookup and what follows from it.
pub struct Run {
    pub len: usize,
    pub action: Action,
    pub context: Context,
}

impl<I: Io> Pass<'_, I> {
    /// Keeps the frames that are for this port, each cut to its Ethernet header and one IP packet.
    #[inline(never)]
    pub(super) fn check(&mut self, port: PortId, frames: &mut Vec<I::Buffer>) {
        let (mac, lane) = (self.tables.ports[usize::from(port)].mac.bits(), self.lane);
        let check = |frame: &mut I::Buffer| {
            let header = EthernetHeader::at(frame.bytes(), 0).ok_or(Drop::Truncated)?;
            if header.destination_bits() != mac && (header.destination.is_group() || !lane.any_mac) {
                return Err(Drop::OtherMac);
            }
            let len = match header.ethertype.get() {
                ethernet::IPV6 => ipv6_len(&frame.bytes()[LINK..])?,
                _ => return Err(Drop::UnknownEthertype),
            };
            frame.truncate(LINK + len);
            Ok(())
        };
        let mut from = 0;
        while let Some((index, reason)) =
            frames[from..].iter_mut().enumerate().find_map(|(index, frame)| Some((index, check(frame).err()?)))
        {
            from += index;
            frames.remove(from);
            lane.counters.drop(reason).add(1);
        }
    }

    #[inline(never)]
    pub(super) fn look_up(&self, port: PortId, mut frames: &[I::Buffer], runs: &mut ArrayVec<Run, BURST>) {
        let table = self.tables.ports[usize::from(port)].table;
        let (context, table) = (Context::received(port, table), self.tables.table(table));
        let destination = |frame: &I::Buffer| {
            Ipv6Header::at(frame.bytes(), LINK).map(|header| u128::from_ne_bytes(header.destination))
        };
        while let [first, rest @ ..] = frames {
            let key = destination(first);
            let len = 1 + rest.iter().take_while(|frame| destination(frame) == key).count();
            let action = key.map_or(Action::NoRoute, |key| table.lookup6(key.to_ne_bytes().into()));
            runs.push(Run { len, action, context });
            frames = &frames[len..];
        }
    }
}

/// Checks the IPv6 header at the start of `bytes`, and gives the length of its packet.
#[inline(always)]
pub fn ipv6_len(bytes: &[u8]) -> Result<usize, Drop> {
    let header = Ipv6Header::at(bytes, 0).ok_or(Drop::Truncated)?;
    if header.version() != 6 {
        return Err(Drop::BadHeader);
    }
    if header.packet_len() > bytes.len() {
        return Err(Drop::Truncated);
    }
    Ok(header.packet_len())
}
