//! The body of an ICMP error: a quote, then perhaps an extension (RFC 4884), which may hold a Node
//! Identification Object.

use std::net::Ipv6Addr;

use zerocopy::{IntoBytes, network_endian::U16};

use super::{
    View, checksum, header,
    icmp::{IcmpHeader, v4, v6},
};

/// A quote that an extension follows is at least this long.
pub const MIN_QUOTE: usize = 128;
const VERSION: u8 = 2;
const CLASS_NODE_ID: u8 = 5;
const HAS_ADDRESS: u8 = 0x04;
const HAS_NAME: u8 = 0x02;
const AFI_IPV4: u16 = 1;
const AFI_IPV6: u16 = 2;

header! {
    pub struct StructureHeader {
        version: u8,
        reserved: u8,
        checksum: U16,
    }
}

header! {
    pub struct ObjectHeader {
        length: U16,
        class: u8,
        c_type: u8,
    }
}

header! {
    pub struct AddressHeader {
        afi: U16,
        reserved: U16,
    }
}

/// Where an ICMP version keeps the quote's length in the header's word, and in what unit.
#[derive(Clone, Copy)]
pub struct Layout {
    shift: u32,
    unit: usize,
    kinds: &'static [u8],
}

pub const ICMP6: Layout = Layout { shift: 24, unit: 8, kinds: &[v6::DESTINATION_UNREACHABLE, v6::TIME_EXCEEDED] };
pub const ICMP4: Layout =
    Layout { shift: 16, unit: 4, kinds: &[v4::DESTINATION_UNREACHABLE, v4::TIME_EXCEEDED, v4::PARAMETER_PROBLEM] };

impl Layout {
    pub fn allows(self, kind: u8) -> bool {
        self.kinds.contains(&kind)
    }

    /// The quote and the extension, which is empty if there is none.
    pub fn split<'a>(self, header: &IcmpHeader, body: &'a [u8]) -> (&'a [u8], &'a [u8]) {
        let len = usize::from((header.word.get() >> self.shift) as u8) * self.unit;
        body.split_at_checked(len).filter(|_| len > 0 && self.allows(header.kind)).unwrap_or((body, &[]))
    }

    /// A body of at most `room` bytes, with the length field of `header` put right. An extension
    /// that leaves no room for a quote is left out.
    pub fn join(self, header: &mut IcmpHeader, quote: &[u8], extension: &[u8], room: usize) -> Vec<u8> {
        let mut body = quote[..quote.len().min(room)].to_vec();
        if !self.allows(header.kind) {
            return body;
        }
        header.word &= !(0xff << self.shift);
        let longest = room.saturating_sub(extension.len()) / self.unit * self.unit;
        if !extension.is_empty() && longest >= MIN_QUOTE {
            body.resize(body.len().next_multiple_of(self.unit).clamp(MIN_QUOTE, longest), 0);
            header.word |= ((body.len() / self.unit) as u32) << self.shift;
            body.extend_from_slice(extension);
        }
        body
    }
}

/// What a Node Identification Object says.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct NodeId {
    pub address: Option<std::net::IpAddr>,
    pub name: Option<String>,
}

impl NodeId {
    /// The first one in `extension`.
    pub fn find(extension: &[u8]) -> Option<Self> {
        let (header, mut rest) = objects(extension)?.into_iter().find(|(header, _)| header.class == CLASS_NODE_ID)?;
        let mut id = Self::default();
        if header.c_type & HAS_ADDRESS != 0 {
            let afi = AddressHeader::at(rest, 0)?.afi.get();
            rest = rest.get(AddressHeader::LEN..)?;
            (id.address, rest) = match afi {
                AFI_IPV4 => rest.split_first_chunk::<4>().map(|(ip, rest)| (Some((*ip).into()), rest))?,
                AFI_IPV6 => rest.split_first_chunk::<16>().map(|(ip, rest)| (Some((*ip).into()), rest))?,
                _ => return Some(id),
            };
        }
        if header.c_type & HAS_NAME != 0 {
            let name = rest.first().and_then(|len| rest.get(1..usize::from(*len)));
            id.name = name.map(|name| String::from_utf8_lossy(name).trim_end_matches('\0').to_owned());
        }
        Some(id)
    }
}

/// The objects of `extension`, or `None` if it is damaged.
fn objects(extension: &[u8]) -> Option<Vec<(ObjectHeader, &[u8])>> {
    let header = StructureHeader::at(extension, 0)?;
    // A checksum of 0 was not computed (RFC 4884, 7).
    if header.version >> 4 != VERSION || (header.checksum != 0 && checksum::of(extension) != 0) {
        return None;
    }
    let (mut rest, mut found) = (extension.get(StructureHeader::LEN..)?, Vec::new());
    while !rest.is_empty() {
        let header = *ObjectHeader::at(rest, 0)?;
        let object = rest.split_off(..usize::from(header.length.get()))?;
        found.push((header, object.get(ObjectHeader::LEN..)?));
    }
    Some(found)
}

/// `extension`, which may be empty, with an object that names `node`. One that already names a
/// node stays as it is, and so does a damaged one: a new checksum would hide the damage.
pub fn naming(extension: &[u8], node: Ipv6Addr) -> Vec<u8> {
    let unnamed = objects(extension).is_some_and(|all| all.iter().all(|(header, _)| header.class != CLASS_NODE_ID));
    if !extension.is_empty() && !unnamed {
        return extension.to_vec();
    }
    let length = (ObjectHeader::LEN + AddressHeader::LEN + size_of::<Ipv6Addr>()) as u16;
    let objects = [
        extension.get(StructureHeader::LEN..).unwrap_or_default(),
        ObjectHeader { length: length.into(), class: CLASS_NODE_ID, c_type: HAS_ADDRESS }.as_bytes(),
        AddressHeader { afi: AFI_IPV6.into(), reserved: U16::ZERO }.as_bytes(),
        &node.octets(),
    ]
    .concat();
    let mut header = StructureHeader { version: VERSION << 4, ..Default::default() };
    header.checksum.set(checksum::of(&[header.as_bytes(), &objects].concat()));
    [header.as_bytes(), &objects].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_a_node_once() {
        let node: Ipv6Addr = "2001:db8::1".parse().unwrap();
        let extension = naming(&[], node);
        assert_eq!(extension[..12], [0x20, 0, 0xad, 0x27, 0, 0x18, 5, 4, 0, 2, 0, 0]);
        assert_eq!(NodeId::find(&extension).unwrap().address, Some(node.into()));
        assert_eq!(naming(&extension, 9.into()), extension);
    }

    #[test]
    fn reads_a_name_and_refuses_damage() {
        let mut extension = vec![0x20, 0, 0, 0, 0, 16, 5, 6, 0, 1, 0, 0, 192, 0, 2, 1, 4, b'p', b'1', 0];
        let expected = NodeId { address: Some([192, 0, 2, 1].into()), name: Some("p1".into()) };
        assert_eq!(NodeId::find(&extension), Some(expected));
        extension[2] = 1;
        assert_eq!(NodeId::find(&extension), None);
    }
}
