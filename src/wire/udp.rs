//! UDP (RFC 768).

use zerocopy::network_endian::U16;

use super::header;

header! {
    pub struct UdpHeader {
        pub source_port: U16,
        pub destination_port: U16,
        pub length: U16,
        pub checksum: U16,
    }
}
