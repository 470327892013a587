//! Linux's links and addresses, and the requests that change them.

use std::{collections::BTreeMap, fs, io};

use ipnet::IpNet;
use nix::sys::socket::SockProtocol;

use super::decode::{OUR_PROTOCOL, address};
use crate::{
    config::MAIN_TABLE,
    support::netlink::{ACK, Attributes, CREATE, DUMP, Socket, attribute, nested, request, text, u32_at},
    wire::{View, ethernet::Mac},
};

const LINK_HEADER: usize = 16;
const ADDRESS_HEADER: usize = 8;
const VRF_TABLE: u16 = 1;
const ADDRESS_PROTOCOL: u16 = 11;
const ADDRESS_GENERATION: u16 = 8;
const GENERATE_NONE: u8 = 1;

#[derive(Default)]
pub struct Interfaces {
    pub by_index: BTreeMap<u32, Link>,
    by_name: BTreeMap<String, u32>,
}

pub struct Link {
    pub index: u32,
    pub name: String,
    pub kind: Option<String>,
    pub alias: Option<String>,
    pub flags: u32,
    pub mac: Option<Mac>,
    pub mtu: u32,
    pub master: Option<u32>,
    /// Of a VRF device.
    pub table: Option<u32>,
    /// Each with whether this node has put it there.
    pub addresses: Vec<(IpNet, bool)>,
}

impl Link {
    fn read(body: &[u8]) -> Option<Self> {
        let attributes = Attributes(body.get(LINK_HEADER..)?);
        let info = Attributes(attributes.get(libc::IFLA_LINKINFO).unwrap_or_default());
        let kind = info.text(libc::IFLA_INFO_KIND);
        let data = info.get(libc::IFLA_INFO_DATA).filter(|_| kind.as_deref() == Some("vrf"));
        Some(Self {
            index: u32_at(body, 4)?,
            name: attributes.text(libc::IFLA_IFNAME)?,
            kind,
            alias: attributes.text(libc::IFLA_IFALIAS),
            flags: u32_at(body, 8)?,
            mac: attributes.get(libc::IFLA_ADDRESS).and_then(|mac| Mac::at(mac, 0)).copied(),
            mtu: attributes.number(libc::IFLA_MTU)?,
            master: attributes.number(libc::IFLA_MASTER),
            table: data.and_then(|data| Attributes(data).number(VRF_TABLE)),
            addresses: Vec::new(),
        })
    }

    pub fn has(&self, flag: libc::c_int) -> bool {
        self.flags & flag as u32 != 0
    }

    pub fn is(&self, kind: &str) -> bool {
        self.kind.as_deref() == Some(kind)
    }
}

impl Interfaces {
    pub fn named(&self, name: &str) -> Option<&Link> {
        self.by_index.get(self.by_name.get(name)?)
    }

    pub fn vrf(&self, table: u32) -> Option<&Link> {
        self.by_index.values().find(|link| link.table == Some(table))
    }

    /// That of the VRF that it is, or is in.
    pub fn table_of(&self, link: &Link) -> u32 {
        link.table.or_else(|| self.by_index.get(&link.master?)?.table).unwrap_or(MAIN_TABLE)
    }
}

pub struct Rtnetlink(Socket);

/// `up` also sets it up.
fn link_header(index: u32, up: bool) -> Vec<u8> {
    let flags = if up { libc::IFF_UP as u32 } else { 0 };
    [0, index, flags, flags].map(u32::to_ne_bytes).concat()
}

impl Rtnetlink {
    pub fn open() -> io::Result<Self> {
        Socket::open(SockProtocol::NetlinkRoute).map(Self)
    }

    fn tell(&self, kind: u16, flags: u16, parts: &[&[u8]]) -> io::Result<()> {
        self.0.ask(&request(kind, flags | ACK, parts), |_| ())
    }

    pub fn interfaces(&self) -> io::Result<Interfaces> {
        let mut by_index = BTreeMap::new();
        self.0.ask(&request(libc::RTM_GETLINK, DUMP, &[&[0; LINK_HEADER]]), |message| {
            by_index.extend(Link::read(message.body).map(|link| (link.index, link)));
        })?;
        self.0.ask(&request(libc::RTM_GETADDR, DUMP, &[&[0; ADDRESS_HEADER]]), |message| {
            let mut add = || {
                let (&[_, len, flags, ..], rest) = message.body.split_first_chunk::<ADDRESS_HEADER>()?;
                let attributes = Some(Attributes(rest)).filter(|_| u32::from(flags) & libc::IFA_F_DADFAILED == 0)?;
                let own =
                    IpNet::new(address(attributes.get(libc::IFA_LOCAL).or(attributes.get(libc::IFA_ADDRESS))?)?, len)
                        .ok()?;
                let is_ours = attributes.get(ADDRESS_PROTOCOL) == Some(&[OUR_PROTOCOL]);
                by_index.get_mut(&u32_at(message.body, 4)?).map(|link| link.addresses.push((own, is_ours)))
            };
            add();
        })?;
        Ok(Interfaces { by_name: by_index.values().map(|link| (link.name.clone(), link.index)).collect(), by_index })
    }

