//! Keeps other nodes, and Linux's own stack, off an interface. Both end with the process, however that ends.

use std::{
    io,
    os::{
        linux::net::SocketAddrExt,
        unix::net::{SocketAddr, UnixDatagram},
    },
};

use anyhow::{Context, Result};
use nix::sys::socket::SockProtocol;

use super::Interface;
use crate::support::netlink::{self, ACK, Attributes, CREATE, DUMP, Socket, attribute, nested, request, text};

pub struct Claim {
    /// An abstract name belongs to a network namespace, as the interface does.
    _name: UnixDatagram,
    /// The owner of the nftables tables.
    _tables: Option<Socket>,
}

impl Claim {
    /// For one `end` of the interface: a tap has two.
    pub fn against_nodes(interface: &Interface, end: &str) -> Result<Self> {
        let address = SocketAddr::from_abstract_name(format!("srv6-relay-{end}-{}", interface.index))?;
        let name = UnixDatagram::bind_addr(&address).ok();
        Ok(Self {
            _name: name.with_context(|| {
                format!("another node has {}, or another port by another name; stop that first", interface.name)
            })?,
            _tables: None,
        })
    }

    pub fn against_all(interface: &Interface) -> Result<Self> {
        let (claim, Interface { name, index, .. }) = (Self::against_nodes(interface, "link")?, interface);
        let label = format!("srv6-relay-{index}");
        let tables = match linux_uses(*index) {
            Ok(Some(usage)) => Err(format!("it {usage}")),
            unused => {
                unused.and_then(|_| shut_out(interface, &label)).map_err(|error| format!("nftables says: {error}"))
            }
        };
        if let Err(why) = &tables {
            // With slashes, a dot in the name is no separator.
            log::warn!(
                "Linux also takes the frames of {name} ({why}), and may answer or route them. To keep it off, run `sysctl {}`",
                if name.contains('.') { switches(name, '/') } else { switches(name, '.') }
            );
        }
        if !interface.is_up() {
            log::warn!("{name} is down in Linux; run `ip link set {name} up`");
        }
        Ok(Self { _tables: tables.ok(), ..claim })
    }
}

fn switches(name: &str, separator: char) -> String {
    let switches = [("ipv6", "disable_ipv6=1"), ("ipv4", "forwarding=0"), ("ipv4", "arp_ignore=8")];
    switches.map(|(family, switch)| ["net", family, "conf", name, switch].join(&separator.to_string())).join(" ")
}

/// How, if so. Such an interface may be the one that someone is logged in through.
fn linux_uses(index: u32) -> io::Result<Option<&'static str>> {
    const LINK_HEADER: usize = 16;
    let (socket, mut usage) = (Socket::open(SockProtocol::NetlinkRoute)?, None);
    socket.ask(&request(libc::RTM_GETLINK, DUMP, &[&[0; LINK_HEADER]]), |link| {
        let (own, attributes) =
            (netlink::u32_at(link.body, 4), Attributes(link.body.get(LINK_HEADER..).unwrap_or_default()));
        let kind = attributes.get(libc::IFLA_LINKINFO).and_then(|info| Attributes(info).text(libc::IFLA_INFO_KIND));
        let is_above = attributes.number(libc::IFLA_LINK) == Some(index)
            && attributes.get(libc::IFLA_LINK_NETNSID).is_none()
            && kind.is_some_and(|kind| kind != "veth");
        if own == Some(index) && attributes.get(libc::IFLA_MASTER).is_some() {
            usage = Some("belongs to a bridge, bond or VRF there");
        } else if own != Some(index) && is_above {
            usage = Some("carries other interfaces there");
        }
    })?;
    socket.ask(&request(libc::RTM_GETADDR, DUMP, &[&[0; 8]]), |address| {
        if netlink::u32_at(address.body, 4) == Some(index) && address.body[3] != libc::RT_SCOPE_LINK {
            usage = Some("has an address there");
        }
    })?;
    Ok(usage)
}

/// Linux drops all that comes in, after packet sockets have seen it, and all IP that it would send itself.
fn shut_out(interface: &Interface, table: &str) -> io::Result<Socket> {
    const OWNED: u32 = 2;
    let number = |kind, value: libc::c_int| attribute(kind, &value.to_be_bytes());
    let command = |kind: libc::c_int, family: libc::c_int, attributes: &[&[u8]]| {
        let kind = (libc::NFNL_SUBSYS_NFTABLES << 8 | kind) as u16;
        request(kind, ACK | CREATE, &[&[family as u8, 0, 0, 0], &text(1, table), &attributes.concat()])
    };
    // The numbers of attributes are those of linux/netfilter/nf_tables.h.
    let table_with_chain = |family, hook: &[&[u8]], policy| {
        let chain: [&[u8]; 4] = [&text(3, "port"), &nested(4, hook), &number(5, policy), &text(7, "filter")];
        [
            command(libc::NFT_MSG_NEWTABLE, family, &[&number(2, OWNED as _)]),
            command(libc::NFT_MSG_NEWCHAIN, family, &chain),
        ]
        .concat()
    };
    let step = |name, data: &[&[u8]]| nested(1, &[&text(1, name), &nested(2, data)]);
    let if_sent_there_drop = nested(
        4,
        &[
            &step("meta", &[&number(1, libc::NFT_REG_1), &number(2, libc::NFT_META_OIF)]),
            &step(
                "cmp",
                &[
                    &number(1, libc::NFT_REG_1),
                    &number(2, libc::NFT_CMP_EQ),
                    &nested(3, &[&attribute(1, &interface.index.to_ne_bytes())]),
                ],
            ),
            &step(
                "immediate",
                &[&number(1, libc::NFT_REG_VERDICT), &nested(2, &[&nested(2, &[&number(1, libc::NF_DROP)])])],
            ),
        ],
    );
    let batch = |kind: libc::c_int| request(kind as u16, 0, &[&[0, 0, 0, libc::NFNL_SUBSYS_NFTABLES as u8]]);
    let requests = [
        batch(libc::NFNL_MSG_BATCH_BEGIN),
        table_with_chain(
            libc::NFPROTO_NETDEV,
            &[&number(1, libc::NF_NETDEV_INGRESS), &number(2, 0), &text(3, &interface.name)],
            libc::NF_DROP,
        ),
        table_with_chain(libc::NFPROTO_INET, &[&number(1, libc::NF_INET_POST_ROUTING), &number(2, 0)], libc::NF_ACCEPT),
        command(libc::NFT_MSG_NEWRULE, libc::NFPROTO_INET, &[&text(2, "port"), &if_sent_there_drop]),
        batch(libc::NFNL_MSG_BATCH_END),
    ];
    let socket = Socket::open(SockProtocol::NetlinkNetFilter)?;
    socket.ask(&requests.concat(), |_| ()).map(|()| socket)
}
