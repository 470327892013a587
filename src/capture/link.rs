//! Turns the framings that captures have into Ethernet.

use anyhow::{Result, bail};
use pcap_file::DataLink;
use zerocopy::IntoBytes;

use crate::wire::ethernet::{self, EthernetHeader};

/// The length of a Linux cooked header, and where its EtherType is.
const SLL: (usize, usize) = (16, 14);
const SLL2: (usize, usize) = (20, 0);
/// libpcap's own numbers for raw IP, which some programs write to files.
const DLT_RAW: [u32; 2] = [12, 14];
const LINKTYPE_LINUX_SLL2: u32 = 276;

const SLL_OUTGOING: u8 = 4;

/// Whether a Linux cooked header says that its frame was sent, and not received.
pub fn was_sent(link: DataLink, data: &[u8]) -> bool {
    match link {
        DataLink::LINUX_SLL => data.starts_with(&[0, SLL_OUTGOING]),
        _ => u32::from(link) == LINKTYPE_LINUX_SLL2 && data.get(10) == Some(&SLL_OUTGOING),
    }
}

/// A frame that had no MAC addresses gets zeros.
pub fn to_ethernet(link: DataLink, data: &[u8]) -> Result<Vec<u8>> {
    let cooked = |(len, type_at): (usize, usize)| match data.split_at_checked(len) {
        Some((header, packet)) => Ok((u16::from_be_bytes([header[type_at], header[type_at + 1]]), packet)),
        None => bail!("it is shorter than a Linux cooked header"),
    };
    let by_version = if data.first().is_some_and(|byte| byte >> 4 == 4) { ethernet::IPV4 } else { ethernet::IPV6 };
    let (ethertype, packet) = match link {
        DataLink::ETHERNET => return Ok(data.to_vec()),
        DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 => (by_version, data),
        DataLink::LINUX_SLL => cooked(SLL)?,
        _ if u32::from(link) == LINKTYPE_LINUX_SLL2 => cooked(SLL2)?,
        _ if DLT_RAW.contains(&link.into()) => (by_version, data),
        _ => bail!("its link type is {link:?}; only Ethernet, raw IP and Linux cooked captures can be read"),
    };
    Ok([EthernetHeader { ethertype: ethertype.into(), ..Default::default() }.as_bytes(), packet].concat())
}
