use super::*;

const FILE: &str = "\
node: {address: 2001:db8::3}
ports:
  west: {device: net_null0, addresses: [fd00:1::1/64]}
policies:
  core: {segments: [5f00:0:4::1]}
routes:
  - {prefix: 5f00::/16, via: fd00:1::2}
  - {prefix: 10.0.0.0/8, vrf: red, policy: core}
";

fn start(text: &str) -> Running {
    Running::start(ConfigFile::parse(text.as_bytes()).unwrap()).0
}

impl Running {
    /// What it has changed.
    #[track_caller]
    fn take(&mut self, plan: Result<Plan, ConfigError>) -> String {
        let plan = plan.unwrap();
        let said = plan.summary.changes.iter().map(|it| format!("{:?} {} {}", it.change, it.kind, it.name));
        let said = Vec::from_iter(said).join(", ");
        self.commit(plan);
        said
    }

    #[track_caller]
    fn applies(&mut self, change: &str) -> String {
        self.take(self.apply(&Request::parse(change.as_bytes()).unwrap()))
    }

    #[track_caller]
    fn reloads(&mut self, text: &str) -> String {
        self.take(self.reload(ConfigFile::parse(text.as_bytes()).unwrap()))
    }

    #[track_caller]
    fn refuses(&self, change: &str, why: &str) {
        let error = Request::parse(change.as_bytes()).and_then(|request| self.apply(&request)).err().unwrap();
        assert!(error.to_string().contains(why), "{error}");
    }
}

#[test]
fn what_is_applied_hides_the_files_outlasts_a_reload_and_gives_it_back() {
    let mut node = start(FILE);
    let set = "set: {routes: [{prefix: 5f00::/16, via: fd00:1::3}], policies: {core: {segments: [5f00::9]}}}";
    assert_eq!(node.applies(set), "Changed policy core, Changed route 5f00::/16");
    assert_eq!([node.applies(set), node.reloads(FILE), node.reloads(&FILE.replace("::2}", "::4}"))], ["", "", ""]);
    assert_eq!(
        node.applies("delete: {policies: [core, absent], routes: [{prefix: 5f00::/16}]}"),
        "Changed policy core, Changed route 5f00::/16"
    );
    assert_eq!(node.written().1.next().unwrap()["via"], "fd00:1::4");
    assert_eq!(node.applies("delete: {routes: [{prefix: 5f00::/16, distance: 9}], sids: [5f00::1], vrfs: [blue]}"), "");
}

#[test]
fn an_edit_of_the_file_that_stays_hidden_is_warned_of() {
    let mut node = start(FILE);
    node.applies("set: {routes: [{prefix: 5f00::/16, via: fd00:1::3}], policies: {core: {segments: [5f00::9]}}}");
    let hidden = |via: &str, segment: &str| {
        let text = FILE.replace("fd00:1::2", via).replace("5f00:0:4::1", segment);
        let warnings = node.reload(ConfigFile::parse(text.as_bytes()).unwrap()).unwrap().summary.warnings;
        Vec::from_iter(warnings.iter().filter_map(|it| Some(it.split_once(" is hidden")?.0.to_owned())))
    };
    assert_eq!(hidden("fd00:1::4", "5f00::8"), ["the file's policy `core`", "the file's route to 5f00::/16"]);
    // One that is as it was, and one that has what was applied.
    assert_eq!([hidden("fd00:1::2", "5f00:0:4::1").len(), hidden("fd00:1::3", "5f00::9").len()], [0, 0]);
}

#[test]
fn a_change_that_misses_its_sid_or_its_vrf_is_warned_of() {
    let mut node = start(FILE);
    node.applies("set: {sids: [{sid: '5f00:0:3:b6::/64', behavior: End.B6.Encaps.Relay, policy: core}]}");
    let warnings = |change: &str| node.apply(&Request::parse(change).unwrap()).unwrap().summary.warnings.join("; ");
    assert!(warnings("delete: {sids: ['5f00:0:3:b6::']}").ends_with("did you mean 5f00:0:3:b6::/64?"));
    assert_eq!(warnings("delete: {sids: ['5f00:0:3:b6::/64', 5f00::1]}"), "");
    assert!(warnings("set: {routes: [{prefix: ::/0, vrf: rde, via: blackhole}]}").starts_with("VRF `rde` has routes"));
    assert_eq!(warnings("set: {routes: [{prefix: ::/0, vrf: red, via: blackhole}]}"), "");
}

