//! What may change in the node of `node.yaml` between two packets.

use std::sync::LazyLock;

use srv6_relay::fuzzing::{self, Router};

pub const FILE: &str = include_str!("node.yaml");

/// Each has a few values, of which the first is the file's.
enum Setting {
    Link(&'static str),
    Neighbor(&'static str, &'static str),
    Applied(Vec<fuzzing::Change>),
    File,
}

/// The first two settings, which the checks must know of. A customer on VLAN 40 is absent, or one of these.
const GUESTS: [Option<&str>; 5] = [None, Some("red-guest"), Some("blue-guest"), Some("green"), Some("lan-guest")];
const EAST_MTUS: [usize; 2] = [1300, 1280];
const COSTLY: usize = 6;

static SETTINGS: LazyLock<Vec<Setting>> = LazyLock::new(|| {
    let applied = |values: &[&str]| Setting::Applied(values.iter().map(|text| fuzzing::Change::new(text)).collect());
    // A whole VRF comes and goes, and its places in the tables are used again.
    let green_route = "{vrf: green, prefix: fd20::/64";
    let no_green = format!("policies: [green], sids: [5f00:0:3:dddd::46], routes: [{green_route}}}]");
    let guest = |keys: &str| format!("ports: {{guest: {{parent: trunk, vlan: 40, {keys}}}}}");
    let guest_in = |vrf: &str| guest(&format!("vrf: {vrf}, addresses: [fd11::1/64]"));
    let instead_of_green = |guest: String| format!("{{set: {{{guest}}}, delete: {{{no_green}}}}}");
    let route = |key: &str, ways: &[&str]| {
        let set = ways.iter().map(|way| format!("set: {{routes: [{{{key}, {way}}}]}}"));
        let all = [format!("delete: {{routes: [{{{key}}}]}}")].into_iter().chain(set);
        Setting::Applied(all.map(|text| fuzzing::Change::new(&text)).collect())
    };
    vec![
        applied(&[
            &format!("delete: {{ports: [guest], {no_green}}}"),
            &instead_of_green(guest_in("red")),
            &instead_of_green(guest_in("blue")),
            &format!(
                "set: {{{}, routes: [{green_route}, policy: green}}], policies: {{green: {{segments: ['5f00:0:6:dddd::']}}}},
                 sids: [{{sid: 5f00:0:3:dddd::46, behavior: End.DT46, vrf: green}}]}}",
                guest_in("green")
            ),
            &instead_of_green(guest("bridge: lan")),
        ]),
        applied(&["delete: {ports: [east]}", "set: {ports: {east: {mtu: 1280, addresses: [fd00:2::1/64]}}}"]),
        applied(&[
            "delete: {policies: [core]}",
            "set: {policies: {core: {lists: [{segments: [5f00:0:4::1]}, {segments: [2001:db8::4, 5f00:0:6::d]}]}}}",
        ]),
        applied(&[
            "delete: {sids: ['5f00:0:3:b6::/64']}",
            "set: {sids: [{sid: '5f00:0:3:b6::/64', behavior: End.B6.Encaps.Relay, policy: spread}]}",
            "set: {sids: [{sid: '5f00:0:3:b6::/64', behavior: End}]}",
        ]),
        applied(&["delete: {ports: [shop]}", "set: {ports: {shop: {bridge: lan, enabled: false}}}"]),
        Setting::File,
        route("prefix: 5f00:0:4::/48", &["via: blackhole", "via: fd00:1::2", "via: [fd00:1::2, fd00:2::2]"]),
        route("prefix: 5f00:0:6::/48", &["via: unreachable", "via: fd00:1::2"]),
        route("prefix: 5f00::/16, distance: 9", &["via: fd00:1::2"]),
        route("prefix: '::/0'", &["via: fd00:1::2", "via: unreachable", "via: blackhole"]),
        route("prefix: fd20::/64, distance: 9", &["via: fd00:1::2", "policy: replace"]),
        route("vrf: red, prefix: fd20::2/128", &["via: fd10::2", "policy: red", "via: blackhole"]),
        route("vrf: blue, prefix: 203.0.113.0/25, distance: 9", &["via: 198.51.100.2", "via: unreachable"]),
        Setting::Link("west"),
        Setting::Link("east"),
        Setting::Link("red"),
        Setting::Link("trunk"),
        Setting::Link("shop"),
        Setting::Neighbor("west", "fd00:1::2"),
        Setting::Neighbor("east", "fd00:2::2"),
        Setting::Neighbor("red", "fd10::2"),
        Setting::Neighbor("blue", "198.51.100.2"),
    ]
});

/// A setting and its new value.
#[derive(Clone, Copy)]
pub struct Change(usize, usize);

impl Change {
    /// Any two bytes name one. Those that check the whole configuration again are rarer.
    pub fn new(setting: u8, value: u8) -> Self {
        let (setting, value) = (usize::from(setting), usize::from(value));
        let setting = if setting >= 192 { setting % COSTLY } else { COSTLY + setting % (SETTINGS.len() - COSTLY) };
        let values = if let Setting::Applied(values) = &SETTINGS[setting] { values.len() } else { 2 };
        Self(setting, value % values)
    }

    pub fn make(self, node: &Router) {
        let Self(setting, value) = self;
        match &SETTINGS[setting] {
            Setting::Link(device) => node.set_link(device, value == 0),
            Setting::Neighbor(port, address) => node.set_neighbor(port, address, value == 0),
            Setting::Applied(values) => node.apply(&values[value]),
            Setting::File if value == 0 => node.reload(FILE),
            // The bridge's peers change places, and a SID goes.
            Setting::File => node.reload(
                &FILE
                    .replace("{policy: peer}, {policy: wire, flood_policy: next}", "{policy: wire}, {policy: peer}")
                    .replace("  - {sid: 5f00:0:3::1, behavior: End}\n", ""),
            ),
        }
    }
}

/// The value of each setting.
pub struct State(Vec<usize>);

impl State {
    pub fn new() -> Self {
        Self(vec![0; SETTINGS.len()])
    }

    /// Says whether that is a change at all.
    pub fn note(&mut self, Change(setting, value): Change) -> bool {
        std::mem::replace(&mut self.0[setting], value) != value
    }

    /// What leads back to the file.
    pub fn undoing(&self) -> Vec<Change> {
        (0..self.0.len()).filter(|setting| self.0[*setting] != 0).map(|setting| Change(setting, 0)).collect()
    }

    pub fn guest(&self) -> Option<&'static str> {
        GUESTS[self.0[0]]
    }

    pub fn east_mtu(&self) -> usize {
        EAST_MTUS[self.0[1]]
    }
}
