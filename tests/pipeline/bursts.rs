//! A packet's fate does not depend on its burst.

use proptest::prelude::*;
use serde_json::json;

use crate::*;

const TARGETS: [&str; 15] = [
    "5f00:0:3::1",
    "5f00:0:3::2",
    "5f00:0:3::b1",
    "5f00:0:3::b2",
    "5f00:0:3::b3",
    "5f00:0:3:b6::",
    FAR,
    "3fff::1",
    "fd00:2::9",
    "5f00:0:3::d46",
    "5f00:0:3::d4",
    "5f00:0:3::e",
    "fd20::1",
    "5f00:0:8::",
    "5f00:0:8:6:d::",
];

fn node() -> Node {
    let long: Vec<_> = (1..9).map(|n| format!("5f00:0:4::{n}")).collect();
    router(json!({
        "ports": {"east": {"mtu": 1400, "addresses": ["203.0.113.33/28"]}},
        "routes": [{"prefix": "3fff::/20", "via": ["fd00:1::2", "fd00:2::2"]},
            {"prefix": "fd20::/64", "policy": "spread"},
            {"prefix": "203.0.113.0/28", "via": ["fd00:1::2", "fd00:2::2"]},
            {"prefix": "203.0.113.16/28", "policy": "long"}],
        "policies": {"spread": {"segments": ["3fff::1"], "hop_limit": "uniform"}, "long": {"segments": long}},
        "sids": [
            {"sid": TARGETS[0], "behavior": "End", "flavors": ["usd"]},
            {"sid": TARGETS[9], "behavior": "End.DT46", "vrf": "default", "hop_limit": "uniform"},
            {"sid": TARGETS[10], "behavior": "End.DX4", "via": "203.0.113.34"},
            {"sid": TARGETS[11], "behavior": "End.X", "via": ["fd00:1::2", "fd00:2::2"], "flavors": ["psp", "usd"]},
            {"sid": "5f00:0:8::/48", "behavior": "uN", "flavors": ["psp"]},
            {"sid": TARGETS[1], "behavior": "End", "flavors": ["psp"]},
            {"sid": TARGETS[2], "behavior": "End.B6.Encaps", "policy": "spread"},
            {"sid": TARGETS[3], "behavior": "End.B6.Encaps.Red", "policy": "spread"},
            {"sid": TARGETS[4], "behavior": "End.B6.Encaps", "policy": "long"},
            {"sid": "5f00:0:3:b6::/64", "behavior": "End.B6.Encaps.Relay", "policy": "core", "relay": {"max_entries": 3, "when_full": "evict"}},
        ],
    }))
}

/// A few frames to one destination, some with a byte of their headers changed.
fn train() -> impl Strategy<Value = Vec<Vec<u8>>> {
    let target = || prop::sample::select(&TARGETS[..]);
    let damage = prop::option::weighted(0.3, (14..130usize, prop_oneof![0..5u8, any::<u8>()]));
    let car = (1..6u8, prop::sample::select(vec![64, 1230, 1300, 1400]), any::<u8>(), damage);
    (target(), target(), 0..7, 0..50, prop::collection::vec(car, 1..6)).prop_map(
        |(first, second, shape, host, cars)| {
            let frame = |(n, len, class, damage): (u8, usize, u8, Option<(usize, u8)>)| {
                let from = format!("2001:db8:1::{n}");
                let ipv4 = udp4(&format!("198.51.100.{n}"), &format!("203.0.113.{host}"), len);
                let packet = match shape {
                    0 => tunnel(&from, &[first, second], 0, &user(len)),
                    1 => tunnel(&from, &[first, second, FAR], 0, &udp6(&from, FAR, len)),
                    2 => wrapped(&from, first, &udp6(&from, second, len)),
                    3 => ipv4,
                    4 => wrapped(&from, first, &with_class(&ipv4, n)),
                    5 => tunnel(&from, &[first], 0, &without_df(&ipv4)),
                    _ => udp6(&from, first, len),
                };
                let mut frame = framed(&with_class(&packet, class));
                damage.iter().for_each(|(at, byte)| frame.get_mut(*at).into_iter().for_each(|old| *old = *byte));
                frame
            };
            cars.into_iter().map(frame).collect()
        },
    )
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn bursts_give_the_same_frames_and_counts_as_single_frames(
        frames in prop::collection::vec(train(), 1..40).prop_map(|trains| trains.concat()).prop_shuffle(),
    ) {
        let (mut together, mut alone) = (node().0, node().0);
        for _ in 0..2 {
            let one_by_one: Sent = frames.chunks(1).flat_map(|frame| alone.receive(0, "west", frame).unwrap()).collect();
            prop_assert!(together.receive(0, "west", &frames).unwrap() == one_by_one);
            prop_assert_eq!(together.counters(), alone.counters());
        }
    }
}
