#![no_main]

use std::{fs, path::Path};

use testkit::*;

libfuzzer_sys::fuzz_target!(init: seed(), |bytes: &[u8]| srv6_relay::fuzzing::capture(bytes));

/// Writes a pcap and a pcapng file of each kind of packet into the corpus.
fn seed() {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus/capture");
    fs::create_dir_all(&corpus).unwrap();
    let (a, b, user) = ("2001:db8::1", "5f00::1", udp4("192.0.2.1", "192.0.2.2", 32));
    let packets = [
        tunnel(a, &[b, a], 0, &user),
        icmp6(a, b, 3, 0, 16 << 24, &with_node_id(&wrapped(b, a, &user), 8, a)),
        icmp4("192.0.0.8", "192.0.2.1", 11, 0, 32 << 16, &with_node_id(&user, 4, a)),
        icmp6(a, b, 135, 0, 0, &raw(b)),
        ip6(a, b, ETHERNET, &framed(&user)),
        cnp(a, b),
    ];
    for (n, packet) in packets.iter().enumerate() {
        write_pcap(corpus.join(format!("{n}.pcap")), 1, [framed(packet)]);
        fs::write(corpus.join(format!("{n}.pcapng")), pcapng(&framed(packet))).unwrap();
    }
}

fn pcapng(frame: &[u8]) -> Vec<u8> {
    let block = |kind: u32, words: &[u32], data: &[u8]| {
        let mut body: Vec<_> = words.iter().flat_map(|word| word.to_le_bytes()).chain(data.iter().copied()).collect();
        body.resize(body.len().next_multiple_of(4), 0);
        let len = (12 + body.len() as u32).to_le_bytes();
        [&kind.to_le_bytes()[..], &len, &body, &len].concat()
    };
    let len = frame.len() as u32;
    [
        block(0x0a0d_0d0a, &[0x1a2b_3c4d, 1, u32::MAX, u32::MAX], &[]),
        // An interface, with options for the unit and the offset of its times.
        block(1, &[1, 0, 0x1_0009, 9, 0x8_000e, 1, 0, 0], &[]),
        // An enhanced, an obsolete and a simple packet block.
        block(6, &[0, 1, 1, len, len], frame),
        block(2, &[0, 1, 1, len, len], frame),
        block(3, &[len], frame),
    ]
    .concat()
}
