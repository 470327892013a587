//! Reads any bytes as traffic and changes for `node.yaml`. Lengths and checksums are right unless the bytes
//! ask for damage, so that most frames get deep into the pipeline.

use std::time::Duration;

use testkit::*;

use super::state::Change;

#[rustfmt::skip]
const SIDS: &[&str] = &[
    "5f00:0:3::1", "5f00:0:3::2", "5f00:0:3::3", "5f00:0:3::46", "5f00:0:3::b1", "5f00:0:3::b2",
    "5f00:0:3:aaaa::1", "5f00:0:3:aaaa::4", "5f00:0:3:aaaa::46",
    "5f00:0:3:bbbb::1", "5f00:0:3:bbbb::4", "5f00:0:3:bbbb::6", "5f00:0:3:dddd::46",
    "5f00:0:3::d1", "5f00:0:3::d2", "5f00:0:3::d3", "5f00:0:3:d4::", "5f00:0:3:d4:1::", "5f00:0:3:d4::1",
    "5f00:0:3:b6::", "5f00:0:3:b7::", "5f00:0:3:b8::", "5f00:0:3:b7:4000::", "5f00:0:3::dead",
    "5f00:0:8::", "5f00:0:8:9:6::", "5f00:0:8:3:b6::", "5f00:0:a:6::", "5f00:0:b:1::", "5f00:0:b:1::2",
    "5f00:0:c::7", "6:1:b:1:3:d4:b:1", "5f00:0:6::d", "5f00:0:7::d2",
];
#[rustfmt::skip]
const HOSTS6: &[&str] = &[
    "2001:db8::1", "2001:db8::2", "2001:db8::4", "fd10::2", "fd11::2", "fd20::2", "fd30::2", "fd00:2::2", "5f00:0:6::d",
    "2001:db8::3", "fd10::1", "fd00:1::1", "3fff::1", "fe80::9", "ff02::1", "::",
];
#[rustfmt::skip]
const HOSTS4: &[&str] = &[
    "198.51.100.2", "203.0.113.2", "203.0.113.130", "192.0.2.2", "198.51.100.1", "192.0.2.1",
    "198.51.100.255", "10.0.0.1", "169.254.0.1", "224.0.0.1",
];
const ENTRANCES: &[(&str, Option<u8>)] = &[
    ("west", None),
    ("east", None),
    ("west", Some(0)),
    ("red", None),
    ("trunk", Some(10)),
    ("trunk", Some(20)),
    ("trunk", Some(30)),
    ("trunk", Some(40)),
    ("trunk", None),
    ("shop", None),
];
/// Keeps packets well below what their length fields hold.
const MAX_DEPTH: usize = 4;

pub enum Step {
    Wait(Duration),
    Change(Change),
    Burst { worker: usize, device: &'static str, frames: Vec<Vec<u8>> },
}

pub struct Script<'a> {
    bytes: &'a [u8],
    /// All that the core sends comes to one port and one worker, which makes for long bursts.
    one_way_in: bool,
}

