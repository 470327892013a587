//! The kinds of single value that a configuration holds, and how each is written.

use std::{
    borrow::Cow,
    fmt,
    marker::PhantomData,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
};

use ipnet::{IpNet, Ipv6Net};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{
    Deserialize, Deserializer,
    de::{self, SeqAccess, Visitor},
};

use super::limits;
use crate::{
    support::time::{Nanos, SECOND},
    wire::{csid::Segment, ethernet::Mac, icmp::v6},
};

/// A value that is written as one word.
pub trait Word: Sized {
    /// What to write, after "expected".
    const EXPECTED: &'static str;
    /// The JSON types that can spell it.
    const JSON_TYPES: &'static [&'static str] = &["string"];

    fn parse(text: &str) -> Option<Self>;

    /// Advice that fits this mistake better than `EXPECTED` does.
    fn advice(_text: &str) -> Option<String> {
        None
    }
}

/// A `Word`, as serde and the JSON Schema see it.
#[derive(Clone, Copy, Debug)]
pub struct Is<T>(pub T);

/// One `Word`, or a list of them.
#[derive(Debug)]
pub struct OneOrMore<T>(pub Vec<T>);

fn parse<T: Word, E: de::Error>(text: &str) -> Result<T, E> {
    T::parse(text)
        .ok_or_else(|| E::custom(T::advice(text).unwrap_or_else(|| format!("expected {}, not `{text}`", T::EXPECTED))))
}

impl<'de, T: Word> Deserialize<'de> for Is<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let OneOrMore(mut words) = deserializer.deserialize_str(Words(PhantomData))?;
        words.pop().map(Self).ok_or_else(|| de::Error::custom("a value is missing"))
    }
}

impl<'de, T: Word> Deserialize<'de> for OneOrMore<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Words(PhantomData))
    }
}

struct Words<T>(PhantomData<T>);

impl<'de, T: Word> Visitor<'de> for Words<T> {
    type Value = OneOrMore<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(T::EXPECTED)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
        Ok(OneOrMore(vec![parse(text)?]))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self::Value, A::Error> {
        let words = std::iter::from_fn(|| list.next_element::<Is<T>>().transpose());
        words.map(|word| word.map(|Is(word)| word)).collect::<Result<_, _>>().map(OneOrMore)
    }
}

impl<T: Word> JsonSchema for Is<T> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        T::EXPECTED.into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": T::JSON_TYPES, "title": T::EXPECTED})
    }
}

impl<T: Word> JsonSchema for OneOrMore<T> {
    fn schema_name() -> Cow<'static, str> {
        "OneOrMore".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({"anyOf": [generator.subschema_for::<Is<T>>(), generator.subschema_for::<Vec<Is<T>>>()]})
    }
}

macro_rules! addresses {
    ($($kind:ty: $expected:literal),*) => {$(
        impl Word for $kind {
            const EXPECTED: &'static str = $expected;

            fn parse(text: &str) -> Option<Self> {
                text.parse().ok()
            }
        }
    )*};
}

addresses! {
    Ipv6Addr: "an IPv6 address, such as 2001:db8::1",
    Ipv4Addr: "an IPv4 address, such as 192.0.2.1",
    IpAddr: "an IP address, such as 2001:db8::1",
    Mac: "a MAC address, such as 02:00:00:00:00:01"
}

impl Word for Segment {
    const EXPECTED: &'static str = Ipv6Addr::EXPECTED;

    fn parse(text: &str) -> Option<Self> {
        let prefix = Ipv6Net::parse(text)?;
        Some(Self { sid: prefix.addr(), len: text.contains('/').then_some(prefix.prefix_len()) })
    }
}

/// The truth values of YAML 1.1, which Ansible writes.
pub fn truth(text: &str) -> Option<bool> {
    let is_any_of = |words: [&str; 4]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    is_any_of(["true", "yes", "on", "y"]).then_some(true).or(is_any_of(["false", "no", "off", "n"]).then_some(false))
}

