use proptest::prelude::*;
use testkit::*;

use super::{Offloads, Segments};

const TCP: u8 = 6;
const FIN_PSH_CWR: u8 = 0x89;
const ENDS: [[&str; 2]; 2] = [["10.0.0.1", "10.0.0.2"], ["fd00::1", "fd00::2"]];

fn pseudo_header([from, to]: [&str; 2], protocol: u8, len: usize) -> Vec<u8> {
    [raw(from), raw(to), vec![0, protocol], (len as u16).to_be_bytes().into()].concat()
}

fn ip([from, to]: [&str; 2], protocol: u8, message: &[u8], index: u8) -> Vec<u8> {
    if from.contains(':') {
        ip6(from, to, protocol, message)
    } else {
        edited4(&ip4(from, to, protocol, message), 5, &[7 + index])
    }
}

fn tcp(ends: [&str; 2], sequence: u32, flags: u8, data: &[u8]) -> Vec<u8> {
    let header =
        [&[0, 1, 0, 2][..], &sequence.to_be_bytes(), &[0, 0, 0, 9, 0x60, 0x10 | flags, 9, 9, 0, 0, 0, 0, 1, 1, 1, 1]];
    let message = [&header.concat(), data].concat();
    patched(&message, 16, &checksum(&[pseudo_header(ends, TCP, message.len()), message.clone()].concat()).to_be_bytes())
}

fn offloads(merged: u8, size: u16, unfinished: Option<[usize; 2]>) -> Offloads {
    let [checksum_start, checksum_offset] = unfinished.unwrap_or_default().map(|at| (at as u16).into());
    Offloads {
        flags: unfinished.is_some().into(),
        merged,
        segment_size: size.into(),
        checksum_start,
        checksum_offset,
        ..Offloads::default()
    }
}

fn cut(frame: &[u8], offloads: Offloads) -> Option<Vec<Vec<u8>>> {
    let (mut segments, mut all) = (Segments::of(frame, &offloads)?, Vec::new());
    while let Some(len) = segments.next_len() {
        all.push(vec![0xa5; len]);
        segments.write_next(frame, all.last_mut()?)?;
    }
    Some(all)
}

/// Makes a frame of packet number `index`.
type Tunnel = fn(&[u8], u8) -> Vec<u8>;

const TUNNELS: [Tunnel; 6] = [
    |packet, _| framed(packet),
    |packet, _| framed(&tunnel("fd09::1", &["5f00::1", "5f00::2"], 0, packet)),
    |packet, _| framed(&ip6("fd09::1", "5f00::1", ETHERNET, &framed(packet))),
    |packet, index| framed(&ip(ENDS[0], if is_ipv4(packet) { IPV4 } else { IPV6 }, packet, index)),
    |packet, index| {
        let vxlan = [vec![8, 0, 0, 0, 0, 0, 1, 0], framed(packet)].concat();
        framed(&ip(ENDS[0], UDP, &udp(ENDS[0][0], ENDS[0][1], [5, 4789], &vxlan), index))
    },
    |packet, index| {
        let gre = [&[0x80, 0, 0x65, 0x58, 0, 0, 0, 0][..], &framed(packet)].concat();
        framed(&ip(ENDS[1], 47, &patched(&gre, 4, &checksum(&gre).to_be_bytes()), index))
    },
];

/// The frame of `message` as Linux hands it over, with where its sum starts and goes.
fn unfinished(frame: &[u8], ends: [&str; 2], protocol: u8, len: usize, at: usize) -> (Vec<u8>, Option<[usize; 2]>) {
    let (start, seed) = (frame.len() - len, !checksum(&pseudo_header(ends, protocol, len)));
    (patched(frame, start + at, &seed.to_be_bytes()), Some([start, at]))
}

#[test]
fn merged_tcp_becomes_the_segments_that_were_meant_in_any_tunnel() {
    let data = filler(2501);
    for (ends, wrap) in ENDS.into_iter().flat_map(|ends| TUNNELS.map(|wrap| (ends, wrap))) {
        let frame = |index: u8, flags, data: &[u8]| {
            let sequence = (u32::MAX - 1500).wrapping_add(1000 * u32::from(index));
            wrap(&ip(ends, TCP, &tcp(ends, sequence, flags, data), index), index)
        };
        let wanted = vec![frame(0, 0x80, &data[..1000]), frame(1, 0, &data[1000..2000]), frame(2, 9, &data[2000..])];
        let (merged, sum) = unfinished(&frame(0, FIN_PSH_CWR, &data), ends, TCP, 24 + data.len(), 16);
        assert_eq!(cut(&merged, offloads(0x81, 1000, sum)), Some(wanted));
    }
}

#[test]
fn what_a_nic_has_merged_gets_its_checksums_from_nothing() {
    let frame = |index: u8, data: &[u8]| framed(&ip(ENDS[0], TCP, &tcp(ENDS[0], 4 * u32::from(index), 0, data), index));
    assert_eq!(cut(&frame(0, b"abcdefg"), offloads(1, 4, None)), Some(vec![frame(0, b"abcd"), frame(1, b"efg")]));
}

#[test]
fn merged_udp_becomes_datagrams_and_one_datagram_gets_its_checksum() {
    for ends in ENDS {
        let frame = |index, data: &[u8]| framed(&ip(ends, UDP, &udp(ends[0], ends[1], [1, 443], data), index));
        let (mut merged, sum) = unfinished(&frame(0, b"abcde"), ends, UDP, 13, 6);
        assert_eq!(cut(&merged, offloads(5, 3, sum)), Some(vec![frame(0, b"abc"), frame(1, b"de")]));
        offloads(0, 0, sum).finish_checksum(&mut merged).unwrap();
        assert_eq!(merged, frame(0, b"abcde"));
    }
}

#[test]
fn sctp_gets_the_crc_of_rfc_3720() {
    let mut message = [0; 32];
    offloads(0, 0, Some([0, 8])).finish_checksum(&mut message).unwrap();
    assert_eq!(message[8..12], [0xaa, 0x36, 0x91, 0x8a]);
}

proptest! {
    #![proptest_config(crate::seeded(4096))]

    /// A guest behind a tap or a veth writes these headers itself.
    #[test]
    fn a_damaged_frame_is_refused_or_cut_without_loss(
        tunnel in 0..TUNNELS.len(), edits in prop::collection::vec((0..150usize, any::<u8>()), 0..3),
        merged in 0..6u8, size in 0..300u16, shift in prop::option::of(-1..2isize), at in 0..20usize,
    ) {
        let mut frame = TUNNELS[tunnel](&ip(ENDS[0], TCP, &tcp(ENDS[0], 1, 0, &filler(200)), 0), 0);
        edits.into_iter().for_each(|(at, byte)| frame[at] = byte);
        let offloads = offloads(merged, size, shift.map(|shift| [(frame.len() - 224).saturating_add_signed(shift), at]));
        if let Some((segments, all)) = Segments::of(&frame, &offloads).zip(cut(&frame, offloads)) {
            let carried: usize = all.iter().map(|segment| segment.len() - segments.payload_at).sum();
            prop_assert_eq!(segments.payload_at + carried, frame.len());
        }
        if let (Some(()), Some(start), false) = (offloads.finish_checksum(&mut frame.clone()), offloads.unfinished_from(), at == 8) {
            prop_assert!(start + at + 2 <= frame.len());
        }
    }
}
