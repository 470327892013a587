//! What a port is attached to, as far as its text says.

use std::{fmt, ops::RangeInclusive};

use super::Word;
use crate::wire::ethernet::Mac;

/// What an af_xdp buffer of one page holds, beside two tags.
const XDP_MTU: u16 = 3498;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Device {
    /// The address with its domain, and any driver arguments after it.
    Pci(String),
    Virtual(String),
    Interface(String),
}

/// The kinds that need something of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Driver {
    Pci,
    /// Our own, on a Linux interface. It also stands in for DPDK's af_packet.
    PacketSocket,
    /// Our own too, since DPDK's takes no jumbo frames.
    Tap,
    Xdp,
    Bond,
    Memif,
    Vhost,
    VirtioUser,
    Pcap,
    Null,
    Other,
}

impl Device {
    fn text(&self) -> &str {
        let (Self::Pci(text) | Self::Virtual(text) | Self::Interface(text)) = self;
        text
    }

    /// Without driver arguments.
    pub fn name(&self) -> &str {
        self.text().split(',').next().unwrap_or_default()
    }

    /// Each key with its value.
    pub fn arguments(&self) -> impl Iterator<Item = (&str, &str)> {
        self.text().split(',').skip(1).map(|argument| argument.split_once('=').unwrap_or((argument, "")))
    }

    pub fn argument(&self, wanted: &str) -> Option<&str> {
        self.arguments().find(|(key, _)| *key == wanted).map(|(_, value)| value)
    }

    pub fn driver(&self) -> Driver {
        let name = self.name();
        // DPDK still knows the older names.
        let is = |kind| name.strip_prefix("net_").or(name.strip_prefix("eth_")).unwrap_or(name).starts_with(kind);
        match self {
            Self::Pci(_) => Driver::Pci,
            Self::Interface(_) => Driver::PacketSocket,
            _ if is("af_packet") => Driver::PacketSocket,
            _ if is("tap") && self.argument("remote").is_none() => Driver::Tap,
            _ if is("af_xdp") => Driver::Xdp,
            _ if is("bond") => Driver::Bond,
            _ if is("memif") => Driver::Memif,
            _ if is("vhost") => Driver::Vhost,
            _ if is("virtio_user") => Driver::VirtioUser,
            _ if is("pcap") => Driver::Pcap,
            _ if is("null") => Driver::Null,
            _ => Driver::Other,
        }
    }

    /// The Linux interface that it takes over, which is there before it.
    pub fn interface(&self) -> Option<&str> {
        match self {
            Self::Interface(name) => Some(name),
            _ => self.argument("iface").filter(|_| matches!(self.driver(), Driver::PacketSocket | Driver::Xdp)),
        }
    }

    /// Of a bond. DPDK 23.11 renamed the key.
    pub fn members(&self) -> impl Iterator<Item = Self> {
        let is_member = |key| self.driver() == Driver::Bond && matches!(key, "slave" | "member");
        self.arguments().filter(move |(key, _)| is_member(*key)).filter_map(|(_, name)| Self::parse(name))
    }

    /// The PCI devices that it is made of.
    pub fn pci_parts(&self) -> Vec<Self> {
        self.members().chain([self.clone()]).filter(|part| part.driver() == Driver::Pci).collect()
    }

    /// The file of the socket that it makes. memif's is in no folder unless it is told so.
    pub fn listens_on(&self) -> Option<&str> {
        match self.driver() {
            Driver::Vhost if self.argument("client") != Some("1") => self.argument("iface"),
            Driver::VirtioUser if self.argument("server") == Some("1") => self.argument("path"),
            Driver::Memif
                if self.argument("role") == Some("server") && self.argument("socket-abstract") == Some("no") =>
            {
                self.argument("socket").or(Some("/run/memif.sock"))
            }
            _ => None,
        }
    }

    /// The names that no other port may use.
    pub fn claims(&self) -> Vec<String> {
        let end = match (self.driver(), self.argument("role")) {
            (Driver::Tap | Driver::Vhost, _) => self.argument("iface").map(str::to_owned),
            (Driver::Memif, Some("server")) => Some(format!(
                "id {} on {}",
                self.argument("id").unwrap_or("0"),
                self.argument("socket").unwrap_or("memif's socket")
            )),
            _ => self.interface().filter(|name| *name != self.name()).map(str::to_owned),
        };
        self.members().chain([self.clone()]).map(|part| part.name().to_owned()).chain(end).collect()
    }

