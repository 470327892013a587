//! Checks the frames of a burst, and looks up their destinations.

use arrayvec::ArrayVec;

use super::{
    BURST, Buffer, Context, Drop, Io, Pass,
    express::{Head4, Head6},
};
use crate::{
    config::PortId,
    fib::Action,
    support::memory,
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
    pub bytes: usize,
    pub action: Action,
    pub context: Context,
}

impl<I: Io> Pass<'_, I> {
    /// Keeps the frames that are to be routed, each cut to its Ethernet header and one IP packet.
    #[inline(never)]
    pub(super) fn classify(&mut self, port: PortId, frames: &mut Vec<I::Buffer>, runs: &mut ArrayVec<Run, BURST>) {
        let ingress = &self.tables.ports[usize::from(port)];
        let (context, mac) = (Context::received(port, ingress.table), ingress.mac.bits());
        let (mut keys4, mut keys6, mut start) = (ArrayVec::<_, BURST>::new(), ArrayVec::<_, BURST>::new(), 0);
        while let Some((first, rest)) = frames[start..].split_first_mut() {
            if let Err(reason) = check(first, mac, self.lane.any_mac) {
                self.not_routed(frames.remove(start), port, reason);
                continue;
            }
            let (index, first) = (runs.len(), first.bytes());
            let (followers, bytes) = match (Head6::of(first), Head4::of(first)) {
                (Some(head), _) => {
                    keys6.push((index, head.ip.destination().to_bits()));
                    train6(head, rest)
                }
                (_, Some(head)) => {
                    keys4.push((index, head.ip.destination().to_bits()));
                    train4(head, rest)
                }
                _ => (0, 0),
            };
            runs.push(Run { len: 1 + followers, bytes: first.len() + bytes, action: Action::NoRoute, context });
            start += 1 + followers;
        }
        let table = self.tables.table(ingress.table);
        table.ipv6.lookup_all(&keys6, |index, action| runs[index].action = action);
        table.ipv4.lookup_all(&keys4, |index, action| runs[index].action = action);
        // With many SIDs in use, each is a cache miss, and its counter another.
        let sids = || {
            runs.iter().filter_map(|run| {
                if let Action::Sid(sid) = run.action { self.tables.sids.get(sid as usize) } else { None }
            })
        };
        sids().for_each(|sid| memory::prefetch(sid));
        sids().for_each(|sid| sid.tally.prefetch(self.lane.worker));
    }
}

#[inline(always)]
fn check(frame: &mut impl Buffer, mac: u64, any_mac: bool) -> Result<(), Drop> {
    let header = EthernetHeader::at(frame.bytes(), 0).ok_or(Drop::Truncated)?;
    if header.destination_bits() != mac && (header.destination.is_group() || !any_mac) {
        return Err(Drop::OtherMac);
    }
    let len = match header.ethertype.get() {
        ethernet::IPV6 => ipv6_len(&frame.bytes()[LINK..])?,
        ethernet::IPV4 => ipv4_len(&frame.bytes()[LINK..])?,
        _ => return Err(Drop::UnknownEthertype),
    };
    frame.truncate(LINK + len);
    Ok(())
}

/// How many of `frames` in a row would pass `check` as `first` has, and have its destination,
/// and their bytes.
#[inline(never)]
fn train6(first: &Head6, frames: &[impl Buffer]) -> (usize, usize) {
    let (mac, destination) = (first.link.destination_bits(), first.ip.destination);
    let follows = |frame: &[u8]| {
        Head6::of(frame).is_some_and(|Head6 { link, ip }| {
            ip.destination == destination
                && link.destination_bits() == mac
                && ip.version() == 6
                && LINK + ip.packet_len() == frame.len()
        })
    };
    count_and_sum(frames.iter().map(Buffer::bytes).take_while(|frame| follows(frame)).map(<[u8]>::len))
}

/// The same, and cuts off their padding: small IPv4 packets often have some.
#[inline(never)]
fn train4(first: &Head4, frames: &mut [impl Buffer]) -> (usize, usize) {
    let (mac, destination) = (first.link.destination_bits(), first.ip.destination);
    let len = |frame: &[u8]| {
        Head4::of(frame).filter(|head| head.ip.destination == destination && head.link.destination_bits() == mac)?;
        Ipv4Header::usual_len(&frame[LINK..])
    };
    count_and_sum(
        frames
            .iter_mut()
            .map_while(|frame| len(frame.bytes()).map(|len| LINK + len).inspect(|len| frame.truncate(*len))),
    )
}

#[inline(always)]
fn count_and_sum(lengths: impl Iterator<Item = usize>) -> (usize, usize) {
    lengths.fold((0, 0), |(count, sum), len| (count + 1, sum + len))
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
