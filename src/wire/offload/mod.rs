//! The work that Linux leaves to a network card: finishing a checksum, and cutting merged segments
//! back into the frames that a link would have carried (virtio 1.2, 5.1.6).

use arrayvec::ArrayVec;
use zerocopy::native_endian::U16;

use super::{
    View, checksum, ethernet, header,
    ip::{self, Ip},
    ipv4::Ipv4Header,
    ipv6::Ipv6Header,
    protocol,
    udp::UdpHeader,
};

const NEEDS_CHECKSUM: u8 = 1;
const MERGED_TCP4: u8 = 1;
const MERGED_TCP6: u8 = 4;
const MERGED_UDP: u8 = 5;
const MERGED_WITH_ECN: u8 = 0x80;
const TCP_SEQUENCE_AT: usize = 4;
const TCP_OFFSET_AT: usize = 12;
const TCP_FLAGS_AT: usize = 13;
const TCP_CHECKSUM_AT: usize = 16;
const TCP_FIN_PSH: u8 = 0x09;
const TCP_CWR: u8 = 0x80;
const UDP_CHECKSUM_AT: usize = 6;
const SCTP_CHECKSUM_AT: usize = 8;
const GRE_HAS_CHECKSUM: u8 = 0x80;
const GRE_CHECKSUM_AT: usize = 4;

header! {
    /// The virtio-net header, which says what is left to do.
    pub struct Offloads {
        flags: u8,
        merged: u8,
        header_len: U16,
        segment_size: U16,
        checksum_start: U16,
        checksum_offset: U16,
    }
}

impl Offloads {
    pub fn is_merged(&self) -> bool {
        self.merged != 0
    }

    /// Where the sum starts. The checksum field then holds the sum of the pseudo-header.
    fn unfinished_from(&self) -> Option<usize> {
        (self.flags & NEEDS_CHECKSUM != 0).then(|| self.checksum_start.get().into())
    }

    /// For a frame that is not merged.
    pub fn finish_checksum(&self, frame: &mut [u8]) -> Option<()> {
        let message = frame.get_mut(self.unfinished_from()?..)?;
        match self.checksum_offset.get().into() {
            // Only SCTP has its checksum there, and that is a CRC.
            SCTP_CHECKSUM_AT => {
                put(message, SCTP_CHECKSUM_AT, [0; 4])?;
                put(message, SCTP_CHECKSUM_AT, crc32c::crc32c(message).to_le_bytes())
            }
            at => put_checksum(message, at, checksum::of(message)),
        }
    }
}

/// A header that differs from segment to segment, and where it is.
#[derive(Clone, Copy)]
enum Layer {
    Ip(usize),
    /// With the IP header before it.
    UdpTunnel(usize, usize),
    GreWithChecksum(usize),
}

/// The segments of a merged frame that are still to be made.
pub struct Segments {
    /// Outermost first. The last is the IP header of the transport.
    layers: ArrayVec<Layer, 12>,
    is_tcp: bool,
    has_pseudo_sum: bool,
    ip_at: usize,
    transport_at: usize,
    payload_at: usize,
    payload_len: usize,
    size: usize,
    made: usize,
}

impl Segments {
    /// `None` if the frame is not what `offloads` says, or of a kind that cannot be cut.
    pub fn of(frame: &[u8], offloads: &Offloads) -> Option<Self> {
        let transport = match offloads.merged & !MERGED_WITH_ECN {
            MERGED_TCP4 | MERGED_TCP6 => protocol::TCP,
            MERGED_UDP => protocol::UDP,
            _ => return None,
        };
        let (mut layers, mut at, start) = (ArrayVec::new(), ethernet::header_len(frame), offloads.unfinished_from());
        let ip_at = loop {
            // Whatever a tunnel puts before it, the next IP header is the one that claims the rest of the frame.
            let claims_rest = |at: &usize| Ip::of(&frame[*at..]).is_some_and(|ip| ip.packet_len() == frame.len() - at);
            let ip_at = (at..start.unwrap_or(at + 1).min(frame.len())).find(claims_rest)?;
            let (next, payload) = ip::payload(&frame[ip_at..])?;
            layers.try_push(Layer::Ip(ip_at)).ok()?;
            at = frame.len() - payload.len();
            match next {
                _ if next == transport && start.is_none_or(|start| start == at) => break ip_at,
                protocol::UDP => layers.try_push(Layer::UdpTunnel(at, ip_at)).ok()?,
                protocol::GRE if payload.first()? & GRE_HAS_CHECKSUM != 0 => {
                    layers.try_push(Layer::GreWithChecksum(at)).ok()?
                }
                _ => {}
            }
        };
        let is_tcp = transport == protocol::TCP;
        let payload_at =
            at + if is_tcp { usize::from(frame.get(at + TCP_OFFSET_AT)? >> 4) * 4 } else { UdpHeader::LEN };
        let (payload_len, size) = (frame.len().checked_sub(payload_at)?, offloads.segment_size.get().into());
        let has_pseudo_sum = start.is_some();
        (size > 0 && payload_len > 0).then_some(Self {
            layers,
            is_tcp,
            has_pseudo_sum,
            ip_at,
            transport_at: at,
            payload_at,
            payload_len,
            size,
            made: 0,
        })
    }

