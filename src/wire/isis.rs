//! How IS-IS is framed on Ethernet (ISO 10589, 8.4.8).

use super::ethernet::Mac;

/// All intermediate systems, and those of levels 1 and 2.
pub const GROUPS: [Mac; 3] = [
    Mac { octets: [9, 0, 0x2b, 0, 0, 5] },
    Mac { octets: [1, 0x80, 0xc2, 0, 0, 0x14] },
    Mac { octets: [1, 0x80, 0xc2, 0, 0, 0x15] },
];
const LONGEST_802_3: u16 = 1500;
/// In place of a length that would be more than that.
const JUMBO_LLC: u16 = 0x8870;
const OSI_SAP: u8 = 0xfe;

pub fn is_pdu(ethertype: u16, payload: &[u8]) -> bool {
    (ethertype <= LONGEST_802_3 || ethertype == JUMBO_LLC) && payload.first() == Some(&OSI_SAP)
}
