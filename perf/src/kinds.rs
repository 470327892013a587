//! The kinds of traffic that a `Mix` is made of.

use serde_json::json;
use testkit::*;

use crate::{
    mix::{Dice, Kind, Maker, Mix, subnet},
    traffic::*,
};

/// What a PE or P router mostly does.
pub const EVERYDAY: [Kind; 7] = [transit, end, usid, b6, relay, encaps, dt4];

/// Adds something to the headers of a packet with an SRH.
type Shape = fn(&[u8]) -> Vec<u8>;
const PLAIN: Shape = <[u8]>::to_vec;

const END: &str = "5f00:0:3::1";
const VLANS: usize = 64;

/// A packet on its way to `sid`, and the same after it.
fn past(sid: &str, dice: &mut Dice, n: usize) -> [Vec<u8>; 2] {
    let (next, inner) = (dice.remote_sid(), customer(n, VIA4, SMALL));
    let at = |segment| with_label(&tunnel(&sender(n % FLOWS), &[sid, &next], segment, &inner), n as u32 + 1);
    [at(0), hop(&at(1))]
}

pub fn transit(_: &mut Mix) -> Maker {
    Box::new(|dice, n| {
        let packet = through(&[&dice.remote_sid()], n, SMALL);
        (packet.clone(), vec![hop(&packet)])
    })
}

pub fn end(mix: &mut Mix) -> Maker {
    shaped_end(mix, PLAIN)
}

pub fn shaped_end(mix: &mut Mix, shape: Shape) -> Maker {
    mix.case.sids.push(json!({"sid": END, "behavior": "End"}));
    mix.vpp(format!("sr localsid address {END} behavior end"));
    Box::new(move |dice, n| {
        let [before, after] = past(END, dice, n);
        (shape(&before), vec![shape(&after)])
    })
}

pub fn psp(mix: &mut Mix) -> Maker {
    mix.case.sids.push(json!({"sid": END, "behavior": "End", "flavors": ["psp"]}));
    Box::new(|dice, n| {
        let [before, after] = past(END, dice, n);
        (before, vec![hop(&wrapped(&source(&after), &destination(&after), payload(&after).1))])
    })
}

pub fn usid(mix: &mut Mix) -> Maker {
    mix.case.sids.push(json!({"sid": "5f00:0:8::/48", "behavior": "uN"}));
    mix.vpp("sr localsid prefix 5f00:0:8::/48 behavior un 16".into());
    Box::new(|dice, n| {
        let to = |address: String| with_label(&wrapped(&sender(n), &address, &customer(n, VIA4, SMALL)), n as u32 + 1);
        let node = dice.node();
        (to(format!("5f00:0:8:{node:x}:d::")), vec![hop(&to(format!("5f00:0:{node:x}:d::")))])
    })
}

pub fn replace_csid(mix: &mut Mix) -> Maker {
    mix.case.sids.push(json!({"sid": "5f00:0:9:1::/64", "behavior": "End", "flavors": ["replace-csid"]}));
    Box::new(|dice, n| {
        let node = dice.node();
        let packet = through(&[&format!("0:0:{node:x}:d:9:1:4:1"), FAR], n, SMALL);
        let to = |address: &str| patched(&packet, 24, &raw(address));
        (to("5f00:0:9:1::2"), vec![hop(&to(&format!("5f00:0:{node:x}:d::1")))])
    })
}

pub fn b6(mix: &mut Mix) -> Maker {
    let bindings = mix.bindings(1);
    let sids = bindings.iter().map(|it| json!({"sid": it.sid, "behavior": "End.B6.Encaps", "policy": it.policy()}));
    mix.case.sids.extend(sids);
    Box::new(move |dice, n| {
        let binding = dice.one_of(&bindings);
        let [before, after] = past(&binding.sid, dice, n);
        (before, binding.around(NODE, &after))
    })
}

pub fn relay(mix: &mut Mix) -> Maker {
    shaped_relay(mix, 1, PLAIN)
}

pub fn weighted(mix: &mut Mix) -> Maker {
    shaped_relay(mix, 2, PLAIN)
}

/// VPP has no relay, so it runs its plain binding SID.
pub fn shaped_relay(mix: &mut Mix, lists: usize, shape: Shape) -> Maker {
    let bindings = mix.bindings(lists);
    mix.case.sids.extend(bindings.iter().map(|binding| relay_sid(&binding.sid, &binding.policy())));
    Box::new(move |dice, n| {
        let binding = dice.one_of(&bindings);
        let [before, after] = past(&binding.sid, dice, n);
        (shape(&before), binding.around(&binding.sid, &shape(&after)))
    })
}

/// The relay in the middle of a uSID container, with no SRH.
pub fn relay_in_container(mix: &mut Mix) -> Maker {
    let bindings = mix.bindings(1);
    let [sid, back] = [0xe000, 0xf000].map(|first| move |n: usize| format!("5f00:0:3:{:x}:", first + n));
    mix.case.sids.extend(bindings.iter().enumerate().map(|(n, binding)| {
        let mut relay = relay_sid(&format!("{}:", sid(n)), &binding.policy());
        (relay["flavors"], relay["relay"]["return_prefix"]) = (json!(["next-csid"]), json!(format!("{}:/64", back(n))));
        relay
    }));
    Box::new(move |dice, n| {
        let (which, node, inner) = (dice.below(bindings.len()), dice.node(), customer(n, VIA4, SMALL));
        let to = |address: String| with_label(&wrapped(&sender(n % FLOWS), &address, &inner), n as u32 + 1);
        let after = hop(&to(format!("5f00:0:{node:x}:d::")));
        (to(format!("{}{node:x}:d::", sid(which))), bindings[which].around(&format!("{}:", back(which)), &after))
    })
}