    /// The length of the next one, if there is one.
    pub fn next_len(&self) -> Option<usize> {
        let left = self.payload_len.checked_sub(self.made * self.size).filter(|left| *left > 0)?;
        Some(self.payload_at + left.min(self.size))
    }

    /// Makes the next one from the merged `frame`, in a `segment` of that length.
    pub fn write_next(&mut self, frame: &[u8], segment: &mut [u8]) -> Option<()> {
        let (index, offset) = (self.made, self.made * self.size);
        self.made += 1;
        let (headers, payload) = segment.split_at_mut_checked(self.payload_at)?;
        headers.copy_from_slice(frame.get(..self.payload_at)?);
        payload.copy_from_slice(frame.get(self.payload_at + offset..)?.get(..payload.len())?);
        self.mend_transport(segment, offset)?;
        // A tunnel's checksum covers all inside it.
        self.layers.iter().rev().try_for_each(|layer| layer.mend(segment, index as u16))
    }

    fn mend_transport(&self, segment: &mut [u8], offset: usize) -> Option<()> {
        let message = segment.get_mut(self.transport_at..)?;
        let len = message.len() as u16;
        let (transport, checksum_at) = if self.is_tcp {
            let sequence = u32::from_be_bytes(get(message, TCP_SEQUENCE_AT)?).wrapping_add(offset as u32);
            put(message, TCP_SEQUENCE_AT, sequence.to_be_bytes())?;
            let not_first = if offset > 0 { TCP_CWR } else { 0 };
            let not_last = if self.next_len().is_some() { TCP_FIN_PSH } else { 0 };
            *message.get_mut(TCP_FLAGS_AT)? &= !(not_first | not_last);
            (protocol::TCP, TCP_CHECKSUM_AT)
        } else {
            UdpHeader::at_mut(message, 0)?.length.set(len);
            (protocol::UDP, UDP_CHECKSUM_AT)
        };
        if !self.has_pseudo_sum {
            return seal(segment, self.ip_at, transport, self.transport_at, checksum_at);
        }
        // The sender's sum knows the final destination, which an SRH hides. Only the length in it changes.
        let merged_len = (self.payload_at - self.transport_at + self.payload_len) as u16;
        let words = [get(message, checksum_at)?, (!merged_len).to_be_bytes(), len.to_be_bytes()];
        put(message, checksum_at, (!checksum::of(words.as_flattened())).to_be_bytes())?;
        put_checksum(message, checksum_at, checksum::of(message))
    }
}

impl Layer {
    fn mend(self, segment: &mut [u8], index: u16) -> Option<()> {
        let end = segment.len();
        match self {
            Self::Ip(at) if segment.get(at)? >> 4 == 4 => Ipv4Header::make_segment(segment.get_mut(at..)?, index),
            Self::Ip(at) => Ipv6Header::at_mut(segment, at).map(|header| header.set_packet_len(end - at)),
            Self::UdpTunnel(at, ip_at) => {
                let header = UdpHeader::at_mut(segment, at)?;
                header.length.set((end - at) as u16);
                if header.checksum == 0 { Some(()) } else { seal(segment, ip_at, protocol::UDP, at, UDP_CHECKSUM_AT) }
            }
            Self::GreWithChecksum(at) => {
                let message = segment.get_mut(at..)?;
                put(message, GRE_CHECKSUM_AT, [0; 4])?;
                put_checksum(message, GRE_CHECKSUM_AT, checksum::of(message))
            }
        }
    }
}

/// Computes the checksum of the message at `at` from nothing.
fn seal(segment: &mut [u8], ip_at: usize, protocol: u8, at: usize, checksum_at: usize) -> Option<()> {
    put(segment, at + checksum_at, [0; 2])?;
    let sum = match Ip::of(segment.get(ip_at..)?)? {
        Ip::V4(ip) => checksum::over_ipv4(ip.source(), ip.destination(), protocol, &segment[at..]),
        Ip::V6(ip) => checksum::over_ipv6(ip.source(), ip.destination(), protocol, &segment[at..]),
    };
    put_checksum(&mut segment[at..], checksum_at, sum)
}

/// To UDP, 0 would mean that there is none.
fn put_checksum(message: &mut [u8], at: usize, sum: u16) -> Option<()> {
    put(message, at, if sum == 0 && at == UDP_CHECKSUM_AT { u16::MAX } else { sum }.to_be_bytes())
}

fn get<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}

fn put<const N: usize>(bytes: &mut [u8], at: usize, value: [u8; N]) -> Option<()> {
    bytes.get_mut(at..)?.first_chunk_mut().map(|field| *field = value)
}

#[cfg(test)]
mod tests;
