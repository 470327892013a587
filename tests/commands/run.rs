use crate::*;

/// The first two CPUs that this process may use, or its only one.
pub fn cores() -> String {
    let allowed = nix::sched::sched_getaffinity(nix::unistd::Pid::from_raw(0)).unwrap();
    let cores: Vec<_> = (0..1024).filter(|cpu| allowed.is_set(*cpu) == Ok(true)).take(2).collect();
    format!("dpdk: {{hugepages: false, cores: {cores:?}}}")
}

#[test]
fn workers_agree_on_args_and_share_one_transmit_queue() {
    let west = r#"device: "net_pcap0,rx_pcap=in.pcap,rx_pcap=in.pcap""#;
    let home = home(west, r#"device: "net_pcap1,tx_pcap=out.pcap""#, &cores());
    write_pcap(home.path("in.pcap"), 0, (0..1000).map(|n| data(n, 64)));
    let counters = home.json("run node.yaml --for 1");
    assert_eq!([&counters["ports"]["west"]["rx"], &counters["mappings"], &counters["mbufs_leaked"]], [2000, 1000, 0]);

    let mut sent = read_pcap(home.path("out.pcap"));
    assert_eq!(sent.len(), 2000);
    sent.sort();
    sent.dedup();
    assert_eq!(sent.len(), 1000);
}

#[test]
fn a_repeated_capture_flows_into_a_null_port() {
    let home = home(r#"device: "net_pcap0,rx_pcap=in.pcap,infinite_rx=1""#, r#"device: "net_null0,no-rx=1""#, "");
    write_pcap(home.path("in.pcap"), 0, (0..10_000).map(|n| data(n, 64)));
    let counters = home.json("run node.yaml --for 0.5");
    assert!(counters["ports"]["west"]["rx"].as_u64() > Some(0));
    assert_eq!(counters["ports"]["west"]["rx"], counters["ports"]["east"]["tx"]);
    assert_eq!(counters["mbufs_leaked"], 0);
}

#[test]
fn frames_for_other_stations_and_chains_that_fit_no_mbuf_are_dropped() {
    let home = home(r#"device: "net_pcap0,rx_pcap=in.pcap""#, r#"device: "net_null0,no-rx=1""#, "");
    write_pcap(home.path("in.pcap"), 0, [patched(&data(0, 64), 5, &[9]), data(0, 9000), data(0, 64)]);
    let counters = home.json("run node.yaml --for 0.5");
    assert_eq!(counters["drops"], serde_json::json!({"other-mac": 1, "frame-too-long": 1}));
    assert_eq!([&counters["ports"]["east"]["tx"], &counters["mbufs_leaked"]], [1, 0]);
}

#[test]
fn a_port_that_does_not_come_up_stops_the_start() {
    for (device, cause) in
        [("net_pcap0,rx_pcap=absent", "absent: No such file"), ("net_nothing0", "cannot load the device")]
    {
        let home = home("device: net_null0", &format!("device: '{device}'"), "");
        home.fails("run node.yaml --for 0", "port `east`");
        home.fails("run node.yaml --for 0", cause);
    }
    let home = home("device: net_null0", "device: net_null1", "dpdk: {cores: [1000]}");
    home.fails("run node.yaml --for 5", "CPU 1000 is not available");
}

#[test]
fn check_refuses_what_no_machine_could_run() {
    let many = String::from_iter((1..2000).map(|n| format!("\n  p{n}: {{device: net_null{n}}}")));
    for (west, more, complaint) in [
        ("device: net_af_packet0", "", "node.yaml:3: net_af_packet0 cannot work: it needs `iface=`"),
        ("device: 'net_af_packet0,iface=eth9'", "", "port `west` already has eth9"),
        ("device: 'net_af_xdp0,iface=eth0', mtu: 9000", "", "af_xdp carries an MTU of 3498 at most"),
        ("device: 'net_bonding0,mode=4'", "", "for each member"),
        ("device: 'net_bonding0,mode=4,slave=eth0'", "", "`eth0` is a Linux interface"),
        ("device: 'net_bonding0,mode=9,slave=net_tap0'", "", "write a `mode=` from 0 to 6"),
        ("device: 'net_memif0,role=boss'", "", "`server` or `client`"),
        ("device: 'net_tap0,iface=a/b'", "", "no such name"),
        ("device: net_pcap0", "", "it needs `rx_pcap=`"),
        ("device: net_vhost0", "", "the path of its socket"),
        ("device: net_null0, queues: 0", "", "write from 1 to 128 `queues`"),
        ("device: net_null0", "dpdk: {mbufs: 10}", "`dpdk.mbufs` is too low"),
        ("device: net_null0", "dpdk: {cores: [5000]}", "no machine has a CPU 5000"),
        (&format!("device: net_null0}}{many}\n  last: {{device: eth0"), "", "ports at most"),
    ] {
        let home = home(west, "device: eth9", more);
        home.fails("check node.yaml", complaint);
        home.fails("run node.yaml --for 0", complaint);
    }
}

#[test]
fn large_pools_start_without_hugepages_and_an_option_may_be_repeated() {
    for (mtu, mbufs) in [(1500, 65_536), (9000, 16_384)] {
        let home = home(
            &format!("device: net_null0, mtu: {mtu}"),
            "device: net_null1",
            &format!("dpdk: {{hugepages: false, mbufs: {mbufs}}}"),
        );
        assert!(home.stdout("run node.yaml --for 0 --socket s -- --no-huge --no-pci").contains("west"));
    }
}
