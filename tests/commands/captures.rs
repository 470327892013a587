//! The kinds of capture file, through `decode` and `replay`.

use crate::*;

const LINE: &str = "(2001:db8::1, 5f00::1, HL=64)(UDP 40000 > 33434)\n";

fn packet() -> Vec<u8> {
    udp6("2001:db8::1", "5f00::1", 66)
}

fn pcap(order: fn(u32) -> [u8; 4], magic: u32, link: u32, frame: &[u8], missing: u32) -> Vec<u8> {
    let version = if order(1)[0] == 1 { 0x0004_0002 } else { 0x0002_0004 };
    let len = frame.len() as u32;
    [&[magic, version, 0, 0, 65535, link, 1, 1, len, len + missing].map(order).concat(), frame].concat()
}

fn pcapng(frame: &[u8]) -> Vec<u8> {
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
    let block = |kind, body: Vec<u8>| {
        [words(&[kind, 12 + body.len() as u32]), body.clone(), words(&[12 + body.len() as u32])].concat()
    };
    let len = frame.len() as u32;
    [
        block(0x0a0d_0d0a, words(&[0x1a2b_3c4d, 1, !0, !0])),
        block(1, words(&[1, 0])),
        block(6, [&words(&[0, 0, 5, len, len]), frame].concat()),
    ]
    .concat()
}

#[test]
fn every_format_and_framing_reads_alike() {
    let (home, frame) = (home("", "", ""), framed(&packet()));
    let cooked = [&[0; 14][..], &[0x86, 0xdd], &packet()].concat();
    let cooked2 = [&[0x86, 0xdd][..], &[0; 18], &packet()].concat();
    for file in [
        pcap(u32::to_be_bytes, 0xa1b2_c3d4, 1, &frame, 0),
        pcap(u32::to_le_bytes, 0xa1b2_3c4d, 101, &packet(), 0),
        pcap(u32::to_be_bytes, 0xa1b2_3c4d, 113, &cooked, 0),
        pcap(u32::to_le_bytes, 0xa1b2_c3d4, 276, &cooked2, 0),
        pcapng(&frame),
    ] {
        fs::write(home.path("in"), file).unwrap();
        assert_eq!(home.stdout("decode in"), LINE);
        home.stdout("replay node.yaml --in west=in --out out");
        assert_eq!(unframed(&read_pcap(home.path("out/east.pcap"))[0]), hop(&packet()));
    }
}

#[test]
fn a_bad_file_is_named_for_what_it_is_before_anything_is_written() {
    let (home, frame) = (home("", "", ""), framed(&packet()));
    let file = |link, missing| pcap(u32::to_le_bytes, 0xa1b2_c3d4, link, &frame, missing);
    for (bytes, message) in [
        (Vec::new(), "in: the file is empty"),
        (b"\x1f\x8b\x08\0".to_vec(), "cut short"),
        (b"BZh9".to_vec(), "compressed with bzip2"),
        (b"node: {}".to_vec(), "neither a pcap nor a pcapng"),
        (file(1, 0)[..10].to_vec(), "cut short"),
        (file(1, 0)[..30].to_vec(), "frame 1: the file is cut short"),
        (file(1, 0)[..70].to_vec(), "frame 1: the file is cut short"),
        (pcapng(&frame)[..100].to_vec(), "cut short"),
        (file(105, 0), "link type"),
    ] {
        fs::write(home.path("in"), bytes).unwrap();
        home.fails("decode in", message);
        home.fails("replay node.yaml --in west=in --out out", message);
    }
    fs::write(home.path("in"), file(1, 9)).unwrap();
    assert!(home.stdout("decode in").contains("snapped: 9 bytes"));
    home.fails("replay node.yaml --in west=in --out out", "frame 1 is snapped");
    assert!(!home.path("out").exists());
}

#[test]
fn a_packed_capture_comes_through_a_pipe_and_only_what_was_received_is_replayed() {
    let (home, cooked) = (home("", "", ""), |kind: u8| [&[0, kind][..], &[0; 12], &[0x86, 0xdd], &packet()].concat());
    let [received, sent] = [0, 4].map(|kind| pcap(u32::to_le_bytes, 0xa1b2_c3d4, 113, &cooked(kind), 0));
    fs::write(home.path("in"), [&received[..], &sent[24..]].concat()).unwrap();
    assert_eq!(home.piped("gzip <in | $0 decode --time -"), format!("1970-01-01T00:00:01.000001Z {LINE}").repeat(2));
    assert!(
        home.piped("gzip <in | $0 replay node.yaml --in west=- --out out 2>&1")
            .contains("1 that were sent are left out")
    );
    assert_eq!(read_pcap(home.path("out/east.pcap")).len(), 1);
}
