//! A node that is changed while it forwards.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    os::unix::net::UnixStream,
};

use serde_json::json;

use crate::{control::*, *};

impl Home {
    #[track_caller]
    fn apply(&self, change: Value) -> String {
        fs::write(self.path("change"), change.to_string()).unwrap();
        self.stdout("apply change --socket s")
    }

    #[track_caller]
    fn refuses(&self, change: Value, why: &str) {
        fs::write(self.path("change"), change.to_string()).unwrap();
        self.fails("apply change --socket s", why);
    }

    fn count(&self, pointer: &str) -> u64 {
        self.show("counters").pointer(pointer).and_then(Value::as_u64).unwrap_or(0)
    }

    /// Waits until that counter grows.
    #[track_caller]
    fn grows(&self, pointer: &str) {
        let before = self.count(pointer);
        eventually(|| self.count(pointer) > before);
    }

    /// The replies to one line, as a controller would get them.
    fn request(&self, line: Value) -> impl Iterator<Item = Value> + use<> {
        let mut socket = UnixStream::connect(self.path("s")).unwrap();
        writeln!(socket, "{line}").unwrap();
        BufReader::new(socket).lines().map(|line| serde_json::from_str(&line.unwrap()).unwrap())
    }
}

/// Port number `n`, whose neighbour is fd00:n::2.
fn port(n: u8, mut keys: Value) -> Value {
    keys["addresses"] = json!([format!("fd00:{n}::1/64")]);
    keys["neighbors"] = json!([{"address": format!("fd00:{n}::2"), "mac": "02:00:00:00:00:99"}]);
    keys
}

/// All that came in has left, but for the packets that had no hops left.
#[track_caller]
fn lost_nothing(counters: &Value) {
    assert_eq!(Vec::from_iter(counters["drops"].as_object().unwrap().keys()), ["hop-limit-exceeded"]);
    assert_eq!((&counters["mbufs_leaked"], &counters["mappings"]), (&json!(0), &json!(10)));
}

#[test]
fn ports_come_and_go_under_traffic_and_nothing_is_lost() {
    let home = busy("");
    let node = home.start();
    let route = |n: u8| json!([{"prefix": "5f00::/16", "via": format!("fd00:{n}::2")}]);
    for round in 0..40 {
        let ports = json!({"new": port(3, json!({"device": "net_null7,no-rx=1"})), "vlan": port(4, json!({"parent": "new", "vlan": 7}))});
        let said = home.apply(json!({"set": {"ports": ports, "routes": route(3 + round % 2)}}));
        assert_eq!(said, "applied\n  added port new\n  added port vlan\n  changed route 5f00::/16\n");
        home.grows(["/ports/new/tx", "/ports/vlan/tx"][usize::from(round % 2)]);
        home.apply(json!({"delete": {"ports": ["new", "vlan"], "routes": [{"prefix": "5f00::/16"}]}}));
    }
    home.grows("/ports/east/tx");
    lost_nothing(&node.stop());
}

#[test]
fn a_change_that_fails_late_is_undone() {
    let home = busy("");
    let _node = home.start();
    let ports = json!({"east": port(2, json!({"device": "net_null5,no-rx=1"})), "new": {"device": "net_null6,no-rx=1"}, "zz": {"device": "net_nonsense0"}});
    home.refuses(json!({"set": {"ports": ports}}), "port `zz` (net_nonsense0) did not come up");
    assert_eq!(home.count("/drops/link-down"), 0, "a working device was stopped for nothing");
    let replaced = json!({"east": port(2, json!({"device": "net_null5,no-rx=1"})), "west": port(1, json!({"device": "net_nonsense0"}))});
    home.refuses(json!({"set": {"ports": replaced}}), "port `west` (net_nonsense0) did not come up");
    home.refuses(json!({"set": {"ports": {"new": {"device": "net_null6", "mtu": 9000}}}}), "dpdk: {max_mtu: 9000}");
    assert_eq!(
        Vec::from_iter(home.show("ports").as_array().unwrap().iter().map(|row| &row["device"])),
        ["net_null0", "net_pcap0"]
    );
    home.grows("/ports/east/tx");
}

