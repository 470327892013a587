//! Sub-interfaces, pseudowires and bridges.

use serde_json::json;

use crate::*;

const UNICAST: &str = "5f00:0:3::a";
const FLOOD: &str = "5f00:0:3:b::";
const ALL: u8 = 0xff;

pub fn frame(from: u8, to: u8) -> Vec<u8> {
    let mac = |n| if n == ALL { [ALL; 6] } else { [2, 0, 0, 0, 1, n] };
    [&mac(to)[..], &mac(from), &[0x88, 0xb5], &filler(46)].concat()
}

fn tagged(frame: &[u8], vlan: u8) -> Vec<u8> {
    [&frame[..12], &[0x81, 0, 0, vlan], &frame[12..]].concat()
}

pub fn carried(from: &str, to: &str, frame: &[u8]) -> Vec<u8> {
    framed(&ip6(from, to, ETHERNET, frame))
}

fn bridge() -> Node {
    let policy = |sid| json!({"segments": [sid], "reduced": true, "source": "sid"});
    router(json!({
        "ports": {"a": {"bridge": "lan"}, "b": {"bridge": "lan", "ethernet_segment": 7}},
        "policies": {"p": policy("5f00:0:6::a"), "pm": policy("5f00:0:6::b"), "q": policy("5f00:0:7::a")},
        "bridges": {"lan": {"max_macs": 3, "ageing": 10, "peers": [{"policy": "p", "flood_policy": "pm"}, {"policy": "q"}]}},
        "sids": [{"sid": format!("{FLOOD}/112"), "behavior": "End.DT2M", "bridge": "lan"}, {"sid": UNICAST, "behavior": "End.DT2U", "bridge": "lan"}],
    }))
}

impl Node {
    /// The ports that `frame` comes out of, and the SIDs that it is tunnelled to.
    fn reaches(&mut self, port: &str, frame: Vec<u8>) -> Vec<String> {
        let place = |(port, frame): (String, Vec<u8>)| match port.as_str() {
            "east" => Some(destination(&frame[14..]))
                .filter(|_| source(&frame[14..]) == UNICAST)
                .expect("the End.DT2U SID is the source"),
            _ => port,
        };
        self.0.receive(0, port, &[frame]).unwrap().into_iter().map(place).collect()
    }
}

#[test]
fn a_bridge_floods_learns_and_keeps_the_split_horizon() {
    let mut node = bridge();
    assert_eq!(node.reaches("a", frame(1, 2)), ["b", "5f00:0:6::b", "5f00:0:7::a"]);
    assert_eq!(node.reaches("east", carried("5f00:0:6::a", UNICAST, &frame(2, 1))), ["a"]);
    assert_eq!(node.reaches("a", frame(1, 2)), ["5f00:0:6::a"]);
    assert_eq!(node.reaches("east", carried("5f00:0:7::a", UNICAST, &frame(3, 9))), ["a", "b"]);
    assert_eq!(node.reaches("east", carried("5f00:0:7::a", "5f00:0:3:b::7", &frame(3, ALL))), ["a"]);
    assert_eq!(node.reaches("east", carried("5f00:0:7::a", UNICAST, &frame(3, 2))), [""; 0]);
    // A station that moves is followed.
    assert_eq!([node.reaches("b", frame(2, 1)), node.reaches("a", frame(1, 2))], [["a"], ["b"]]);
}

#[test]
fn a_runt_is_padded_before_it_can_hang_a_queue() {
    let sids = json!([{"sid": UNICAST, "behavior": "End.DX2", "port": "a"}]);
    let mut wire =
        router(json!({"ports": {"a": {"policy": "p"}}, "policies": {"p": {"segments": [FAR]}}, "sids": sids}));
    for (len, padding) in [(14, 46), (17, 43), (18, 0)] {
        let runt = &frame(1, 2)[..len];
        let wanted = ("a".to_owned(), [runt, &vec![0; padding]].concat());
        for node in [&mut wire, &mut bridge()] {
            assert_eq!(node.0.receive(0, "east", &[carried(FAR, UNICAST, runt)]).unwrap()[0], wanted);
        }
    }
}

