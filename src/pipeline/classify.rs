//! Checks the frames of a burst, and looks up their destinations.

use arrayvec::ArrayVec;

use super::{
    BURST, Buffer, Context, Drop, Io, Pass,
    express::{Head4, Head6},
};
use crate::{
    config::PortId,
    tables::Action,
    wire::{
        View,
        ethernet::{self, EthernetHeader},
        ipv4::Ipv4Header,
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
                ethernet::IPV4 => ipv4_len(&frame.bytes()[LINK..])?,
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
            self.not_routed(frames.remove(from), port, reason);
        }
    }

    #[inline(never)]
    pub(super) fn look_up(&self, port: PortId, mut frames: &[I::Buffer], runs: &mut ArrayVec<Run, BURST>) {
        let table = self.tables.ports[usize::from(port)].table;
        let (context, table) = (Context::received(port, table), self.tables.table(table));
        while let Some(first) = frames.first() {
            let (len, action) = match (destination6(first), destination4(first)) {
                (Some(key), _) => (train(frames, destination6, key), table.lookup6(key.to_ne_bytes().into())),
                (_, Some(key)) => (train(frames, destination4, key), table.lookup4(key.into())),
                _ => (1, Action::NoRoute),
            };
            runs.push(Run { len, action, context });
            frames = &frames[len..];
        }
    }
}

/// How many `frames` have the destination `key`, which the first has.
#[inline(always)]
fn train<B, K: Copy + Eq>(frames: &[B], destination: impl Fn(&B) -> Option<K>, key: K) -> usize {
    1 + frames[1..].iter().take_while(|frame| destination(frame) == Some(key)).count()
}

#[inline(always)]
fn destination6(frame: &impl Buffer) -> Option<u128> {
    Head6::of(frame.bytes()).map(|head| u128::from_ne_bytes(head.ip.destination))
}

#[inline(always)]
fn destination4(frame: &impl Buffer) -> Option<[u8; 4]> {
    Head4::of(frame.bytes()).map(|head| head.ip.destination)
}

/// Checks the IPv4 header at the start of `bytes` (RFC 1812, 5.2.2), and gives the length of its packet.
#[inline(always)]
pub fn ipv4_len(bytes: &[u8]) -> Result<usize, Drop> {
    let header = Ipv4Header::at(bytes, 0).ok_or(Drop::Truncated)?;
    if header.version() != 4 || !(Ipv4Header::LEN..=header.packet_len()).contains(&header.header_len()) {
        return Err(Drop::BadHeader);
    }
    let packet = bytes.get(..header.packet_len()).ok_or(Drop::Truncated)?;
    if header.has_right_checksum(packet) { Ok(packet.len()) } else { Err(Drop::BadChecksum) }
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
