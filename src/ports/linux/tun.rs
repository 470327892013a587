//! One queue of a tun or tap interface.

use std::{
    ffi::{CStr, c_int},
    fs::{File, OpenOptions},
    io::{self, Read, Write},
    os::{
        fd::{AsFd, AsRawFd, BorrowedFd},
        unix::fs::OpenOptionsExt,
    },
};

use super::{check, interface::ioctl};

pub struct Tun {
    file: File,
    /// The one that Linux gave it.
    pub name: String,
}

impl Tun {
    /// Makes the tap `name`, or takes the one that is there.
    pub fn tap(name: &str) -> io::Result<Self> {
        Self::attach(name, libc::IFF_TAP)
    }

    /// The same as one of several queues.
    pub fn queue_of_tap(name: &str) -> io::Result<Self> {
        Self::attach(name, libc::IFF_TAP | libc::IFF_MULTI_QUEUE)
    }

    /// An interface for IP packets, whose name must be free.
    pub fn exclusive(name: &str) -> io::Result<Self> {
        Self::attach(name, libc::IFF_TUN | libc::IFF_TUN_EXCL)
    }

    fn attach(name: &str, flags: c_int) -> io::Result<Self> {
        let file = OpenOptions::new().read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/net/tun")?;
        let answer =
            ioctl(file.as_raw_fd(), libc::TUNSETIFF, name, |value| value.ifru_flags = (flags | libc::IFF_NO_PI) as _)?;
        // SAFETY: the kernel has terminated the name.
        Ok(Self { file, name: unsafe { CStr::from_ptr(answer.ifr_name.as_ptr()) }.to_string_lossy().into_owned() })
    }

    pub fn try_clone(&self) -> io::Result<Self> {
        Ok(Self { file: self.file.try_clone()?, name: self.name.clone() })
    }

    pub fn index(&self) -> io::Result<u32> {
        Ok(nix::net::if_::if_nametoindex(self.name.as_str())?)
    }

    pub fn is_deleted(&self) -> bool {
        ioctl(self.file.as_raw_fd(), libc::TUNGETIFF, "", |_| ()).is_err()
    }

    /// The interface then stays when its last queue closes.
    pub fn persist(&self) -> io::Result<()> {
        // SAFETY: this command takes a number.
        check(unsafe { libc::ioctl(self.file.as_raw_fd(), libc::TUNSETPERSIST, 1) }).map(drop)
    }

    pub fn set_carrier(&self, up: bool) -> io::Result<()> {
        // SAFETY: this command reads a number, which outlives the call.
        check(unsafe { libc::ioctl(self.file.as_raw_fd(), libc::TUNSETCARRIER, &c_int::from(up)) }).map(drop)
    }

    pub fn read(&self, room: &mut [u8]) -> io::Result<usize> {
        (&self.file).read(room)
    }

    pub fn write(&self, frame: &[u8]) -> io::Result<()> {
        (&self.file).write(frame).map(drop)
    }
}

impl AsFd for Tun {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}