#[test]
fn a_full_mac_table_floods_counts_and_recovers() {
    let mut node = bridge();
    (1..=4).for_each(|station| drop(node.reaches("b", frame(station, ALL))));
    assert_eq!((node.counter("events", "mac-table-full"), node.reaches("a", frame(1, 4)).len()), (1, 3));
    node.wait(11);
    node.reaches("b", frame(4, ALL));
    assert_eq!(node.reaches("a", frame(5, 4)), ["b"]);
}

#[test]
fn sub_interfaces_route_and_carry_frames() {
    let mut node = router(json!({
        "ports": {
            "routed": {"parent": "west", "vlan": 5, "vrf": "v", "addresses": ["10.0.0.1/8"]},
            "circuit": {"parent": "west", "vlan": 6, "policy": "wire"},
            "trunk": {},
        },
        "policies": {"wire": {"segments": [FAR], "reduced": true, "source": "sid"}},
        "sids": [{"sid": UNICAST, "behavior": "End.DX2V", "vlans": {"8": "circuit", "9": "trunk"}}],
    }));
    let mut send = |port, frame: Vec<u8>| node.0.receive(0, port, &[frame]).unwrap();

    let (port, reply) = send("west", tagged(&framed(&icmp4("10.0.0.2", "10.0.0.1", 8, 0, 1, b"hi")), 5)).remove(0);
    assert_eq!(
        (port.as_str(), &reply[12..18], destination(&reply[18..])),
        ("west", &[0x81, 0, 0, 5, 8, 0][..], "10.0.0.2".into())
    );
    let (_, sent) = send("west", tagged(&frame(1, 2), 6)).remove(0);
    assert_eq!(comparable(&sent[14..]), ip6(UNICAST, FAR, ETHERNET, &tagged(&frame(1, 2), 6)));
    assert_eq!(
        send("east", carried(FAR, UNICAST, &tagged(&frame(2, 1), 8))),
        [("west".into(), tagged(&frame(2, 1), 6))]
    );
    assert_eq!(
        send("east", carried(FAR, UNICAST, &tagged(&frame(2, 1), 9))),
        [("trunk".into(), tagged(&frame(2, 1), 9))]
    );
    assert_eq!([send("east", carried(FAR, UNICAST, &frame(2, 1))), send("west", tagged(&frame(1, 2), 7))], [[], []]);
    assert_eq!(node.counters()["drops"], json!({"unknown-vlan": 2}));
}

#[test]
fn pes_with_default_settings_learn_each_others_stations() {
    let pe = |me: u8, others: [u8; 2]| {
        let policies = serde_json::Map::from_iter(
            others.map(|n| (n.to_string(), json!({"segments": [format!("5f00:0:{n}::a")]}))),
        );
        router(json!({
            "node": {"address": format!("2001:db8::{me}")}, "ports": {"a": {"bridge": "lan"}}, "policies": policies,
            "bridges": {"lan": {"peers": others.map(|n| json!({"policy": n}))}},
            "sids": [{"sid": format!("5f00:0:{me}::a"), "behavior": "End.DT2U", "bridge": "lan"}],
        }))
    };
    let (mut near, (_, heard)) = (pe(3, [6, 7]), pe(7, [3, 6]).0.receive(0, "a", &[frame(7, 1)]).unwrap().remove(0));
    assert_eq!([near.reaches("east", heard), near.reaches("a", frame(1, 7))], [["a"], ["5f00:0:7::a"]]);
    // Station 1 turns up behind a tunnel that is no peer's.
    near.reaches("east", carried(HEADEND, UNICAST, &frame(1, 9)));
    assert_eq!((near.reaches("a", frame(2, 1)).len(), near.counter("events", "unknown-peer")), (2, 1));
}