pub fn encaps(mix: &mut Mix) -> Maker {
    let bindings = mix.bindings(1);
    for (n, binding) in bindings.iter().cycle().take(mix.dice.size.destinations).enumerate() {
        let prefix = format!("{}.0/24", subnet(10, n));
        mix.case.routes.push(json!({"prefix": prefix, "policy": binding.policy()}));
        mix.vpp(format!("sr steer l3 {prefix} via bsid {}", binding.sid));
    }
    Box::new(move |dice, n| {
        let prefix = dice.below(dice.size.destinations);
        let packet = customer(n, &format!("{}.7", subnet(10, prefix)), SMALL);
        (packet.clone(), bindings[prefix % bindings.len()].around(NODE, &hop(&packet)))
    })
}

pub fn dt4(mix: &mut Mix) -> Maker {
    (0..mix.dice.size.destinations).for_each(|n| mix.route(n, &format!("{}.0/24", subnet(11, n))));
    out_of_tunnels(mix)
}

/// End.DT4, to customers on sub-interfaces. VPP 26.06 crashes when a virtual port gets one.
pub fn vlan(mix: &mut Mix) -> Maker {
    mix.case.vpp = None;
    let address = |n: usize, host| format!("172.16.{}.{host}", n % VLANS);
    for n in 0..VLANS {
        mix.case.more["ports"][format!("vlan{n}")] = json!({
            "parent": "out", "vlan": 100 + n, "addresses": [address(n, "1/24")], "neighbors": [neighbor(&address(n, "2"))],
        });
    }
    let route = |n| json!({"prefix": format!("{}.0/24", subnet(11, n)), "via": address(n, "2")});
    mix.case.routes.extend((0..mix.dice.size.destinations).map(route));
    out_of_tunnels(mix)
}

fn out_of_tunnels(mix: &mut Mix) -> Maker {
    let sids = mix.sids();
    for sid in &sids {
        mix.case.sids.push(json!({"sid": sid, "behavior": "End.DT4", "vrf": "default"}));
        mix.vpp(format!("sr localsid address {sid} behavior end.dt4 0"));
    }
    Box::new(move |dice, n| {
        let inner = customer(n, &dice.host(11), SMALL);
        (tunnel(&sender(n), &[dice.one_of(&sids).as_str()], 0, &inner), vec![hop(&inner)])
    })
}

pub fn dx2(mix: &mut Mix) -> Maker {
    let back = mix.binding("5f00:0:3::b2".into(), 1);
    mix.case.more["ports"][LAN] = json!({"device": "net_null2,no-rx=1", "policy": back.policy()});
    let sids = mix.sids();
    for sid in &sids {
        mix.case.sids.push(json!({"sid": sid, "behavior": "End.DX2", "port": LAN}));
        mix.vpp(format!("sr localsid address {sid} behavior end.dx2 <{LAN}>"));
    }
    to_stations(sids)
}

/// End.DT2U, to stations that the bridge has learned.
pub fn bridge(mix: &mut Mix) -> Maker {
    let back = mix.binding("5f00:0:3::b2".into(), 1);
    mix.case.stations = mix.dice.size.destinations;
    mix.case.more["bridges"] = json!({"office": {"peers": [{"policy": back.policy(), "source": sender(0)}]}});
    let device = format!("net_pcap1,rx_pcap={}", mix.case.stations_file());
    mix.case.more["ports"][LAN] = json!({"device": device, "bridge": "office"});
    let sids = mix.sids();
    mix.case.sids.extend(sids.iter().map(|sid| json!({"sid": sid, "behavior": "End.DT2U", "bridge": "office"})));
    to_stations(sids)
}

fn to_stations(sids: Vec<String>) -> Maker {
    Box::new(move |dice, n| {
        let (inner, all) = (customer(n, VIA4, SMALL), dice.size.destinations);
        let addresses = [station(dice.below(all)), station(all + dice.below(all))].concat();
        let packet = pseudowire(&sender(0), &[dice.one_of(&sids).as_str()], &patched(&framed(&inner), 0, &addresses));
        (packet, vec![inner])
    })
}

/// H.Encaps.L2.
pub fn encaps_l2(mix: &mut Mix) -> Maker {
    let binding = mix.binding("5f00:0:3::b2".into(), 1);
    mix.case.more["ports"]["in"]["policy"] = json!(binding.policy());
    Box::new(move |dice, n| {
        let (packet, path) = (customer(n, &dice.host(10), SMALL), binding.lists[0].iter().map(String::as_str));
        (packet.clone(), vec![pseudowire(NODE, &Vec::from_iter(path), &framed(&packet))])
    })
}

fn pseudowire(source: &str, path: &[&str], frame: &[u8]) -> Vec<u8> {
    ip6(source, path[0], ROUTING, &[&srh(path, path.len() - 1, ETHERNET), frame].concat())
}

/// `packet` with 8 more bytes at offset `at`.
fn grown(packet: &[u8], at: usize, bytes: [u8; 8]) -> Vec<u8> {
    let len = (packet.len() - 40 + bytes.len()) as u16;
    patched(&[&packet[..at], &bytes, &packet[at..]].concat(), 4, &len.to_be_bytes())
}

pub fn with_hop_by_hop(packet: &[u8]) -> Vec<u8> {
    patched(&grown(packet, 40, [ROUTING, 0, 1, 4, 0, 0, 0, 0]), 6, &[HOP_BY_HOP])
}

pub fn with_tlv(packet: &[u8]) -> Vec<u8> {
    patched(&grown(packet, TUNNEL_HEADERS, [4, 6, 0, 0, 0, 0, 0, 0]), 41, &[packet[41] + 1])
}