/// A port alone is one on loopback.
impl Word for SocketAddr {
    const EXPECTED: &'static str = "a TCP port, or an address and a port such as 127.0.0.1:9464 or \"[::]:9464\"";
    const JSON_TYPES: &'static [&'static str] = &["string", "integer"];

    fn parse(text: &str) -> Option<Self> {
        text.parse().ok().or_else(|| Some((Ipv4Addr::LOCALHOST, text.parse().ok()?).into()))
    }
}

/// An address with the length of its subnet.
#[derive(Clone, Copy, Debug)]
pub struct PortAddress(pub IpNet);

impl Word for PortAddress {
    const EXPECTED: &'static str = "an address with its prefix length, such as 2001:db8::1/64";

    fn parse(text: &str) -> Option<Self> {
        // `std` refuses 010.0.0.1, which some read as octal; `ipnet` does not.
        let (address, len) = text.split_once('/')?;
        IpNet::new(address.parse().ok()?, len.parse().ok()?).ok().map(Self)
    }
}

/// A prefix. A bare address is one of full length.
impl Word for IpNet {
    const EXPECTED: &'static str = "a prefix, such as 2001:db8::/32";

    fn parse(text: &str) -> Option<Self> {
        match PortAddress::parse(text) {
            Some(PortAddress(prefix)) => (prefix == prefix.trunc()).then_some(prefix),
            None => IpAddr::parse(text).map(Self::from),
        }
    }

    fn advice(text: &str) -> Option<String> {
        let PortAddress(prefix) = PortAddress::parse(text)?;
        (prefix != prefix.trunc()).then(|| format!("`{text}` has bits set after its length; write {}", prefix.trunc()))
    }
}

impl Word for Ipv6Net {
    const EXPECTED: &'static str = "an IPv6 address or prefix, such as 5f00:0:3::/48";

    fn parse(text: &str) -> Option<Self> {
        if let IpNet::V6(prefix) = IpNet::parse(text)? { Some(prefix) } else { None }
    }

    fn advice(text: &str) -> Option<String> {
        IpNet::advice(text)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Name(pub String);

impl Word for Name {
    const EXPECTED: &'static str = "a name of 1 to 64 bytes without control characters";
    const JSON_TYPES: &'static [&'static str] = &["string", "integer"];

    fn parse(text: &str) -> Option<Self> {
        let fits = (1..=limits::NAME_BYTES).contains(&text.len()) && !text.contains(char::is_control);
        fits.then(|| Self(text.to_owned()))
    }
}

/// What a person has written about an entry.
#[derive(Clone, Debug)]
pub struct Description(pub String);

impl Word for Description {
    const EXPECTED: &'static str = "a line of text without control characters";
    const JSON_TYPES: &'static [&'static str] = &["string", "number", "boolean"];

    fn parse(text: &str) -> Option<Self> {
        Some(text.trim()).filter(|text| !text.contains(char::is_control)).map(|text| Self(text.to_owned()))
    }
}

/// Where a route or an adjacency leads.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Via {
    /// With the port that is written after `%`.
    NextHop(IpAddr, Option<Name>),
    Blackhole,
    Unreachable,
}

impl Word for Via {
    const EXPECTED: &'static str = "a next hop such as 2001:db8::1 or fe80::1%west, `blackhole` or `unreachable`";

    fn parse(text: &str) -> Option<Self> {
        match text.split_once('%') {
            Some((address, port)) => Some(Self::NextHop(address.parse().ok()?, Some(Name::parse(port)?))),
            None if text.eq_ignore_ascii_case("blackhole") => Some(Self::Blackhole),
            None if text.eq_ignore_ascii_case("unreachable") => Some(Self::Unreachable),
            None => Some(Self::NextHop(text.parse().ok()?, None)),
        }
    }
}

impl fmt::Display for Via {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NextHop(address, Some(Name(port))) => write!(f, "{address}%{port}"),
            Self::NextHop(address, None) => write!(f, "{address}"),
            Self::Blackhole => f.write_str("blackhole"),
            Self::Unreachable => f.write_str("unreachable"),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Timeout(pub Nanos);

impl Word for Timeout {
    const EXPECTED: &'static str = "a time from 1s to 365d, such as 300, 90s, 5m or 1h";
    const JSON_TYPES: &'static [&'static str] = &["string", "number"];

