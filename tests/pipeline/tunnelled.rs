//! Errors tunnelled to the egress.

use serde_json::json;

use crate::{vpn::*, *};

fn p_router() -> Node {
    router(
        json!({"icmp": {"tunnel": {}}, "ports": {"east": {"mtu": 1300}}, "sids": [{"sid": "5f00:0:3::1", "behavior": "End"}]}),
    )
}

#[test]
fn the_error_follows_every_transport_header_without_its_congestion_mark() {
    let nested = |inner: &[u8]| tunnel(REPORTER, &CORE, 0, &wrapped(HEADEND, FAR, inner));
    let error = icmp4("192.0.0.8", CE[0], 3, 4, 32 << 16 | 1180, &with_node_id(&user(1200)[..128], 4, ME));
    p_router().expect("west", &with_class(&nested(&user(1200)), 0xbb), "east", &with_class(&nested(&error), 0xb8));
}

#[test]
fn the_ordinary_error_is_sent_where_the_customer_cannot_be_reached_or_cannot_act() {
    let probe = udp6(CE[1], REMOTE[1], 64);
    for (packet, kind, word) in [
        (wrapped(HEADEND, FAR, &without_df(&user(1300))), 2, 1300),
        (wrapped(HEADEND, FAR, &udp6(CE[1], REMOTE[1], 1300)), 2, 1300),
        (with_hops(&tunnel(HEADEND, &["5f00:0:3::1", "3fff::1"], 0, &probe), 1), 3, 0),
        (with_hops(&patched(&tunnel(HEADEND, &["5f00:0:3::1", FAR], 0, &probe), 43, &[9]), 1), 3, 0),
        (with_hops(&ip6(HEADEND, FAR, FRAGMENT, &[&[IPV6, 0, 0, 1, 0, 0, 0, 1], &probe[..]].concat()), 1), 3, 0),
    ] {
        p_router().expect("west", &packet, "west", &icmp6(ME, HEADEND, kind, 0, word, quoted(&packet)));
    }
}
