//! Captures for a traffic generator; nic/README.md says how to use them.

use std::path::Path;

use testkit::*;

use crate::traffic::*;

/// An Ethernet header and its frame check sequence.
const FRAMING: usize = 18;

pub fn write_captures(folder: &Path) {
    let write = |name: &str, len: &dyn Fn(usize) -> usize| {
        let path = folder.join(format!("relay-{name}.pcap"));
        write_pcap(&path, 0, (0..FLOWS).map(|n| framed(&through(&[RELAY, FAR], n, len(n)))));
        println!("{}", path.display());
    };
    // RFC 2544's sizes, from the smallest that holds the tunnel's headers and a UDP packet.
    for size in [128, 256, 512, 1024, 1280, 1518] {
        write(&size.to_string(), &|_| size - FRAMING - TUNNEL_HEADERS);
    }
    write("imix", &imix);
}
