//! `capture`, `top`, the log, and the metrics that the package's monitoring reads.

use std::{
    io::{Read, Write},
    net::{TcpListener, TcpStream},
};

use crate::{control::*, *};

#[test]
fn a_capture_has_both_directions_and_the_reasons_of_drops() {
    let home = busy("");
    let _node = home.start();
    home.stdout("capture --out all --count 200 --socket s");
    let lines = home.stdout("decode all");
    let [received, sent] =
        ["(2001:db8:1::", "(5f00:0:3:b6:"].map(|start| lines.lines().filter(|it| it.starts_with(start)).count());
    assert!(lines.lines().count() == 200 && received > 0 && sent > 0, "{lines}");
    let replayed = home.json("replay node.yaml --in west=all --out out");
    assert_eq!(replayed["ports"]["west"]["rx"], received);

    let drops = home.piped("$0 capture --out - --drops --port west --count 3 --socket s | $0 decode -");
    assert_eq!(drops.matches(") dropped, hop-limit-exceeded").count(), 3);
    home.fails("capture --out none --port north --socket s", "unknown port");
    assert!(!home.path("none").exists());
}

#[test]
fn top_gives_rates_and_the_log_level_changes() {
    let home = busy("");
    let _node = home.start();
    let rates = home.json("top --count 1 --socket s");
    let rate = |pointer| rates.pointer(pointer).and_then(Value::as_f64).unwrap();
    assert!((9.0..13.0).contains(&(rate("/ports/west/rx/packets") / rate("/drops/hop-limit-exceeded"))), "{rates}");
    assert!(rate("/workers/0") > 0.0);
    assert_eq!([home.stdout("log-level debug --socket s"), home.stdout("log-level --socket s")], ["debug\n"; 2]);
    home.fails("log-level loud --socket s", "write off, error");
}

#[test]
fn every_metric_of_the_dashboard_and_the_alerts_is_served() {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let home = busy(&format!("metrics: {{listen: {port}}}"));
    home.edit("policies:", "policies:\n  lost: {segments: [3fff::1]}");
    let _node = home.start();
    home.edit("policy: core", "policy: none");
    home.fails("ping 3fff::1 --policy lost --socket s", "no valid list: there is no route to 3fff::1");
    home.exits(1, "reload --socket s");
    let (mut server, mut page) = (TcpStream::connect(("127.0.0.1", port)).unwrap(), String::new());
    server.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").and_then(|()| server.read_to_string(&mut page)).unwrap();
    for sample in
        ["invalid_policies 1", "last_reload_failed 1", r#"routes{origin="file"} 2"#, r#"neighbors{state="static"} 2"#]
    {
        assert!(page.contains(&format!("srv6_relay_{sample}\n")), "{sample}: {page}");
    }
    for file in [
        include_str!("../../packaging/monitoring/alerts.yaml"),
        include_str!("../../packaging/monitoring/dashboard.json"),
    ] {
        let words = file.split(|c: char| !c.is_alphanumeric() && c != '_');
        // This node has no `linux`.
        for name in words.filter(|word| word.starts_with("srv6_relay_") && !word.contains("linux")) {
            assert!(page.contains(&format!("# TYPE {name} ")), "{name}");
        }
    }
}
