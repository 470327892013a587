//! What a port is attached to, as far as its text says.

use std::fmt;

use super::Word;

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

    /// The names that no other port may use.
    pub fn claims(&self) -> Vec<String> {
        let tap = self.argument("iface").filter(|_| self.driver() == Driver::Tap);
        let own = [Some(self.name()), self.interface().filter(|name| *name != self.name()), tap].into_iter().flatten();
        own.map(str::to_owned).chain(self.members().map(|member| member.name().to_owned())).collect()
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
        match self.driver() {
            Driver::PacketSocket | Driver::Xdp if self.interface().is_none_or(str::is_empty) => {
                needs("iface", "a Linux interface")
            }
            Driver::Xdp if mtu > XDP_MTU => {
                Some(format!("af_xdp carries an MTU of {XDP_MTU} at most; write `device: {}`", self.interface()?))
            }
            Driver::Tap => match (self.argument("iface"), self.argument("mac")) {
                (Some(name), _) if name.len() >= libc::IFNAMSIZ => {
                    Some(format!("`{name}` is too long a name for Linux"))
                }
                (_, Some(mac)) if mac != "fixed" && mac.parse::<crate::wire::ethernet::Mac>().is_err() => {
                    Some(format!("`{mac}` is no MAC address"))
                }
                _ => None,
            },
            Driver::Bond => needs("mode", "such as 4 for LACP").or_else(|| {
                self.members()
                    .next()
                    .is_none()
                    .then(|| "it needs `slave=` (from DPDK 23.11, `member=`) for each member".into())
            }),
            Driver::Vhost => needs("iface", "the path of its socket"),
            Driver::VirtioUser => needs("path", "that of a vhost socket or of /dev/vhost-net"),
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
