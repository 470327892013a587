use crate::*;

const REPLAY: &str = "replay node.yaml --in west=in.pcap --out out";

#[test]
fn the_seed_decides_the_output_and_nothing_else_does() {
    let home = home("", "", "");
    write_pcap(home.path("in.pcap"), 0, (0..20_000).map(|n| data(n % 500, 64)));
    let output = |seed| {
        let counters = home.json(&format!("{REPLAY} --seed {seed}"));
        assert_eq!(
            [&counters["ports"]["east"]["tx"], &counters["mappings"], &counters["mbufs_leaked"]],
            [20_000, 500, 0]
        );
        fs::read(home.path("out/east.pcap")).unwrap()
    };
    assert!(output(1) == output(1) && output(1) != output(2));
}

#[test]
fn the_capture_is_the_clock() {
    let home = home("", "", "");
    write_pcap(home.path("in.pcap"), 200_000_000, (0..5).map(|n| data(n, 64)));
    assert_eq!(home.json(REPLAY)["mappings"], 2);
}

#[test]
fn jumbo_frames_take_sixteen_segments() {
    let home = home("mtu: 9000", "mtu: 9000", "");
    let path: Vec<_> = (1..=16).map(|n| format!("5f00:0:4::{n}")).collect();
    home.edit("5f00:0:4::1, 5f00:0:5::1", &path.join(", "));
    write_pcap(home.path("in.pcap"), 1, [data(0, 8616)]);
    home.stdout(REPLAY);
    let sent = unframed(&read_pcap(home.path("out/east.pcap"))[0]);
    assert_eq!((sent.len(), &sent[384..]), (9000, &data(0, 8616)[94..]));
    assert_eq!(sent[40..304], srh(&path.iter().map(String::as_str).collect::<Vec<_>>(), 15, IPV6));
}

#[test]
fn dropped_frames_leak_no_mbuf() {
    let home = home("", "", "");
    let frame = data(0, 64);
    write_pcap(
        home.path("in.pcap"),
        0,
        (0..20_000).map(|n| frame[..n % frame.len()].to_vec()).chain([vec![0; 70_000]]),
    );
    let counters = home.json(REPLAY);
    let drops = &counters["drops"];
    assert_eq!([&drops["truncated"], &drops["frame-too-long"], &counters["mbufs_leaked"]], [20_000, 1, 0]);
}

#[test]
fn an_input_is_never_overwritten() {
    let home = home("", "", "");
    write_pcap(home.path("west.pcap"), 0, [data(0, 64)]);
    home.fails("replay node.yaml --in west=west.pcap --out .", "would be overwritten");
    home.fails("replay node.yaml --in north=west.pcap --out out", "the ports are: east, west");
    assert_eq!(read_pcap(home.path("west.pcap")).len(), 1);
}
