use super::*;

const BASE: &str = "\
node: {address: 2001:db8::3}
ports:
  west: {device: net_null0, addresses: [fd00:1::1/64]}
policies:
  core: {segments: [5f00:0:4::1]}
";

/// `more` is put after `BASE`, and so starts on line 6.
#[track_caller]
fn refused(more: &str, line: u32, advice: &str) {
    let error = ConfigFile::read(format!("{BASE}{more}").into(), Purpose::Devices).unwrap_err().to_string();
    assert!(error.starts_with(&format!("line {line}: ")) && error.contains(advice), "{error}");
}

#[test]
fn keys_and_values() {
    refused("icmp:\n  rate: 1\n  brust: 2", 8, "unknown key `brust`; did you mean `burst`?");
    refused("icmp:\n  rate: 1\n  rate: 2", 8, "duplicate key `rate`, first on line 7");
    refused("  core: {segments: [5f00::1]}", 6, "duplicate key `core`");
    refused("icmp: {rate: fast}", 6, "expected a whole number");
    refused("dpdk: {idle: nap}", 6, "write one of: sleep, spin");
    refused("dpdk: {cores: [1, 1]}", 6, "each once");
    refused("  other: {segments: []}", 6, "at least one SID");
    refused("  other: {segments: [5f00::1], hop_limit: 0}", 6, "1 to 255");
    refused("---\nicmp: {}", 6, "a second document");
    refused("sids:\n  - behavior: End", 7, "`sid` is missing");
}

#[test]
fn routes() {
    refused("routes:\n  - prefix: 5f00::/16\n    via: fd00:9::2", 8, "is on no port");
    refused("routes:\n  - {prefix: 5f00::1/16, via: fd00:1::2}", 7, "write 5f00::/16");
    refused("routes:\n  - {prefix: 5f00::/16, via: fe80::1}", 7, "add `port`");
    refused("routes:\n  - {prefix: 5f00::/16, via: fd00:1::1}", 7, "itself");
    refused("routes:\n  - {prefix: ::/0, via: fd00:1::2}\n  - {prefix: ::/0, via: fd00:1::3}", 8, "from line 7");
}

#[test]
fn sids() {
    let relay = "behavior: End.B6.Encaps.Relay, policy: core";
    refused("sids:\n  - {sid: 5f00::1, behavior: End.B6.Encaps, policy: cor}", 7, "did you mean `core`?");
    refused("sids:\n  - {sid: 5f00::1, behavior: End}\n  - {sid: 5F00:0::1, behavior: end}", 8, "clashes");
    refused("sids:\n  - {sid: 5f00::1, behavior: End, policy: core}", 7, "End takes no `policy`");
    refused("sids:\n  - {sid: 5f00:0:4::1, behavior: End.B6.Encaps, policy: core}", 5, "leads back into it");
    refused(&format!("sids:\n  - {{sid: 5f00::1, {relay}}}"), 7, "no room for an ARG");
    refused(&format!("sids:\n  - {{sid: 5f00::/120, {relay}, relay: {{arg_bits: 9}}}}"), 7, "write 1 to 8");
    refused(&format!("sids:\n  - {{sid: 5f00::/64, {relay}, relay: {{return_prefix: 5f00::/32}}}}"), 7, "covers");
    refused(&format!("sids:\n  - {{sid: 5f00::/64, {relay}, flavors: [psp]}}"), 7, "cannot take `psp`");
}

#[test]
fn the_provider_edge() {
    let from_sid = "  own: {segments: [5f00::1], source: sid}\n";
    refused(
        &format!("{from_sid}routes: [{{prefix: 10.0.0.0/8, vrf: red, policy: own}}]"),
        7,
        "End.DT46 SID for VRF `red`",
    );
    refused(&format!("{from_sid}sids: [{{sid: 5f00::b, behavior: End.B6.Encaps, policy: own}}]"), 7, "no End SID");
    refused("routes: [{prefix: 5f00::/16, policy: core}]", 5, "leads back into it");
    refused("routes: [{prefix: ::/0, vrf: red, via: fd00:1::2}]", 6, "is on no port");
    refused("routes: [{prefix: ::/0, vrf: red, via: fd00:1::2, port: west}]", 6, "another VRF");
    refused("sids: [{sid: 5f00::4, behavior: End.DX4, via: fd00:1::2}]", 6, "needs an IPv4 next hop");
    refused("sids: [{sid: 5f00::4, behavior: End.DT4}]", 6, "needs `vrf`");
}

