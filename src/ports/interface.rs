//! A Linux network interface that serves as a port: what DPDK's af_packet driver does not ask of it.
#![allow(unsafe_code)]

use std::{
    io, mem,
    os::fd::{AsRawFd, FromRawFd, OwnedFd},
    ptr,
};

const ETHTOOL_GDRVINFO: u32 = 0x03;
const ETHTOOL_GLINK: u32 = 0x0a;
const ETHTOOL_GFLAGS: u32 = 0x25;
const ETHTOOL_GGRO: u32 = 0x2b;
const ETH_FLAG_LRO: u32 = 1 << 15;

pub struct Interface {
    name: String,
    /// A packet socket that receives nothing. What it asks of the interface ends when it closes,
    /// also if the process is killed.
    socket: OwnedFd,
}

fn check(status: libc::c_int) -> io::Result<libc::c_int> {
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(status) }
}

impl Interface {
    pub fn open(name: &str) -> io::Result<Self> {
        // SAFETY: a new descriptor has no other owner.
        let socket = unsafe {
            OwnedFd::from_raw_fd(check(libc::socket(libc::AF_PACKET, libc::SOCK_RAW | libc::SOCK_CLOEXEC, 0))?)
        };
        Ok(Self { name: name.to_owned(), socket })
    }

    /// `data` is for ethtool's commands, and larger than what any of ours writes.
    fn ask(&self, command: libc::c_ulong, data: Option<&mut [u32; 64]>) -> io::Result<libc::__c_anonymous_ifr_ifru> {
        // SAFETY: all zeros is a valid request, its name stays terminated, and `data` outlives the call.
        unsafe {
            let mut request: libc::ifreq = mem::zeroed();
            request.ifr_name[..libc::IFNAMSIZ - 1]
                .iter_mut()
                .zip(self.name.bytes())
                .for_each(|(to, from)| *to = from as libc::c_char);
            request.ifr_ifru.ifru_data = data.map_or(ptr::null_mut(), |data| data.as_mut_ptr().cast());
            check(libc::ioctl(self.socket.as_raw_fd(), command as _, &mut request)).map(|_| request.ifr_ifru)
        }
    }

    fn ethtool(&self, command: u32) -> Option<[u32; 64]> {
        let mut data = [0; 64];
        data[0] = command;
        self.ask(libc::SIOCETHTOOL, Some(&mut data)).ok().map(|_| data)
    }

    pub fn mtu(&self) -> io::Result<i32> {
        // SAFETY: this command fills that field.
        self.ask(libc::SIOCGIFMTU, None).map(|answer| unsafe { answer.ifru_mtu })
    }

    pub fn has_carrier(&self) -> bool {
        // SAFETY: this command fills that field.
        self.ask(libc::SIOCGIFFLAGS, None)
            .is_ok_and(|answer| i32::from(unsafe { answer.ifru_flags }) & libc::IFF_RUNNING != 0)
            // That flag can lag a second behind the carrier.
            && self.ethtool(ETHTOOL_GLINK).is_none_or(|answer| answer[1] != 0)
    }

    /// Whether it merges received segments into frames that no link carries.
    pub fn merges_segments(&self) -> bool {
        self.ethtool(ETHTOOL_GGRO).is_some_and(|answer| answer[1] != 0)
            || self.ethtool(ETHTOOL_GFLAGS).is_some_and(|answer| answer[1] & ETH_FLAG_LRO != 0)
    }

    pub fn is_veth(&self) -> bool {
        self.ethtool(ETHTOOL_GDRVINFO).is_some_and(|answer| answer[1].to_ne_bytes() == *b"veth")
    }

    /// Receives every multicast frame, or every frame.
    pub fn listen(&self, promiscuous: bool) -> io::Result<()> {
        let kinds = [libc::PACKET_MR_ALLMULTI, libc::PACKET_MR_PROMISC];
        self.membership(libc::PACKET_ADD_MEMBERSHIP, kinds[usize::from(promiscuous)])?;
        // It may never have asked for the other.
        _ = self.membership(libc::PACKET_DROP_MEMBERSHIP, kinds[usize::from(!promiscuous)]);
        Ok(())
    }

    fn membership(&self, change: libc::c_int, kind: libc::c_int) -> io::Result<()> {
        // SAFETY: SIOCGIFINDEX fills that field, and the option is passed with its size.
        unsafe {
            let index = self.ask(libc::SIOCGIFINDEX, None)?.ifru_ifindex;
            let request = libc::packet_mreq { mr_ifindex: index, mr_type: kind as u16, mr_alen: 0, mr_address: [0; 8] };
            let (option, len) = (ptr::from_ref(&request).cast(), size_of_val(&request) as libc::socklen_t);
            check(libc::setsockopt(self.socket.as_raw_fd(), libc::SOL_PACKET, change, option, len)).map(drop)
        }
    }
}

/// Whether this process may lock `bytes` of memory, as af_packet does with its rings.
pub fn may_lock(bytes: usize) -> bool {
    let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_LOCKED | libc::MAP_NORESERVE;
    // SAFETY: a new mapping that nothing can read, and that is unmapped at once.
    unsafe {
        let start = libc::mmap(ptr::null_mut(), bytes, libc::PROT_NONE, kind, -1, 0);
        start != libc::MAP_FAILED && libc::munmap(start, bytes) == 0
    }
}