#[test]
fn a_reload_changes_devices_mtus_and_metrics_and_says_so() {
    let home = busy("dpdk: {max_mtu: 9000}");
    let _node = home.start();
    let listen = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    home.edit(r#""net_null0,no-rx=1""#, r#""net_null1,no-rx=1", mtu: 9000"#);
    home.edit("dpdk:", &format!("metrics: {{listen: '{listen}'}}\ndpdk:"));
    let changes = "\n  added section metrics\n  changed port east\n";
    assert_eq!(home.stdout("reload --dry-run --socket s"), format!("this would change:{changes}"));
    assert!(TcpStream::connect(listen).is_err());
    assert_eq!(home.stdout("reload --socket s"), format!("reloaded{changes}"));
    assert_eq!(home.show("ports")[0]["mtu"], 9000);
    home.grows("/ports/east/tx");

    // Metrics keep counting when the counters are cleared.
    home.stdout("port west down --socket s");
    home.stdout("clear counters --socket s");
    home.grows("/drops/port-shut");
    let (mut server, mut page) = (TcpStream::connect(listen).unwrap(), String::new());
    server.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").and_then(|()| server.read_to_string(&mut page)).unwrap();
    assert!(home.count("/ports/east/tx") == 0 && !page.contains("port_tx_packets_total{port=\"east\"} 0\n"), "{page}");
    home.stdout("clear mappings --socket s");
    assert_eq!(home.show("mappings"), json!([]));

    home.edit("metrics:", "#");
    home.stdout("reload --socket s");
    assert!(TcpStream::connect(listen).is_err());
}

#[test]
fn show_says_what_is_inactive_and_why_and_watch_says_when() {
    let home = busy("");
    let _node = home.start();
    let mut events = home.request(json!("watch"));
    assert_eq!(events.next().unwrap(), "waiting");
    let mut events = events.filter(|reply| reply != "waiting").map(|reply| reply["item"].clone());
    home.stdout("port east down --socket s");
    let words = |event: Value| ["event", "name", "state"].map(|key| event[key].as_str().unwrap().to_owned()).join(" ");
    let said: Vec<_> = events.by_ref().take(5).map(words).collect();
    assert_eq!(
        said,
        ["link east down", "policy core invalid", "sid 5f00:0:3:b6::/64 inactive", "port east changed", "apply  done"]
    );
    for (what, why) in [
        ("routes 5f00::1", "port `east` is shut"),
        ("policies", "5f00:0:4::1 cannot be reached"),
        ("sids", "no valid list"),
    ] {
        assert!(home.show(what)[0]["active"] == false && home.stdout(&format!("show {what} --socket s")).contains(why));
    }

    let backup = json!({"prefix": "5f00::/16", "via": "fd00:1::2", "distance": 5});
    let sid = json!({"sid": "5f00:0:3:b7::/64", "behavior": "End.B6.Encaps.Relay", "policy": "core", "relay": {"arg_bits": 12}});
    assert_eq!(home.request(json!({"apply": {"set": {"routes": [backup], "sids": [sid]}}})).last().unwrap(), "done");
    let row = &home.show("routes 5f00::1")[0];
    assert_eq!([&row["origin"], &row["distance"], &row["active"]], [&json!("apply"), &json!(5), &json!(true)]);
    let setting = &events.find(|event| event["state"] == "added").unwrap()["setting"];
    assert_eq!((&setting["relay"]["max_entries"], &setting["relay"]), (&json!(4095), &home.show("sids")[1]["relay"]));
    assert_eq!(home.show("vrfs")[0]["routes"], 5);
    home.fails("show routes --vrf red --socket s", "unknown VRF `red`");

    for flags in ["", " --json"] {
        fs::write(home.path("shown.yaml"), home.stdout(&format!("show config --socket s{flags}"))).unwrap();
        assert!(home.stdout("check shown.yaml").contains("routes: 3, policies: 1, SIDs: 2"));
    }
}

#[test]
fn a_client_that_dies_halfway_or_stops_reading_changes_nothing_and_stalls_no_one() {
    let home = busy("");
    let node = home.start();
    let routes = (0..20_000).map(|n| json!({"prefix": format!("10.{}.{}.0/24", n / 256, n % 256), "via": "fd00:2::2"}));
    let change = json!({"set": {"routes": Vec::from_iter(routes)}});
    let line = json!({"apply": change}).to_string();
    UnixStream::connect(home.path("s")).unwrap().write_all(&line.as_bytes()[..line.len() - 1]).unwrap();
    let mut slow = UnixStream::connect(home.path("s")).unwrap();
    slow.write_all(&line.as_bytes()[..line.len() / 2]).unwrap();
    assert!(home.apply(change).ends_with("in all, 20000 routes added, 0 changed and 0 deleted\n"));

    // Its first row is there long before the socket could hold them all.
    let mut rows = home.request(json!({"show": "routes"}));
    assert_eq!(rows.next().unwrap()["item"]["prefix"], "10.0.0.0/24");
    home.apply(json!({"set": {"routes": [{"prefix": "11.0.0.0/8", "via": "blackhole"}]}}));
    assert_eq!(rows.filter(|reply| reply["item"]["origin"] == "apply").count(), 20_000);
    assert_eq!(home.stdout("show routes --socket s").lines().count(), 1 + 20_005);
    lost_nothing(&node.stop());
}