#[test]
fn compressed_sids_and_layer_2() {
    let sid = |keys: &str| format!("sids: [{{{keys}}}]");
    refused(
        &sid("sid: 5f00::/48, behavior: End.B6.Encaps.Relay, policy: core, flavors: [next-csid]"),
        6,
        "returning notification",
    );
    refused(&sid("sid: 5f00::/48, behavior: End.DT6, vrf: a, flavors: [next-csid]"), 6, "last of its container");
    refused(&sid("sid: 5f00::/48, behavior: uN, flavors: [replace-csid]"), 6, "keep one");
    refused(&sid("sid: 5f00::/56, behavior: uN"), 6, "16 or 32 bits, not 24");
    refused(&sid("sid: 5f00::1, behavior: uN, block_bits: 112"), 6, "does not fit");
    refused("  c: {segments: [5f00:0:1::, 3fff::1], compress: replace-csid}", 6, "must be last");
    refused("  c: {lists: [{segments: [5f00::1], weight: 0}]}", 6, "`weight` from 1");
    refused(&sid("sid: 5f00::1, behavior: End.DX2V, vlans: {4095: west}"), 6, "1 to 4094");
    refused(
        "  c: {segments: [5f00::1], source: sid}\nbridges: {lan: {peers: [{policy: c}]}}\nsids: [{sid: 5f00::2, behavior: End.DT2M, bridge: lan}]",
        7,
        "add an End.DT2U",
    );
}

#[test]
fn encodings_and_bare_addresses_read_like_a_clean_file() {
    let read = |bytes: &[u8]| format!("{:?}", ConfigFile::parse(bytes).unwrap().config);
    let clean = format!(
        "{BASE}  b: {{segments: ['5f00:a::', '::ffff:1']}}\n  c:\n    source: '5f00:b::'\n    segments:\n      - '5f00:c::'\n"
    );
    let expected = read(clean.as_bytes());
    let utf16 =
        |order: fn(u16) -> [u8; 2], mark: &str| format!("{mark}{clean}").encode_utf16().flat_map(order).collect();
    for variant in [
        clean.replace('\'', "").into_bytes(),
        clean.replace('\'', "").replace('\n', "\r\n").into_bytes(),
        clean.replace("5f00", "5F00").replace("db8", "DB8").into_bytes(),
        format!("\u{feff}{clean}").into_bytes(),
        utf16(u16::to_le_bytes, "\u{feff}"),
        utf16(u16::to_be_bytes, "\u{feff}"),
        utf16(u16::to_le_bytes, ""),
    ] {
        assert_eq!(read(&variant), expected);
    }
}

#[test]
fn every_example_is_valid() {
    let mut pending = vec![path::Path::new(env!("CARGO_MANIFEST_DIR")).join("conf")];
    let mut files = 0;
    while let Some(path) = pending.pop() {
        if path.is_dir() {
            pending.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|it| it == "yaml") {
            let warnings = ConfigFile::load(&path, Purpose::Devices).unwrap().warnings;
            assert!(warnings.is_empty(), "{warnings:?}");
            files += 1;
        }
    }
    assert!(files >= 5);
}

#[test]
fn what_ansible_and_engineers_write_reads_like_a_clean_file() {
    let read = |text: &[u8]| {
        let file = ConfigFile::read(text.into(), Purpose::Devices).unwrap();
        (
            file.written.root().to_json(),
            format!("{:?}", file.routes),
            file.config.ports[0].mac,
            file.config.dpdk.hugepages,
        )
    };
    let (clean, routes, mac, _) = read(
        b"node: {address: fc00::1}
dpdk: {hugepages: 'off'}
ports:
  a: {device: eth0, mtu: 9000, outside: true, addresses: [10.0.0.1/24]}
  B: {device: eth1, mac: 0200.00ab.cdef, addresses: [10.1.0.1/24], mtu: 9000, outside: true}
policies: {p: {segments: [fc00::2], hop_limit: 9}}
bridges: {}
icmp: {tunnel: {}}
routes: [{prefix: 10.9.0.0/16, policy: p}]",
    );
    let loose = read(
        b"---
Node: {ADDRESS: fc00::1, address4: none, locators: []}  # Kunde M\xfcller
dpdk: {hugepages: off}
ports:
  a: &a {device: eth0, MTU: 9000, outside: yes, addresses: 10.0.0.1/24}
  B: {<<: [*a, {mac: 02:00:00:00:00:01}], device: eth1, MAC: 0200.00ab.cdef, addresses: 10.1.0.1/24}
policies: {p: {segments: fc00::2, compress: none, hop-limit: 9}}
bridges: []
icmp: {tunnel: on}
metrics: false
Routes: {Prefix: 10.9.0.0/16, policy: p, via: []}
---
",
    );
    assert_eq!(loose, (clean, routes, "02:00:00:ab:cd:ef".parse().ok(), Hugepages::Never));
    assert_eq!(mac, loose.2);
}

