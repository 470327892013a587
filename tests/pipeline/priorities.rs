//! The priority in a frame's tag.

use serde_json::json;

use crate::{layer2::*, *};

fn with_tag(frame: &[u8], priority: u8, vlan: u8) -> Vec<u8> {
    [&frame[..12], &[0x81, 0, priority << 5, vlan], &frame[12..]].concat()
}

#[test]
fn vlan_0_is_no_tag_on_any_routed_port() {
    let packet = udp6(HEADEND, FAR, 64);
    for ports in [json!({}), json!({"west": {"outside": true}}), json!({"v": {"parent": "west", "vlan": 9}})] {
        let sent = router(json!({"ports": ports})).0.receive(0, "west", &[with_tag(&framed(&packet), 5, 0)]).unwrap();
        assert_eq!((&*sent[0].0, unframed(&sent[0].1)), ("east", hop(&packet)));
    }
}

#[test]
fn a_bridge_carries_it_to_its_ports_and_through_its_tunnels() {
    let sub = |vlan| json!({"parent": "west", "vlan": vlan, "bridge": "lan"});
    let mut node = router(json!({
        "ports": {"a": sub(1), "b": sub(2)}, "bridges": {"lan": {"peers": [{"policy": "core"}]}},
        "sids": [{"sid": "5f00:0:3::a", "behavior": "End.DT2U", "bridge": "lan"}],
    }));
    let flooded = node.0.receive(0, "west", &[with_tag(&frame(1, 2), 5, 1)]).unwrap();
    assert_eq!((&flooded[0].1, &flooded[1].1[14..15]), (&with_tag(&frame(1, 2), 5, 2), &[0x6a][..]));
    let back = framed(&with_class(&unframed(&carried(CORE[1], "5f00:0:3::a", &frame(2, 1))), 0xdf));
    assert_eq!(node.0.receive(0, "east", &[back]).unwrap(), [("west".into(), with_tag(&frame(2, 1), 6, 1))]);
}
