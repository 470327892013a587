//! Packets as the drafts write them: `(source, destination, HL=64)(SRH ...)(UDP ...)`.

use std::net::Ipv6Addr;

use super::{
    View, ecn,
    ethernet::{self, EthernetHeader, VlanTag},
    extension::{FragmentHeader, Position},
    icmp::{IcmpHeader, v4, v6},
    ipv4::Ipv4Header,
    ipv6::Ipv6Header,
    multipart::{self, NodeId},
    neighbor, protocol, roce,
    srh::{self, Srh},
    udp::UdpHeader,
};

/// Deeper nesting than this is not printed.
const MAX_DEPTH: usize = 32;

/// An Ethernet frame, without its addresses.
pub fn frame(bytes: &[u8]) -> String {
    let mut printer = Printer::default();
    printer.or_cut(|printer| printer.frame(bytes));
    printer.line
}

/// An IP packet.
pub fn packet(bytes: &[u8]) -> String {
    let (mut printer, is_ipv4) = (Printer::default(), bytes.first().is_some_and(|byte| byte >> 4 == 4));
    printer.or_cut(|printer| printer.payload(if is_ipv4 { protocol::IPV4 } else { protocol::IPV6 }, bytes));
    printer.line
}

#[derive(Default)]
struct Printer {
    line: String,
    depth: usize,
    /// Inside a quote, which is expected to end early.
    quoted: bool,
}

/// Each method gives `None` where the bytes end inside a header.
impl Printer {
    fn or_cut(&mut self, print: impl FnOnce(&mut Self) -> Option<()>) {
        if print(self).is_none() {
            self.line += "(cut)";
        }
    }

    fn frame(&mut self, bytes: &[u8]) -> Option<()> {
        let (mut ethertype, mut at) = (EthernetHeader::at(bytes, 0)?.ethertype.get(), EthernetHeader::LEN);
        while ethertype == ethernet::VLAN {
            let tag = VlanTag::at(bytes, at)?;
            self.line += &format!("(VLAN {})", tag.id());
            (ethertype, at) = (tag.ethertype.get(), at + VlanTag::LEN);
        }
        match ethertype {
            ethernet::IPV6 => return self.payload(protocol::IPV6, bytes.get(at..)?),
            ethernet::IPV4 => return self.payload(protocol::IPV4, bytes.get(at..)?),
            ethernet::ARP => self.line += "(ARP)",
            other => self.line += &format!("(EtherType {other:#06x})"),
        }
        Some(())
    }

    fn payload(&mut self, protocol: u8, bytes: &[u8]) -> Option<()> {
        self.depth += 1;
        match protocol {
            _ if self.depth > MAX_DEPTH => self.line += "...",
            protocol::IPV6 => self.ipv6(bytes)?,
            protocol::IPV4 => self.ipv4(bytes)?,
            protocol::ICMP6 => self.icmp6(bytes)?,
            protocol::ICMP4 => self.icmp4(bytes)?,
            protocol::ETHERNET => {
                let header = EthernetHeader::at(bytes, 0)?;
                self.line += &format!("(Ethernet {}, {})", header.source, header.destination);
                self.frame(bytes)?;
            }
            protocol::UDP if roce::is_cnp(bytes) => self.line += "(RoCEv2 CNP)",
            protocol::UDP | protocol::TCP => {
                // Both start with their ports.
                let ports = UdpHeader::at(bytes, 0)?;
                let name = if protocol == protocol::UDP { "UDP" } else { "TCP" };
                self.line += &format!("({name} {} > {})", ports.source_port, ports.destination_port);
            }
            protocol::NO_NEXT => self.line += "(No Next Header)",
            other => self.line += &format!("(protocol {other})"),
        }
        Some(())
    }

