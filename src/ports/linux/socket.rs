//! A packet socket, and its options.

use std::{
    ffi::c_int,
    io, mem,
    os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd},
    ptr,
};

use super::check;

pub struct PacketSocket(OwnedFd);

impl PacketSocket {
    /// It receives nothing until it is bound to a protocol.
    pub fn open() -> io::Result<Self> {
        let kind = libc::SOCK_RAW | libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK;
        // SAFETY: a new descriptor has no other owner.
        unsafe { Ok(Self(OwnedFd::from_raw_fd(check(libc::socket(libc::AF_PACKET, kind, 0))?))) }
    }

    pub fn bind(&self, interface: u32, protocol: c_int) -> io::Result<()> {
        // SAFETY: all zeros is a valid address, which is passed with its size.
        unsafe {
            let (sll_family, sll_protocol) = (libc::AF_PACKET as u16, (protocol as u16).to_be());
            let address =
                libc::sockaddr_ll { sll_family, sll_protocol, sll_ifindex: interface as c_int, ..mem::zeroed() };
            check(libc::bind(self.as_raw_fd(), ptr::from_ref(&address).cast(), size_of_val(&address) as _)).map(drop)
        }
    }

    pub fn set<T>(&self, option: c_int, value: T) -> io::Result<()> {
        self.set_at(libc::SOL_PACKET, option, value)
    }

    fn set_at<T>(&self, level: c_int, option: c_int, value: T) -> io::Result<()> {
        // SAFETY: the value is passed with its size.
        let status = unsafe {
            libc::setsockopt(self.as_raw_fd(), level, option, ptr::from_ref(&value).cast(), size_of::<T>() as _)
        };
        check(status).map(drop)
    }

    pub fn get<const N: usize>(&self, option: c_int) -> io::Result<[u32; N]> {
        let (mut value, mut len) = ([0; N], (4 * N) as libc::socklen_t);
        // SAFETY: the room is passed with its size.
        check(unsafe {
            libc::getsockopt(self.as_raw_fd(), libc::SOL_PACKET, option, value.as_mut_ptr().cast(), &mut len)
        })?;
        Ok(value)
    }

    /// Only root may `force` more than the system's limit. Others get that limit.
    pub fn set_buffer(&self, [force, ask]: [c_int; 2], bytes: c_int) -> io::Result<()> {
        self.set_at(libc::SOL_SOCKET, force, bytes).or_else(|_| self.set_at(libc::SOL_SOCKET, ask, bytes))
    }

    pub fn set_filter(&self, program: &[libc::sock_filter]) -> io::Result<()> {
        let program = libc::sock_fprog { len: program.len() as u16, filter: program.as_ptr().cast_mut() };
        self.set_at(libc::SOL_SOCKET, libc::SO_ATTACH_FILTER, program)
    }
}

impl AsRawFd for PacketSocket {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}