    fn parse(text: &str) -> Option<Self> {
        let seconds = text.parse().ok().or_else(|| Some(humantime::parse_duration(text).ok()?.as_secs_f64()))?;
        (1.0..=365.0 * 86_400.0).contains(&seconds).then_some(Self((seconds * SECOND as f64) as Nanos))
    }
}

/// The hop limit of a tunnel's outer header (RFC 3443).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HopLimit {
    Pipe(u8),
    Uniform,
}

impl Word for HopLimit {
    const EXPECTED: &'static str = "a number from 1 to 255, or `uniform`";
    const JSON_TYPES: &'static [&'static str] = &["string", "integer"];

    fn parse(text: &str) -> Option<Self> {
        let pipe = text.parse().ok().filter(|hops| *hops > 0).map(Self::Pipe);
        pipe.or(text.eq_ignore_ascii_case("uniform").then_some(Self::Uniform))
    }
}

/// The source address of a tunnel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Source {
    Address(Ipv6Addr),
    Sid,
}

impl Word for Source {
    const EXPECTED: &'static str = "an IPv6 address, or `sid`";

    fn parse(text: &str) -> Option<Self> {
        text.parse().ok().map(Self::Address).or(text.eq_ignore_ascii_case("sid").then_some(Self::Sid))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hugepages {
    Auto,
    Always,
    Never,
}

impl Word for Hugepages {
    const EXPECTED: &'static str = "`auto`, `true` or `false`";
    const JSON_TYPES: &'static [&'static str] = &["string", "boolean"];

    fn parse(text: &str) -> Option<Self> {
        let chosen = truth(text).map(|wanted| if wanted { Self::Always } else { Self::Never });
        chosen.or(text.eq_ignore_ascii_case("auto").then_some(Self::Auto))
    }
}

/// A kind of notification that a relay may pass on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Message {
    Icmp(u8),
    Udp(u16),
    Cnp,
}

impl Message {
    pub const NAMED: [(&str, Self); 5] = [
        ("destination-unreachable", Self::Icmp(v6::DESTINATION_UNREACHABLE)),
        ("packet-too-big", Self::Icmp(v6::PACKET_TOO_BIG)),
        ("time-exceeded", Self::Icmp(v6::TIME_EXCEEDED)),
        ("parameter-problem", Self::Icmp(v6::PARAMETER_PROBLEM)),
        ("rocev2-cnp", Self::Cnp),
    ];
}

impl Word for Message {
    const EXPECTED: &'static str = "destination-unreachable, packet-too-big, time-exceeded, \
        parameter-problem, rocev2-cnp, icmpv6/TYPE or udp/PORT";

    fn parse(text: &str) -> Option<Self> {
        let text = text.to_lowercase();
        match text.split_once('/') {
            Some(("icmpv6", kind)) => kind.parse().ok().map(Self::Icmp),
            Some(("udp", port)) => port.parse().ok().map(Self::Udp),
            _ => Self::NAMED.iter().find(|(name, _)| *name == text).map(|(_, message)| *message),
        }
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (Self::NAMED.iter().find(|(_, named)| named == self), self) {
            (None, Self::Icmp(kind)) => write!(f, "icmpv6/{kind}"),
            (None, Self::Udp(port)) => write!(f, "udp/{port}"),
            (named, _) => f.write_str(named.map_or("", |(name, _)| name)),
        }
    }
}

/// A port's name in Linux.
#[derive(Debug)]
pub enum Tap {
    Off,
    On,
    Named(String),
}

impl Word for Tap {
    const EXPECTED: &'static str = "a Linux interface name of up to 15 characters, or `false`";
    const JSON_TYPES: &'static [&'static str] = &["string", "boolean"];

    fn parse(text: &str) -> Option<Self> {
        let is_refused = |c: char| c.is_whitespace() || c.is_control() || "/:%".contains(c);
        let is_name = (1..libc::IFNAMSIZ).contains(&text.len()) && !text.contains(is_refused);
        match (truth(text), text) {
            (Some(wanted), _) => Some(if wanted { Self::On } else { Self::Off }),
            (_, "." | ".." | "all" | "default") => None,
            _ => is_name.then(|| Self::Named(text.to_owned())),
        }
    }
}