#[test]
fn all_errors_are_reported_and_none_that_only_follows_from_another() {
    let file = "node: {address: nowhere}
ports:
  a: {device: eth0, mut: 9000, enabled: maybe, addresses: [10.0.0.1/24]}
  b: {device: eth1, addresses: [10.1.0.1/33]}
  c: {device: eth2, mtu: 7}
  d: {}
policies: {p: {segments: [five]}, q: {segments: [fc00::2], hop_limit: 0}}
sids:
  - {sid: fc00::b, behavior: End.B6.Encaps, policy: p}
  - {sid: fc00::c, behavior: End.B6.Encaps, policy: r}
routes:
  - {prefix: 10.7.0.0/16, via: 10.1.0.2}
  - {prefix: 10.8.0.0/16, policy: p}
  - {prefix: 10.9.0.1/16, policy: q}
  - {prefix: 10.6.0.0/16, policy: s}";
    let all = ConfigFile::read(file.into(), Purpose::Devices).unwrap_err();
    let lines = Vec::from_iter([&all].into_iter().chain(&all.others).filter_map(|error| error.line));
    assert_eq!(lines, [1, 3, 3, 4, 5, 6, 7, 7, 10, 14, 15], "{all}");
}

#[test]
fn an_invisible_character_is_named() {
    refused("icmp: {rate\u{200b}: 1}", 6, "`rate<U+200B zero-width space>`");
    refused("icmp:\n  rate: 1\n\u{a0} burst: 1\n  answer: no", 8, "U+00A0 no-break space");
}

#[test]
fn blanks_and_what_nothing_can_reach_are_warned_of() {
    let warned = |more: &str, wanted: &[&str]| {
        let file = ConfigFile::parse(format!("{BASE}{more}").as_bytes()).unwrap();
        let all = Vec::from_iter(file.warnings.iter().map(ToString::to_string));
        assert!(all.len() == wanted.len() && all.iter().zip(wanted).all(|(it, wanted)| it.contains(wanted)), "{all:?}");
    };
    warned("", &["line 5: no route, SID, port or bridge of the file uses policy `core`"]);
    let route = |more| format!("routes: [{{prefix: 10.0.0.0/8, policy: core{more}}}]\n");
    warned(&route(""), &[]);
    warned(&route(", vrf: "), &["line 6: `vrf` is blank"]);
    warned(&route(", vrf: bleu"), &["line 6: VRF `bleu` has routes, but no port or SID"]);
    warned(
        &(route("") + "sids: [{sid: 5f00::4, behavior: End.DT4, vrf: rde}]"),
        &["line 7: VRF `rde` has no port or route"],
    );
    warned(&(route("") + "bridges: {lan: {}}\nmetrics:"), &["bridge `lan` has no port", "line 8: `metrics` is blank"]);
}

#[test]
fn a_return_prefix_outside_its_sid_is_a_prefix_of_its_own() {
    let relay = |more| {
        format!(
            "sids:\n  - {{sid: 5f00:0:9::/48, behavior: uN}}\n  - {{sid: 5f00:0:1::/48, behavior: End.B6.Encaps.Relay, policy: core, relay: {{{more}}}}}"
        )
    };
    refused(&relay("return_prefix: 5f00:0:9::/48"), 8, "clashes with the SID on line 7");
    refused(&relay("return_prefix: 5f00:0:9::/120, arg_bits: 9"), 8, "write 1 to 8");
    refused("  c: {segments: [5f00:0:3:b6::/64]}", 6, "only with `compress: next-csid`");
}