impl<'a> Script<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, one_way_in: bytes.first().is_some_and(|first| first & 16 != 0) }
    }

    /// `sent` is the IPv6 packets that the node has sent into the core so far.
    pub fn step(&mut self, sent: &[Vec<u8>]) -> Option<Step> {
        let kind = *self.bytes.split_off_first()?;
        let earlier = sent.iter().rev().nth(self.below(sent.len().clamp(1, 4)));
        let ((mut device, mut vlan), worker) = (self.pick(ENTRANCES), usize::from(kind >= 128 && !self.one_way_in));
        if self.one_way_in && kind < 224 {
            (device, vlan) = ENTRANCES[0];
        }
        let packets = match (kind % 16, earlier) {
            (0, _) => return Some(Step::Wait(Duration::from_millis(self.pick(&[1, 900, 11_000, 61_000, 601_000])))),
            (1, _) => return Some(Step::Burst { worker, device, frames: vec![self.on_link(vlan)] }),
            (2..=5, Some(earlier)) => {
                (device, vlan) = (if self.one_way_in { "west" } else { "east" }, None);
                vec![self.answer(earlier)]
            }
            (6, Some(earlier)) => vec![patched(earlier, 24, &raw(self.pick(SIDS)))],
            (7, _) => self.pieces(),
            (8..=11, _) => {
                (device, vlan) = ("west", None);
                vec![self.tunnel(0)]
            }
            // Few packets with chance addresses get from a customer into a tunnel.
            (12 | 13, _) => {
                (device, vlan) = self.pick(&[("red", None), ("trunk", Some(10)), ("trunk", Some(40))]);
                let (v4, v6) = (self.pick(&["203.0.113.2", "203.0.113.130"]), self.pick(&["fd20::2", "fd30::2"]));
                let ipv4 = udp4("198.51.100.2", v4, self.pick(&[64, 1280]));
                vec![match self.below(4) {
                    0 => ipv4,
                    1 => without_df(&ipv4),
                    2 => self.ipv6("fd11::2", v6, 0),
                    _ => self.ipv6("fd10::2", v6, 0),
                }]
            }
            (14, _) => return Some(Step::Change(Change::new(self.byte(), self.byte()))),
            _ => vec![self.packet(0)],
        };
        let mut frames: Vec<_> = packets.iter().map(|packet| self.frame(packet, vlan)).collect();
        // Like frames, some of them damaged, stand next to each other in a burst.
        for _ in 0..self.pick(&[0, 0, 1, 3]) {
            frames.push(self.damaged(frames[0].clone()));
        }
        Some(Step::Burst { worker, device, frames })
    }

    fn byte(&mut self) -> u8 {
        self.bytes.split_off_first().copied().unwrap_or(0)
    }

    fn below(&mut self, limit: usize) -> usize {
        if limit > 256 { number(&[self.byte(), self.byte()]) % limit } else { usize::from(self.byte()) % limit }
    }

    fn rarely(&mut self) -> bool {
        self.byte() >= 224
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    fn bytes(&mut self, most: usize) -> Vec<u8> {
        (0..self.below(most + 1)).map(|_| self.byte()).collect()
    }

    fn address(&mut self) -> &'static str {
        if self.rarely() { self.pick(SIDS) } else { self.pick(HOSTS6) }
    }

    fn damaged(&mut self, mut bytes: Vec<u8>) -> Vec<u8> {
        while !bytes.is_empty() && self.rarely() {
            let at = self.below(bytes.len().min(256));
            match self.below(8) {
                0 => bytes.truncate(at),
                1 => bytes.extend(self.bytes(8)),
                _ => bytes[at] = self.byte(),
            }
        }
        bytes
    }

    fn frame(&mut self, packet: &[u8], vlan: Option<u8>) -> Vec<u8> {
        let stations = [NODE_MAC, PEER_MAC, [2, 0, 0, 0, 0, 0x77], [2, 0, 0, 0, 0, 0x88]];
        let to = if self.rarely() { [0xff; 6] } else { self.pick(&stations) };
        let frame = patched(&framed(packet), 0, &[to, self.pick(&stations)].concat());
        self.damaged(tagged(frame, vlan))
    }

    fn on_link(&mut self, vlan: Option<u8>) -> Vec<u8> {
        let frame = match self.below(3) {
            0 => self.bytes(80),
            1 => {
                let (from, to) = (raw(self.pick(HOSTS4)), raw(self.pick(HOSTS4)));
                let fixed = [8, 6, 0, 1, 8, 0, 6, 4, 0, self.pick(&[1, 2])];
                [&[0xff; 6][..], &PEER_MAC, &fixed, &PEER_MAC, &from, &[0; 6], &to].concat()
            }
            _ => {
                let body = [&raw(self.address())[..], &[self.pick(&[1, 2]), 1], &PEER_MAC].concat();
                let (from, to) = (self.address(), self.pick(&["ff02::1:ff00:1", "fd00:1::1", "fd10::1"]));
                let packet = icmp6(from, to, self.pick(&[135, 136]), 0, 0, &self.damaged(body));
                patched(&framed(&with_hops(&packet, 255)), 0, &[self.pick(&[0x33, 2])])
            }
        };
        self.damaged(tagged(frame, vlan))
    }

    fn data(&mut self) -> Vec<u8> {
        match self.below(4) {
            0 => filler(1050 + self.below(512)),
            1 => self.bytes(16),
            _ => filler(24),
        }
    }

    fn packet(&mut self, depth: usize) -> Vec<u8> {
        match self.below(if depth < MAX_DEPTH { 5 } else { 4 }) {
            0 | 1 => self.ipv4(depth),
            2 | 3 => {
                let (from, to) = (self.address(), self.address());
                self.ipv6(from, to, depth)
            }
            _ => self.tunnel(depth),
        }
    }

    fn quote(&mut self, depth: usize) -> Vec<u8> {
        if depth < MAX_DEPTH { self.packet(depth + 1) } else { Vec::new() }
    }

    fn ipv4(&mut self, depth: usize) -> Vec<u8> {
        let (from, to) = (self.pick(HOSTS4), self.pick(HOSTS4));
        let mut packet = match self.below(6) {
            0 => icmp4(from, to, self.pick(&[8, 0]), 0, 1, &self.data()),
            1 => icmp4(from, to, self.pick(&[3, 5, 11, 12]), 0, 0, &self.quote(depth)),
            2 => ip4(from, to, self.byte(), &self.data()),
            3 => ip4(from, to, self.pick(&[IPV4, IPV6]), &self.quote(depth)),
            _ => ip4(from, to, UDP, &udp(from, to, [self.byte().into(), 33434], &self.data())),
        };
        if self.rarely() {
            let mut options = self.bytes(40);
            options.resize(options.len().next_multiple_of(4), 0);
            packet[0] += options.len() as u8 / 4;
            packet.splice(20..20, options);
            packet = edited4(&packet, 2, &(packet.len() as u16).to_be_bytes());
        }
        let fragment = if self.rarely() { [self.byte(), self.byte()] } else { [self.pick(&[0x40, 0]), 0] };
        self.marked(&edited4(&packet, 6, &fragment))
    }

    fn ipv6(&mut self, from: &str, to: &str, depth: usize) -> Vec<u8> {
        let packet = match self.below(8) {
            0 => icmp6(from, to, self.pick(&[128, 129, 137]), 0, 1, &self.data()),
            1 => icmp6(from, to, self.pick(&[1, 2, 3, 4, 100]), 0, 0, &self.quote(depth)),
            2 => ip6(from, to, self.byte(), &self.data()),
            3 => cnp(from, to),
            _ => ip6(from, to, UDP, &udp(from, to, [self.byte().into(), 33434], &self.data())),
        };
        let packet = self.extended(packet);
        self.marked(&packet)
    }

    fn tunnel(&mut self, depth: usize) -> Vec<u8> {
        let mut path: Vec<_> = (0..=self.below(3)).map(|_| self.pick(SIDS)).collect();
        path.extend(self.pick(&[None, None, Some("5f00:0:6::d"), Some("fd20::2"), Some("fd10::1")]));
        let (from, inner) = (self.address(), self.packet(depth + 1));
        let (protocol, inner) = match self.below(5) {
            0 => {
                let vlan = self.pick(&[None, Some(20), Some(30)]);
                (ETHERNET, self.frame(&inner, vlan))
            }
            _ => (if is_ipv4(&inner) { IPV4 } else { IPV6 }, self.damaged(inner)),
        };
        let header = match self.below(4) {
            0 => Vec::new(),
            1 if path.len() > 1 => srh(&path[1..], path.len() - 1, protocol),
            _ => srh(&path, path.len() - 1, protocol),
        };
        let first = if header.is_empty() { protocol } else { ROUTING };
        let packet = self.extended(ip6(from, path[0], first, &[header, inner].concat()));
        self.marked(&packet)
    }

    /// With more extension headers in front.
    fn extended(&mut self, mut packet: Vec<u8>) -> Vec<u8> {
        for _ in 0..20 {
            if !self.rarely() {
                break;
            }
            let (protocol, rest) = match self.below(5) {
                0 => (OPTIONS, [0, 4, 1, self.pick(&[0, 1, 4]), 1, 1, 0]),
                1 => (FRAGMENT, [0, 0, self.pick(&[0, 1, 8, 9]), 0, 0, 0, 1]),
                2 => (ROUTING, [0, self.pick(&[4, 0]), self.pick(&[0, 1]), 0, 0, 0, 0]),
                _ => (self.pick(&[HOP_BY_HOP, OPTIONS]), [0, self.pick(&[1, 0x5e, 0x9e, 0xde]), 4, 0, 0, 0, 0]),
            };
            packet = rebuilt(&packet, protocol, &[&packet[6..7], &rest, &packet[40..]].concat());
        }
        packet
    }

    fn marked(&mut self, packet: &[u8]) -> Vec<u8> {
        let hops = if self.rarely() { self.pick(&[1, 1, 2, 3, 0, 255]) } else { 64 };
        with_class(&with_hops(packet, hops), if self.rarely() { self.byte() } else { 0 })
    }

    /// A tunnel packet in fragments, in any order.
    fn pieces(&mut self) -> Vec<Vec<u8>> {
        let (whole, id) = (self.tunnel(0), self.pick(&[1, 2]));
        let size = (whole.len() / (2 + self.below(3))).next_multiple_of(8);
        let piece = |(index, data): (usize, &[u8])| {
            let [high, low] = ((index * size) as u16 | u16::from(40 + (index + 1) * size < whole.len())).to_be_bytes();
            rebuilt(&whole, FRAGMENT, &[&[whole[6], 0, high, low, 0, 0, 0, id], data].concat())
        };
        let mut pieces: Vec<_> = whole[40..].chunks(size).enumerate().map(piece).collect();
        if pieces.is_empty() {
            return vec![whole];
        }
        let first = self.below(pieces.len());
        pieces.rotate_left(first);
        pieces
    }

    /// What a router further on might send to the source of `packet`.
    fn answer(&mut self, packet: &[u8]) -> Vec<u8> {
        let (from, to) = (self.address(), if self.rarely() { self.pick(SIDS).into() } else { source(packet) });
        if self.rarely() {
            return self.ipv6(from, &to, 0);
        }
        // A verbatim relay further in leaves its own headers in front.
        let mut quote = if self.rarely() { tunnel(from, &["5f00:0:6::d"], 0, packet) } else { packet.to_vec() };
        quote.truncate(if self.rarely() { self.below(256) } else { 1232 });
        let (mut quote, kind) = (self.damaged(quote), self.pick(&[1, 2, 3, 4]));
        let mut word = if kind % 2 == 0 { self.pick(&[1280, 1290, 1400, 0, 6, 100, u32::MAX]) } else { 0 };
        if kind % 2 == 1 && self.rarely() {
            let extended = with_node_id(&quote, 8, self.address());
            let (padded, extension) = extended.split_at(extended.len() - 28);
            word = (padded.len() as u32 / 8) << 24;
            // Without a checksum, damage is read rather than refused.
            quote = [padded, &self.damaged(patched(extension, 2, &[0, 0]))].concat();
        }
        let error = self.extended(icmp6(from, &to, kind, 0, word, &quote));
        self.marked(&error)
    }
}

fn tagged(mut frame: Vec<u8>, vlan: Option<u8>) -> Vec<u8> {
    if let Some(vlan) = vlan.filter(|_| frame.len() >= 12) {
        frame.splice(12..12, [0x81, 0, 0, vlan]);
    }
    frame
}

/// The IPv6 header of `packet` on another payload.
fn rebuilt(packet: &[u8], protocol: u8, payload: &[u8]) -> Vec<u8> {
    [&packet[..4], &(payload.len() as u16).to_be_bytes(), &[protocol], &packet[7..40], payload].concat()
}
