//! A running node, through its control socket and its metrics.

use std::{
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    os::unix::fs::PermissionsExt,
    process::{Child, Stdio},
    thread,
    time::{Duration, Instant},
};

use crate::*;

/// Killed when dropped.
pub struct Running(pub Child);

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

#[track_caller]
pub fn eventually(mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(60), "it never happened");
        thread::sleep(Duration::from_millis(20));
    }
}

impl Home {
    pub fn start(&self) -> Running {
        let mut command = self.command("run node.yaml --json --for 3600 --socket s");
        let node = Running(command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
        eventually(|| self.command("show ports --socket s").output().unwrap().status.success());
        node
    }

    pub fn show(&self, what: &str) -> Value {
        self.json(&format!("show {what} --socket s"))
    }
}

impl Running {
    pub fn signal(&self, name: &str) {
        assert!(Command::new("sh").args(["-c", &format!("kill -{name} {}", self.0.id())]).status().unwrap().success());
    }

    /// Its last counters.
    pub fn stop(mut self) -> Value {
        self.signal("TERM");
        let counters = serde_json::from_reader(self.0.stdout.take().unwrap()).unwrap();
        assert!(self.0.wait().unwrap().success());
        counters
    }
}

/// Ten sources send for ever, and one packet in eleven has no hops left.
pub fn busy(more: &str) -> Home {
    let home = home(r#"device: "net_pcap0,rx_pcap=in.pcap,infinite_rx=1""#, r#"device: "net_null0,no-rx=1""#, more);
    write_pcap(home.path("in.pcap"), 0, (0..10).map(|n| data(n, 64)).chain([patched(&data(0, 64), 21, &[1])]));
    home
}

#[test]
fn a_reload_keeps_mappings_and_packets_and_a_bad_one_says_why() {
    let home = busy("");
    let node = home.start();
    assert_eq!(home.path("s").metadata().unwrap().permissions().mode() & 0o777, 0o660);
    let addresses = || {
        home.show("mappings").as_array().unwrap().iter().map(|row| row["return_address"].clone()).collect::<Vec<_>>()
    };
    eventually(|| addresses().len() == 10);
    let before = addresses();

    home.edit("5f00:0:5::1", "5f00:0:5::2");
    node.signal("HUP");
    eventually(|| home.stdout("show policies --socket s").contains("5f00:0:5::2"));
    (0..20).for_each(|_| assert_eq!(home.stdout("reload --socket s"), "reloaded\n"));
    for (from, to, why) in [
        ("policy: core", "policy: none", "node.yaml:8: unknown policy"),
        ("\nports:", "\ndpdk: {idle: spin}\nports:", "`dpdk` needs a restart"),
    ] {
        home.edit(from, to);
        home.fails("reload --socket s", why);
        home.edit(to, from);
    }
    assert_eq!(addresses(), before);

    let counters = node.stop();
    let count = |pointer: &str| counters.pointer(pointer).unwrap().as_u64().unwrap();
    assert_eq!(count("/ports/west/rx"), count("/ports/east/tx") + count("/drops/hop-limit-exceeded"));
    assert!(!home.path("s").exists());
    home.fails("show counters --socket s", "no node answers");
}

#[test]
fn show_trace_and_ping() {
    let home = busy("");
    let _node = home.start();
    for (what, text) in
        [("ports", "net_null0"), ("sids", "End.B6.Encaps.Relay"), ("routes", "5f00::/16"), ("neighbors", "static")]
    {
        assert!(home.stdout(&format!("show {what} --socket s")).contains(text));
    }
    assert!(home.stdout("trace --count 1 --drops --socket s").contains("dropped, hop-limit-exceeded"));
    let traced = home.stdout("trace --count 3 --address 2001:db8:1::7 --socket s");
    assert_eq!([traced.matches("west: (2001:db8:1::7,").count(), traced.matches("sent on east").count()], [3, 3]);
    assert_eq!(home.stdout("trace --port east --for 0.3 --socket s"), "");
    assert!(home.stdout("ping 5f00:0:3:b6:: -c 1 --socket s").contains("reply from 5f00:0:3:b6::"));
    home.fails("ping 5f00:0:6::d --policy core -c 1 --socket s", "did not reply");
    home.fails("ping 3fff::1 --socket s", "no route");

    let replayed = home.json("replay node.yaml --in west=in.pcap --out out --trace 5 --drops");
    assert_eq!(
        (replayed["trace"].as_array().unwrap().len(), &replayed["trace"][0]["drop"]),
        (1, &"hop-limit-exceeded".into())
    );
}

#[test]
fn metrics_are_served_with_names_as_text() {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let home = busy(&format!("metrics: {{listen: {port}}}"));
    home.edit("  east:", r#"  'e"} \':"#);
    let _node = home.start();
    let get = |path: &str| {
        let (mut server, mut page) = (TcpStream::connect(("127.0.0.1", port)).unwrap(), String::new());
        server
            .write_all(format!("GET {path} HTTP/1.1\r\n\r\n").as_bytes())
            .and_then(|()| server.read_to_string(&mut page))
            .unwrap();
        page
    };
    eventually(|| get("/metrics").contains("srv6_relay_mappings{sid=\"5f00:0:3:b6::/64\"} 10\n"));
    assert!(get("/metrics").contains(r#"srv6_relay_port_up{port="e\"} \\"} 1"#));
    let dpdk = Command::new("pkg-config").args(["--modversion", "libdpdk"]).output().unwrap().stdout;
    let dpdk = str::from_utf8(&dpdk).unwrap().trim();
    assert!(get("/metrics").contains(&format!(",dpdk=\"{dpdk}\"}} 1\n")));
    assert!(home.stdout("--version").ends_with(&format!(", DPDK {dpdk})\n")));
    assert!(get("/").starts_with("HTTP/1.1 404"));
}