    /// Whether someone may be listening. A file has no neighbours.
    pub fn is_on_a_link(&self) -> bool {
        match self.driver() {
            Driver::Null => false,
            Driver::Pcap => self.arguments().any(|(key, _)| matches!(key, "iface" | "tx_iface")),
            _ => true,
        }
    }

    /// Why no machine could run it with that MTU.
    pub fn flaw(&self, mtu: u16) -> Option<String> {
        let needs =
            |key, what| self.argument(key).is_none_or(str::is_empty).then(|| format!("it needs `{key}=`, {what}"));
        let within = |key, range: RangeInclusive<u16>| {
            let is_wrong =
                self.argument(key).is_some_and(|value| !value.parse().is_ok_and(|value| range.contains(&value)));
            is_wrong.then(|| format!("write a `{key}=` from {} to {}", range.start(), range.end()))
        };
        match self.driver() {
            Driver::PacketSocket | Driver::Xdp if self.interface().is_none_or(str::is_empty) => {
                needs("iface", "a Linux interface")
            }
            Driver::Xdp if mtu > XDP_MTU => {
                Some(format!("af_xdp carries an MTU of {XDP_MTU} at most; write `device: {}`", self.interface()?))
            }
            Driver::Xdp => within("queue_count", 1..=u16::MAX),
            Driver::Tap => match (self.argument("iface"), self.argument("mac")) {
                (Some(name), _)
                    if !matches!(Self::parse(name), Some(Self::Interface(_) | Self::Virtual(_)))
                        || name.len() >= libc::IFNAMSIZ =>
                {
                    Some(format!("Linux takes no such name as `{name}`"))
                }
                (_, Some(mac)) if mac != "fixed" && !mac.parse().is_ok_and(|mac: Mac| !mac.is_group()) => {
                    Some(format!("`{mac}` is no unicast MAC address"))
                }
                _ => None,
            },
            Driver::Bond => {
                match self.members().find(|it| matches!(it, Self::Interface(name) if name.parse::<u16>().is_err())) {
                    Some(member) => Some(format!(
                        "a member is a NIC or a vdev, and `{member}` is a Linux interface; bond those in Linux"
                    )),
                    None if self.members().next().is_none() => Some("it needs `member=` for each member".into()),
                    None => needs("mode", "such as 4 for LACP").or(within("mode", 0..=6)),
                }
            }
            Driver::Memif => match self.argument("role") {
                None | Some("server" | "client" | "master" | "slave") => within("rsize", 1..=14),
                Some(_) => Some("its `role=` is `server` or `client`".into()),
            },
            Driver::Vhost => needs("iface", "the path of its socket").or(within("queues", 1..=u16::MAX)),
            Driver::VirtioUser => {
                needs("path", "that of a vhost socket or of /dev/vhost-net").or(within("queues", 1..=u16::MAX))
            }
            Driver::Pcap if self.arguments().next().is_none() => {
                Some("it needs `rx_pcap=`, `tx_pcap=` or `iface=`".into())
            }
            _ => None,
        }
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text())
    }
}

impl Word for Device {
    const EXPECTED: &'static str = "a PCI address, a DPDK vdev string or a Linux interface name";

    fn parse(text: &str) -> Option<Self> {
        let (name, arguments) = text.split_at(text.find(',').unwrap_or(text.len()));
        let shape: String = name.chars().map(|c| if c.is_ascii_hexdigit() { '0' } else { c }).collect();
        Some(match shape.as_str() {
            _ if name.is_empty() || text.contains(char::is_control) => return None,
            "0000:00:00.0" | "00000:00:00.0" => Self::Pci(format!("{}{arguments}", name.to_lowercase())),
            "00:00.0" => Self::Pci(format!("0000:{}{arguments}", name.to_lowercase())),
            _ if name.starts_with("net_") || !arguments.is_empty() => Self::Virtual(text.to_owned()),
            _ if name.len() < libc::IFNAMSIZ && !name.contains(['/', ':', ' ']) => Self::Interface(text.to_owned()),
            _ => return None,
        })
    }
}