    /// Closes an IP header, and returns the packet without padding.
    fn length<'a>(&mut self, bytes: &'a [u8], len: usize) -> &'a [u8] {
        if len > bytes.len() && !self.quoted {
            self.line += &format!(", cut at {} of {len} bytes", bytes.len());
        }
        self.line += ")";
        bytes.get(..len).unwrap_or(bytes)
    }

    fn ipv6(&mut self, bytes: &[u8]) -> Option<()> {
        let header = Ipv6Header::at(bytes, 0)?;
        if header.version() != 6 {
            self.line += "(not IPv6)";
            return Some(());
        }
        self.line += &format!("({}, {}, HL={}", header.source(), header.destination(), header.hop_limit);
        if header.traffic_class() & ecn::MASK == ecn::CE {
            self.line += ", CE";
        }
        let packet = self.length(bytes, header.packet_len());
        let mut position = Position::first(header);
        while position.is_extension() {
            let this = position;
            position = this.next(packet)?;
            match this.protocol {
                protocol::ROUTING => self.routing(packet.get(this.at..position.at)?)?,
                protocol::FRAGMENT => {
                    let fragment = FragmentHeader::at(packet, this.at)?;
                    let more = if fragment.more() { ", more" } else { "" };
                    self.line += &format!("(Fragment at {}{more})", fragment.offset());
                    if fragment.offset() > 0 {
                        return Some(());
                    }
                    self.quoted = true;
                }
                protocol::HOP_BY_HOP => self.line += "(Hop-by-Hop)",
                _ => self.line += "(Destination Options)",
            }
        }
        self.payload(position.protocol, packet.get(position.at..)?)
    }

    fn routing(&mut self, bytes: &[u8]) -> Option<()> {
        let header = Srh::at(bytes, 0)?;
        if header.routing_type == srh::ROUTING_TYPE {
            let segments = (0..=header.last_entry).map_while(|index| Srh::segment(bytes, 0, index));
            let list: Vec<_> = segments.map(|segment| Ipv6Addr::from(*segment).to_string()).collect();
            self.line += &format!("({}; SL={})", list.join(", "), header.segments_left);
        } else {
            self.line += &format!("(Routing type {}; SL={})", header.routing_type, header.segments_left);
        }
        Some(())
    }

    fn ipv4(&mut self, bytes: &[u8]) -> Option<()> {
        let header = Ipv4Header::at(bytes, 0)?;
        if header.version() != 4 || header.header_len() < Ipv4Header::LEN {
            self.line += "(not IPv4)";
            return Some(());
        }
        self.line += &format!("({}, {}, TTL={}", header.source(), header.destination(), header.time_to_live());
        let packet = self.length(bytes, header.packet_len());
        if header.fragment_offset() > 0 {
            self.line += &format!("(Fragment at {})", header.fragment_offset());
            return Some(());
        }
        self.payload(header.protocol, packet.get(header.header_len()..)?)
    }

    fn icmp6(&mut self, bytes: &[u8]) -> Option<()> {
        let header = IcmpHeader::at(bytes, 0)?;
        let IcmpHeader { kind, code, word, .. } = header;
        self.line += "(ICMPv6 ";
        self.line += &match *kind {
            v6::DESTINATION_UNREACHABLE => format!("Destination Unreachable, code {code}"),
            v6::PACKET_TOO_BIG => format!("Packet Too Big, MTU={word}"),
            v6::TIME_EXCEEDED => "Time Exceeded".into(),
            v6::PARAMETER_PROBLEM => format!("Parameter Problem, code {code}, pointer {word}"),
            v6::ECHO_REQUEST => "Echo Request".into(),
            neighbor::SOLICITATION => "Neighbor Solicitation".into(),
            neighbor::ADVERTISEMENT => "Neighbor Advertisement".into(),
            super::router::SOLICITATION => "Router Solicitation".into(),
            super::router::ADVERTISEMENT => "Router Advertisement".into(),
            v6::ECHO_REPLY => "Echo Reply".into(),
            _ => format!("type {kind}, code {code}"),
        };
        if v6::has_quote(*kind) {
            self.quote(protocol::IPV6, multipart::ICMP6.split(header, bytes.get(IcmpHeader::LEN..)?));
        }
        self.line += ")";
        Some(())
    }

    fn icmp4(&mut self, bytes: &[u8]) -> Option<()> {
        let header = IcmpHeader::at(bytes, 0)?;
        let IcmpHeader { kind, code, word, .. } = header;
        self.line += "(ICMP ";
        self.line += &match (*kind, *code) {
            (v4::DESTINATION_UNREACHABLE, v4::FRAGMENTATION_NEEDED) => {
                format!("Fragmentation Needed, MTU={}", word.get() as u16)
            }
            (v4::DESTINATION_UNREACHABLE, _) => format!("Destination Unreachable, code {code}"),
            (v4::TIME_EXCEEDED, _) => "Time Exceeded".into(),
            (v4::ECHO_REQUEST, _) => "Echo Request".into(),
            (v4::ECHO_REPLY, _) => "Echo Reply".into(),
            _ => format!("type {kind}, code {code}"),
        };
        if multipart::ICMP4.allows(*kind) {
            self.quote(protocol::IPV4, multipart::ICMP4.split(header, bytes.get(IcmpHeader::LEN..)?));
        }
        self.line += ")";
        Some(())
    }

    fn quote(&mut self, protocol: u8, (quote, extension): (&[u8], &[u8])) {
        if let Some(id) = NodeId::find(extension) {
            self.line.extend(id.address.map(|address| format!(", node {address}")));
            self.line.extend(id.name.map(|name| format!(", name {name:?}")));
        }
        self.quoted = true;
        self.line += ", [";
        self.or_cut(|printer| printer.payload(protocol, quote));
        self.line += "]";
    }
}

/// RFC 3339, in UTC and to the microsecond. A capture may hold any time, and the format ends with the year 9999.
pub fn time(since_1970: std::time::Duration) -> String {
    let last = std::time::Duration::from_secs(253_402_300_799);
    humantime::format_rfc3339_micros(std::time::UNIX_EPOCH + since_1970.min(last)).to_string()
}

#[cfg(test)]
mod tests {
    use testkit::*;

    #[test]
    fn prints_an_error_with_its_quote() {
        let sent = tunnel("a::1", &["b::1", "c::1"], 0, &udp4("10.0.0.1", "10.0.0.2", 64));
        assert_eq!(
            super::frame(&framed(&icmp6("b::9", "a::1", 2, 0, 1400, &sent[..90]))),
            "(b::9, a::1, HL=64)(ICMPv6 Packet Too Big, MTU=1400, [(a::1, b::1, HL=64)(c::1, b::1; SL=1)(cut)])"
        );
    }

    #[test]
    fn says_when_a_packet_is_cut() {
        let frame = framed(&udp6("a::1", "b::1", 100));
        assert_eq!(super::frame(&frame[..74]), "(a::1, b::1, HL=64, cut at 60 of 100 bytes)(UDP 40000 > 33434)");
    }
}