#[test]
fn what_is_wrong_is_refused_with_the_reason() {
    let mut node = start(FILE);
    node.applies(
        "set: {vrfs: {blue: {}}, policies: {p: {segments: [5f00::1]}}, routes: [{prefix: ::/0, vrf: blue, policy: p}]}",
    );
    node.applies("set: {sids: [{sid: 5f00:9::d, behavior: End.X, via: fd00:1::2}]}");
    for (change, why) in [
        ("", "is empty"),
        ("sett: {}", "did you mean `set`?"),
        ("set: {dpdk: {}}", "unknown key `dpdk`"),
        ("set:\n  routes:\n    - {prefix: ::/0, via: fd00:9::2}", "line 3: next hop fd00:9::2 is on no port"),
        ("set:\n  ports:\n    east: {device: net_null1, mtu: 5}", "line 3: write an MTU"),
        ("set: {ports: {east: {}}}", "has no `device`"),
        (
            "set: {ports: {west: {device: net_null0}}}",
            "sid `5f00:9::d`, which was applied before, would be left wrong: next hop",
        ),
        ("set: {routes: [{prefix: 5f00::/32, policy: p}]}", "leads back into it"),
        ("set: {routes: [{prefix: ::/0, via: [blackhole, fd00:1::2]}]}", "stands alone"),
        ("set: {routes: [{prefix: ::/0, via: blackhole}, {prefix: ::/0, via: unreachable}]}", "already has a route"),
        ("delete: {policies: [core]}", "policy `core` is the file's"),
        ("delete: {routes: [{prefix: 10.0.0.0/8, vrf: red}]}", "10.0.0.0/8 in VRF red is the file's"),
        ("delete: {policies: [p]}", "::/0 in VRF blue"),
        ("delete: {vrfs: [blue]}", "still in use"),
    ] {
        node.refuses(change, why);
    }
    let reload = |text: &str| node.reload(ConfigFile::parse(text.as_bytes()).unwrap()).err().unwrap().to_string();
    assert!(reload(&FILE.replace("fd00:1", "fd00:2")).contains("applied before"));
    assert!(reload(&format!("{FILE}dpdk: {{idle: spin}}")).contains("needs a restart"));
}

#[test]
fn no_change_leaves_what_a_file_would_be_refused_for() {
    let mut node = start(FILE);
    node.applies("set: {routes: [{prefix: 5f00:0:8::/48, policy: core}, {prefix: fd00:5::/64, via: blackhole}]}");
    node.applies("set: {routes: [{prefix: 5f00:0:4::/48, policy: core}, {prefix: 5f00:0:4::/64, via: fd00:1::2}]}");
    node.refuses("delete: {routes: [{prefix: 5f00:0:4::/64}]}", "leads back into it");
    node.refuses(
        "set: {ports: {v: {parent: west, vlan: 5, addresses: [fd00:5::1/64]}}}",
        "would be a subnet of port `v`",
    );
    let looped = ConfigFile::parse(FILE.replace("5f00:0:4::1", "5f00:0:8::1").as_bytes()).unwrap();
    assert!(node.reload(looped).is_err_and(|error| error.to_string().contains("leads back into it")));
}

#[test]
fn a_change_of_routes_alone_keeps_the_configuration_and_others_keep_its_indices() {
    let mut node = start(FILE);
    let before = node.config().clone();
    node.applies("set: {routes: [{prefix: 10.1.0.0/16, vrf: red, via: fe80::1%west, via_vrf: default}]}");
    assert!(Arc::ptr_eq(&before, node.config()));
    node.applies("set: {ports: {east: {device: net_null1}}, routes: [{prefix: ::/0, vrf: aa, via: blackhole}]}");
    assert_eq!([node.config().ports.find("west"), node.config().tables.find("red")], [Some(0), Some(1)]);
    node.applies("delete: {routes: [{prefix: ::/0, vrf: aa}]}");
    assert_eq!(node.config().tables.find("aa"), None);
}

#[test]
fn a_way_out_of_a_vrf_into_the_core_is_warned_of_and_json_may_escape_any_character() {
    let change = r#"{"set": {"routes": [{"prefix": "::/0", "vrf": "red", "via": "fd00:1::2", "via_vrf": "default"}],
        "vrfs": {"red": {"description": "\ud83d\ude00"}}}}"#;
    let plan = start(FILE).apply(&Request::parse(change.as_bytes()).unwrap()).unwrap();
    assert!(plan.summary.warnings[0].contains("reach the SIDs"));
    assert_eq!(plan.config().tables[1].description.as_deref(), Some("\u{1f600}"));
}

#[test]
fn a_switch_outlasts_a_reload_and_hides_nothing_else_of_its_port() {
    let mut node = start(FILE);
    assert_eq!(node.take(node.switch("west", false)), "Changed port west");
    node.reloads(&FILE.replace("net_null0", "net_null0, mtu: 1400"));
    assert_eq!(node.config().ports.named("west").map(|port| (port.enabled, port.mtu)), Some((false, 1400)));
    node.take(node.switch("west", true));
    node.reloads(&FILE.replace("net_null0", "net_null0, enabled: false"));
    assert!(!node.config().is_open(0));
    node.take(node.switch("west", false));
    node.reloads(FILE);
    assert!(!node.config().is_open(0));
}

#[test]
fn what_it_writes_out_reads_back_as_the_same() {
    let mut node = start(FILE);
    node.applies(
        r#"set:
  vrfs: {"007": {description: 'a "b", ::1 # c'}}
  ports: {"no": {parent: west, vlan: 7, vrf: "007"}}
  sids: [{sid: 5f00:9::, behavior: End}]
  routes: [{prefix: ::/0, via: [fe80::1%west, fd00:1::2], distance: 9}]"#,
    );
    let text = |node: &Running| {
        let (mut file, routes) = node.written();
        file["routes"] = routes.collect();
        crate::config::emit::sections(&file)
    };
    assert_eq!(text(&start(&text(&node))), text(&node));
    assert!(text(&node).contains(r##"{description: "a \"b\", ::1 # c"}"##) && text(&node).contains("distance: 9"));
}
