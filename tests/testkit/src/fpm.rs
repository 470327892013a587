//! FPM frames, as zebra writes them.

use crate::*;

pub const MAIN: u32 = 254;

pub fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    let padding = vec![0xee; value.len().next_multiple_of(4) - value.len()];
    [&(4 + value.len() as u16).to_ne_bytes()[..], &kind.to_ne_bytes(), value, &padding].concat()
}

pub fn word(kind: u16, value: u32) -> Vec<u8> {
    attribute(kind, &value.to_ne_bytes())
}

pub fn message(kind: u16, parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    let netlink = [&(16 + body.len() as u32).to_ne_bytes()[..], &kind.to_ne_bytes(), &[1, 5], &[0; 8], &body].concat();
    [&[1, 1][..], &(4 + netlink.len() as u16).to_be_bytes(), &netlink].concat()
}

/// `more` are further attributes.
pub fn next_hop(id: u32, more: &[&[u8]]) -> Vec<u8> {
    message(104, &[&[10, 0, 11, 0, 0, 0, 0, 0], &word(1, id), &more.concat()])
}

pub fn gateway(id: u32, interface: u32, address: &str) -> Vec<u8> {
    next_hop(id, &[&word(5, interface), &attribute(6, &raw(address))])
}

/// Each member with its weight.
pub fn group(id: u32, members: &[(u32, u8)]) -> Vec<u8> {
    let members = members.iter().flat_map(|(id, weight)| [id.to_ne_bytes(), [weight - 1, 0, 0, 0]]);
    next_hop(id, &[&attribute(2, Vec::from_iter(members).as_flattened())])
}

pub fn encapsulation(kind: u16, settings: &[&[u8]]) -> Vec<u8> {
    [attribute(7, &kind.to_ne_bytes()), attribute(0x8008, &settings.concat())].concat()
}

pub fn mpls() -> Vec<u8> {
    encapsulation(1, &[&attribute(1, &[0, 1, 1, 0])])
}

/// With a label and a gateway that mean nothing. Mode 1 is H.Encaps, and 3 its reduced form.
pub fn vpn(id: u32, mode: u32, segments: &[&str]) -> Vec<u8> {
    let seg6 = encapsulation(5, &[&attribute(1, &[&mode.to_ne_bytes()[..], &srh(segments, 0, 0)].concat())]);
    next_hop(id, &[&word(5, 999), &attribute(6, &raw("fe80::9")), &mpls(), &seg6])
}

pub fn local_sid(id: u32, interface: u32, action: u32, more: &[&[u8]]) -> Vec<u8> {
    next_hop(id, &[&word(5, interface), &encapsulation(7, &[&word(1, action), &more.concat()])])
}

pub fn next_csid() -> Vec<u8> {
    attribute(0x800b, &[word(1, 0x10), attribute(2, &[32]), attribute(3, &[16])].concat())
}

/// `kind` is 1 for unicast, and 0 deletes it.
pub fn route_with(prefix: &str, table: u32, kind: u8, more: &[&[u8]]) -> Vec<u8> {
    let (address, len) = prefix.split_once('/').unwrap_or((prefix, if prefix.contains(':') { "128" } else { "32" }));
    let header =
        [if prefix.contains(':') { 10 } else { 2 }, len.parse().expect("a length"), 0, 0, 0, 186, 0, kind, 0, 0, 0, 0];
    message(
        if kind == 0 { 25 } else { 24 },
        &[&header, &attribute(1, &raw(address)), &word(6, 20), &word(15, table), &more.concat()],
    )
}

pub fn route(prefix: &str, table: u32, next_hop: u32) -> Vec<u8> {
    route_with(prefix, table, 1, &[&word(30, next_hop)])
}

pub fn withdrawal(prefix: &str, table: u32) -> Vec<u8> {
    route_with(prefix, table, 0, &[])
}
