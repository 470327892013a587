#![no_main]

use std::{fs, path::Path};

use testkit::{fpm::*, raw, srh};

libfuzzer_sys::fuzz_target!(init: seed(), |bytes: &[u8]| srv6_relay::fuzzing::fpm(bytes));

/// Writes a stream with each kind of next hop into the corpus.
fn seed() {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus/fpm");
    fs::create_dir_all(&corpus).unwrap();
    let member = [&[28, 0, 0, 1, 2, 0, 0, 0][..], &attribute(5, &raw("fd01::2"))].concat();
    let next_hops = [
        gateway(1, 2, "fd01::2"),
        [
            gateway(2, 2, "fd01::2"),
            gateway(3, 3, "fe80::2"),
            group(1, &[(2, 3), (3, 1)]),
            message(105, &[&[0; 8], &word(1, 3)]),
        ]
        .concat(),
        [vpn(2, 1, &["5f00::1", "5f00::2"]), vpn(3, 1, &["5f00::3"]), group(1, &[(2, 1), (3, 2)])].concat(),
        local_sid(1, 2, 1, &[&next_csid()]),
        local_sid(1, 2, 2, &[&attribute(5, &raw("fe80::2")), &word(7, 3)]),
        local_sid(1, 2, 10, &[&attribute(2, &srh(&["5f00::1"], 0, 0))]),
        local_sid(1, 2, 16, &[&word(9, 100)]),
        route_with("fd07::/64", MAIN, 1, &[&attribute(9, &member)]),
    ];
    for (n, next_hop) in next_hops.into_iter().enumerate() {
        let routes = [route("5f00:0:1::/48", MAIN, 1), route("10.0.0.0/8", 100, 1), withdrawal("10.0.0.0/8", 100)];
        fs::write(corpus.join(n.to_string()), [next_hop, routes.concat()].concat()).unwrap();
    }
}
