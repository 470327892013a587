//! No frame crosses from one service to another, whatever its tags.

use proptest::prelude::*;
use serde_json::json;

use crate::{layer2::*, *};

/// The services on the device `access`, by their VLANs. 0 is the device's own circuit.
const SERVICES: [u16; 4] = [0, 10, 20, 30];

/// Both PEs are alike, so one node stands for both: what it sends comes back to it.
fn pe(is_bridged: bool) -> Node {
    let policy = |sid: u16| json!({"segments": [format!("5f00:0:6::{sid}")], "reduced": true});
    let sub = |vlan: u16, policy| json!({"parent": "access", "vlan": vlan, "policy": policy});
    let (own, own_sid) = match is_bridged {
        true => (json!({"bridge": "lan"}), json!({"sid": "5f00:0:3::1", "behavior": "End.DT2U", "bridge": "lan"})),
        false => (json!({"policy": "own"}), json!({"sid": "5f00:0:3::1", "behavior": "End.DX2", "port": "access"})),
    };
    router(json!({
        "ports": {"access": own, "v10": sub(10, "shared"), "v20": sub(20, "shared"), "v30": sub(30, "wire")},
        "policies": {"own": policy(1), "shared": policy(2), "wire": policy(3)},
        "bridges": {"lan": {"peers": [{"policy": "own"}]}},
        "sids": [
            own_sid,
            {"sid": "5f00:0:3::2", "behavior": "End.DX2V", "vlans": {"10": "v10", "20": "v20"}},
            {"sid": "5f00:0:3::3", "behavior": "End.DX2", "port": "v30"},
        ],
    }))
}

/// The service that a switch on `access` takes a frame to be of.
fn service(frame: &[u8]) -> u16 {
    let tags = frame[12..].chunks_exact(4).map(|tag| (number(&tag[..2]), number(&tag[2..]) as u16 & 0xfff));
    match { tags }.find(|tag| !matches!(tag, (0x8100 | 0x88a8, 0))) {
        Some((0x8100, vlan)) if SERVICES.contains(&vlan) => vlan,
        _ => 0,
    }
}

fn tagged_frames() -> impl Strategy<Value = Vec<u8>> {
    let tag = (
        prop::sample::select(vec![0x8100u16, 0x88a8, 0x9100]),
        0..16u16,
        prop::sample::select(vec![0u16, 10, 20, 30, 40]),
    );
    (prop::collection::vec(tag, 0..4), prop_oneof![14..24usize, Just(100)]).prop_map(|(tags, len)| {
        let tags =
            tags.into_iter().flat_map(|(kind, class, vlan)| [kind.to_be_bytes(), (class << 12 | vlan).to_be_bytes()]);
        let plain = frame(1, 2);
        Vec::from_iter(plain[..12].iter().copied().chain(tags.flatten()).chain(plain[12..].iter().copied()).take(len))
    })
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn a_frame_from_a_tunnel_stays_in_the_services_of_its_sid(frame in tagged_frames(), is_bridged: bool) {
        let mut node = pe(is_bridged);
        for (sid, allowed) in [(1, &[0][..]), (2, &[10, 20]), (3, &[30])] {
            for (_, sent) in node.0.receive(0, "east", &[carried(FAR, &format!("5f00:0:3::{sid}"), &frame)]).unwrap() {
                prop_assert!(allowed.contains(&service(&sent)), "SID {sid} sent {sent:02x?}");
            }
        }
    }

    #[test]
    fn a_frame_leaves_the_far_pe_in_the_service_that_it_came_from(frame in tagged_frames(), is_bridged: bool) {
        prop_assume!(frame.len() > 40);
        let (_, tunnelled) = pe(is_bridged).0.receive(0, "access", std::slice::from_ref(&frame)).unwrap().remove(0);
        let sent = pe(is_bridged).0.receive(0, "east", &[patched(&tunnelled, 43, &[3])]).unwrap();
        // Behind a priority tag, a sub-interface's tag is the device's on the way in, and may not leave.
        if number(&frame[14..16]) & 0xfff == 0 && service(&frame) != 0 {
            prop_assert_eq!(sent, []);
        } else {
            let without_eligibility = |frame: &[u8]| patched(frame, 14, &[frame[14] & !0x10]);
            prop_assert_eq!(without_eligibility(&sent[0].1), without_eligibility(&frame));
        }
    }
}
