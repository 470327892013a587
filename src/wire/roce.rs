//! RoCEv2 congestion notification packets (InfiniBand Architecture, annex A17).

use zerocopy::IntoBytes;

use super::{
    View, header,
    ipv6::{FLOW_LABEL_MASK, Ipv6Header},
    udp::UdpHeader,
};

const UDP_PORT: u16 = 4791;
const OPCODE_CNP: u8 = 0x81;
const ICRC_LEN: usize = 4;

header! {
    pub struct BaseTransportHeader {
        opcode: u8,
        flags_partition: [u8; 3],
        congestion_bits: u8,
        queue_pair_sequence: [u8; 7],
    }
}

/// Whether `datagram`, from its UDP header on, is a CNP.
pub fn is_cnp(datagram: &[u8]) -> bool {
    UdpHeader::at(datagram, 0).is_some_and(|udp| udp.destination_port == UDP_PORT)
        && datagram.get(UdpHeader::LEN) == Some(&OPCODE_CNP)
}

/// The invariant CRC that the IPv6 `packet` should end with. Fields that routers change count as
/// all ones. `None` if it is too short to have one.
pub fn icrc(packet: &[u8], udp_at: usize) -> Option<[u8; ICRC_LEN]> {
    let covered = packet.get(..packet.len().checked_sub(ICRC_LEN)?)?;
    let mut ip = *Ipv6Header::at(covered, 0)?;
    ip.set_class_and_label(0xff, FLOW_LABEL_MASK);
    ip.hop_limit = 0xff;
    let udp = UdpHeader { checksum: 0xffff.into(), ..*UdpHeader::at(covered, udp_at)? };
    let transport_at = udp_at + UdpHeader::LEN;
    let transport = BaseTransportHeader { congestion_bits: 0xff, ..*BaseTransportHeader::at(covered, transport_at)? };

    let mut crc = crc32fast::Hasher::new();
    // In place of InfiniBand's local route header.
    crc.update(&[0xff; 8]);
    crc.update(ip.as_bytes());
    crc.update(covered.get(Ipv6Header::LEN..udp_at)?);
    crc.update(udp.as_bytes());
    crc.update(transport.as_bytes());
    crc.update(covered.get(transport_at + BaseTransportHeader::LEN..)?);
    Some(crc.finalize().to_le_bytes())
}