    /// It is up. Only a VRF has a `table`.
    pub fn add_link(&self, name: &str, kind: &str, table: Option<u32>) -> io::Result<()> {
        let data = table.map(|table| nested(libc::IFLA_INFO_DATA, &[&attribute(VRF_TABLE, &table.to_ne_bytes())]));
        let info = nested(libc::IFLA_LINKINFO, &[&text(libc::IFLA_INFO_KIND, kind), &data.unwrap_or_default()]);
        let flags = CREATE | libc::NLM_F_EXCL as u16;
        self.tell(libc::RTM_NEWLINK, flags, &[&link_header(0, true), &text(libc::IFLA_IFNAME, name), &info])
    }

    pub fn delete_link(&self, index: u32) -> io::Result<()> {
        self.tell(libc::RTM_DELLINK, 0, &[&link_header(index, false)])
    }

    pub fn set(&self, index: u32, kind: u16, value: &[u8]) -> io::Result<()> {
        self.tell(libc::RTM_NEWLINK, 0, &[&link_header(index, false), &attribute(kind, value)])
    }

    /// Without a link-local address of Linux's choosing.
    pub fn set_up(&self, index: u32) -> io::Result<()> {
        // It fails where there is no IPv6.
        _ = self.set(
            index,
            libc::IFLA_AF_SPEC,
            &nested(libc::AF_INET6 as u16, &[&attribute(ADDRESS_GENERATION, &[GENERATE_NONE])]),
        );
        self.tell(libc::RTM_NEWLINK, 0, &[&link_header(index, true)])
    }

    pub fn set_address(&self, index: u32, own: IpNet, is_wanted: bool) -> io::Result<()> {
        let (family, bytes) = family_and_bytes(own);
        let header = [[family, own.prefix_len(), libc::IFA_F_NODAD as u8, 0], index.to_ne_bytes()].concat();
        let parts: [&[u8]; 4] = [
            &header,
            &attribute(libc::IFA_LOCAL, &bytes),
            &attribute(libc::IFA_ADDRESS, &bytes),
            &attribute(ADDRESS_PROTOCOL, &[OUR_PROTOCOL]),
        ];
        if is_wanted { self.tell(libc::RTM_NEWADDR, CREATE, &parts) } else { self.tell(libc::RTM_DELADDR, 0, &parts) }
    }

    /// In the main table, and out of the interface `index`.
    pub fn set_route(&self, index: u32, prefix: IpNet, is_wanted: bool) -> io::Result<()> {
        let (family, bytes) = family_and_bytes(prefix);
        let header =
            [family, prefix.prefix_len(), 0, 0, libc::RT_TABLE_MAIN, OUR_PROTOCOL, 0, libc::RTN_UNICAST, 0, 0, 0, 0];
        let parts: [&[u8]; 3] =
            [&header, &attribute(libc::RTA_DST, &bytes), &attribute(libc::RTA_OIF, &index.to_ne_bytes())];
        if is_wanted { self.tell(libc::RTM_NEWROUTE, CREATE, &parts) } else { self.tell(libc::RTM_DELROUTE, 0, &parts) }
    }
}

fn family_and_bytes(net: IpNet) -> (u8, Vec<u8>) {
    match net {
        IpNet::V4(net) => (libc::AF_INET as u8, net.addr().octets().into()),
        IpNet::V6(net) => (libc::AF_INET6 as u8, net.addr().octets().into()),
    }
}

/// `key` is a path under /proc/sys/net. One that this kernel lacks needs no setting.
pub fn set_sysctl(key: &str, value: &str) {
    let path = format!("/proc/sys/net/{key}");
    if fs::read_to_string(&path).is_ok_and(|now| now.trim() != value)
        && let Err(error) = fs::write(&path, value)
    {
        log::warn!("cannot write {path} ({error}); run `sysctl net/{key}={value}`");
    }
}
