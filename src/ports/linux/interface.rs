//! What Linux says of one network interface.

use std::{
    io::{self, ErrorKind},
    mem,
    os::fd::{AsRawFd, RawFd},
};

use anyhow::{Context, Result, bail};

use super::{check, socket::PacketSocket};
use crate::wire::ethernet::Mac;

const ETHTOOL_GDRVINFO: u32 = 0x03;
const ETHTOOL_GLINK: u32 = 0x0a;
const ETHTOOL_GCHANNELS: u32 = 0x3c;

type Value = libc::__c_anonymous_ifr_ifru;

pub struct Interface {
    pub name: String,
    pub index: u32,
    /// It receives nothing. What it asks of the interface ends when it closes, also if the process is killed.
    socket: PacketSocket,
}

/// One of the commands of netdevice(7), on the interface `name`. `fill` sets the value that goes with it.
pub(super) fn ioctl(
    fd: RawFd,
    command: libc::c_ulong,
    name: &str,
    fill: impl FnOnce(&mut Value),
) -> io::Result<libc::ifreq> {
    // SAFETY: all zeros is a valid request, and its name stays terminated.
    unsafe {
        let mut request: libc::ifreq = mem::zeroed();
        request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(name.bytes()).for_each(|(to, from)| *to = from as _);
        fill(&mut request.ifr_ifru);
        check(libc::ioctl(fd, command as _, &mut request)).map(|_| request)
    }
}

impl Interface {
    pub fn open(name: &str) -> Result<Self> {
        let socket = match PacketSocket::open() {
            Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                bail!("no permission; run as root or with CAP_NET_RAW")
            }
            opened => opened?,
        };
        let mut interface = Self { name: name.to_owned(), index: 0, socket };
        interface.index = interface.index_now().context("there is no such interface; `ip link` lists them")?;
        Ok(interface)
    }

    fn ask(&self, command: libc::c_ulong) -> Option<Value> {
        ioctl(self.socket.as_raw_fd(), command, &self.name, |_| ()).ok().map(|answer| answer.ifr_ifru)
    }

    fn tell(&self, command: libc::c_ulong, fill: impl FnOnce(&mut Value)) -> io::Result<()> {
        ioctl(self.socket.as_raw_fd(), command, &self.name, fill).map(drop)
    }

    fn ethtool(&self, command: u32) -> Option<[u32; 64]> {
        // More than any of our commands writes.
        let mut data = [0; 64];
        data[0] = command;
        self.tell(libc::SIOCETHTOOL, |value| value.ifru_data = data.as_mut_ptr().cast()).ok().map(|()| data)
    }

    fn index_now(&self) -> Option<u32> {
        // SAFETY: this command fills that field.
        self.ask(libc::SIOCGIFINDEX).map(|answer| unsafe { answer.ifru_ifindex } as u32)
    }

    /// Another may have its name by now.
    pub fn is_gone(&self) -> bool {
        self.index_now() != Some(self.index)
    }

    pub fn mtu(&self) -> Option<u16> {
        // SAFETY: this command fills that field.
        self.ask(libc::SIOCGIFMTU).map(|answer| unsafe { answer.ifru_mtu }.try_into().unwrap_or(u16::MAX))
    }

    pub fn set_mtu(&self, mtu: u16) -> io::Result<()> {
        self.tell(libc::SIOCSIFMTU, |value| value.ifru_mtu = mtu.into())
    }

    /// If it is Ethernet, or looks like it.
    pub fn mac(&self) -> Option<Mac> {
        // SAFETY: this command fills that field.
        let address = unsafe { self.ask(libc::SIOCGIFHWADDR)?.ifru_hwaddr };
        let octets = std::array::from_fn(|at| address.sa_data[at] as u8);
        matches!(address.sa_family, libc::ARPHRD_ETHER | libc::ARPHRD_LOOPBACK).then_some(Mac { octets })
    }

    pub fn set_mac(&self, mac: Mac) -> io::Result<()> {
        let sa_data = std::array::from_fn(|at| mac.octets.get(at).map_or(0, |octet| *octet as _));
        self.tell(libc::SIOCSIFHWADDR, |value| {
            value.ifru_hwaddr = libc::sockaddr { sa_family: libc::ARPHRD_ETHER, sa_data }
        })
    }

    fn flags(&self) -> libc::c_int {
        // SAFETY: this command fills that field.
        self.ask(libc::SIOCGIFFLAGS).map_or(0, |answer| unsafe { answer.ifru_flags }.into())
    }

    pub fn is_up(&self) -> bool {
        self.flags() & libc::IFF_UP != 0
    }

    pub fn set_up(&self) -> io::Result<()> {
        self.tell(libc::SIOCSIFFLAGS, |value| value.ifru_flags = (self.flags() | libc::IFF_UP) as _)
    }

    /// While it is not, Linux discards what is sent, and may not say so.
    pub fn is_running(&self) -> bool {
        self.flags() & libc::IFF_RUNNING != 0
    }

    pub fn has_carrier(&self) -> bool {
        // That flag can lag a second behind the carrier.
        self.ethtool(ETHTOOL_GLINK).is_none_or(|answer| answer[1] != 0) && self.is_running()
    }

    pub fn is_veth(&self) -> bool {
        self.ethtool(ETHTOOL_GDRVINFO).is_some_and(|answer| answer[1].to_ne_bytes() == *b"veth")
    }

    pub fn rx_queues(&self) -> Option<u32> {
        // Those that only receive, and those that also send.
        self.ethtool(ETHTOOL_GCHANNELS).map(|answer| answer[5] + answer[8])
    }

    /// Receives every multicast frame, or every frame.
    pub fn listen(&self, promiscuous: bool) -> io::Result<()> {
        let membership = |promiscuous| {
            let mr_type = if promiscuous { libc::PACKET_MR_PROMISC } else { libc::PACKET_MR_ALLMULTI } as u16;
            libc::packet_mreq { mr_ifindex: self.index as _, mr_type, mr_alen: 0, mr_address: [0; 8] }
        };
        self.socket.set(libc::PACKET_ADD_MEMBERSHIP, membership(promiscuous))?;
        // It may never have asked for the other.
        _ = self.socket.set(libc::PACKET_DROP_MEMBERSHIP, membership(!promiscuous));
        Ok(())
    }
}
