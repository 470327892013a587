//! Netlink's framing (RFC 3549), and a socket that asks the kernel. What the messages mean is the caller's business.

use std::{
    io,
    os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd},
};

use nix::sys::socket::{
    AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType, bind, recv, send, setsockopt, socket,
    sockopt,
};

pub const ACK: u16 = libc::NLM_F_ACK as u16;
pub const CREATE: u16 = libc::NLM_F_CREATE as u16;
pub const REPLACE: u16 = libc::NLM_F_REPLACE as u16;
pub const DUMP: u16 = libc::NLM_F_DUMP as u16;
const HEADER: usize = 16;
const NESTED: u16 = libc::NLA_F_NESTED as u16;
/// The kernel fills no datagram further.
pub const DATAGRAM: usize = 32 << 10;
/// For some 50,000 messages.
const BACKLOG: usize = 32 << 20;

pub fn request(kind: u16, flags: u16, parts: &[&[u8]]) -> Vec<u8> {
    let (body, flags) = (parts.concat(), flags | libc::NLM_F_REQUEST as u16);
    [&((HEADER + body.len()) as u32).to_ne_bytes()[..], &kind.to_ne_bytes(), &flags.to_ne_bytes(), &[0; 8], &body]
        .concat()
}

pub fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    let mut bytes = [&(4 + value.len() as u16).to_ne_bytes()[..], &kind.to_ne_bytes(), value].concat();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

pub fn text(kind: u16, value: &str) -> Vec<u8> {
    attribute(kind, &[value.as_bytes(), &[0]].concat())
}

pub fn nested(kind: u16, attributes: &[&[u8]]) -> Vec<u8> {
    attribute(kind | NESTED, &attributes.concat())
}

#[derive(Clone, Copy)]
pub struct Message<'a> {
    pub kind: u16,
    pub flags: u16,
    pub body: &'a [u8],
}

impl<'a> Message<'a> {
    /// Takes the first one off `bytes`, unless it is cut.
    pub fn take(bytes: &mut &'a [u8]) -> Option<Self> {
        let len = u32_at(bytes, 0)? as usize;
        let message = Self { body: bytes.get(HEADER..len)?, kind: u16_at(bytes, 4)?, flags: u16_at(bytes, 6)? };
        *bytes = bytes.get(len.next_multiple_of(4)..).unwrap_or_default();
        Some(message)
    }
}

/// Gives each kind with its value, up to the first that is cut.
#[derive(Clone, Copy)]
pub struct Attributes<'a>(pub &'a [u8]);

impl<'a> Iterator for Attributes<'a> {
    type Item = (u16, &'a [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        let len = usize::from(u16_at(self.0, 0)?);
        let item = (u16_at(self.0, 2)? & libc::NLA_TYPE_MASK as u16, self.0.get(4..len)?);
        self.0 = self.0.get(len.next_multiple_of(4)..).unwrap_or_default();
        Some(item)
    }
}

impl<'a> Attributes<'a> {
    pub fn get(mut self, wanted: u16) -> Option<&'a [u8]> {
        self.find(|(kind, _)| *kind == wanted).map(|(_, value)| value)
    }

    /// Whether none is cut.
    pub fn are_whole(mut self) -> bool {
        self.by_ref().for_each(drop);
        self.0.is_empty()
    }

    pub fn number(self, wanted: u16) -> Option<u32> {
        u32_at(self.get(wanted)?, 0)
    }

    pub fn text(self, wanted: u16) -> Option<String> {
        Some(String::from_utf8_lossy(self.get(wanted)?.split(|byte| *byte == 0).next()?).into())
    }
}

pub fn u16_at(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_ne_bytes(*bytes.get(at..)?.first_chunk()?))
}

pub fn u32_at(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_ne_bytes(*bytes.get(at..)?.first_chunk()?))
}

pub struct Socket(OwnedFd);

impl Socket {
    pub fn open(protocol: SockProtocol) -> io::Result<Self> {
        Self::in_groups(protocol, 0)
    }

    /// One that hears what rtnetlink tells these groups.
    pub fn listening(groups: &[u32]) -> io::Result<Self> {
        let socket = Self::in_groups(SockProtocol::NetlinkRoute, groups.iter().map(|group| 1 << (group - 1)).sum())?;
        setsockopt(&socket.0, sockopt::RcvBufForce, &BACKLOG)
            .or_else(|_| setsockopt(&socket.0, sockopt::RcvBuf, &BACKLOG))?;
        Ok(socket)
    }

    fn in_groups(protocol: SockProtocol, groups: u32) -> io::Result<Self> {
        let socket = socket(AddressFamily::Netlink, SockType::Raw, SockFlag::SOCK_CLOEXEC, protocol)?;
        bind(socket.as_raw_fd(), &NetlinkAddr::new(0, groups))?;
        Ok(Self(socket))
    }

    /// The messages of one datagram, if one waits. ENOBUFS says that some were lost.
    pub fn receive<'a>(&self, room: &'a mut [u8; DATAGRAM]) -> io::Result<impl Iterator<Item = Message<'a>> + use<'a>> {
        let len = recv(self.0.as_raw_fd(), room, MsgFlags::MSG_DONTWAIT)?;
        let mut rest = &room[..len];
        Ok(std::iter::from_fn(move || Message::take(&mut rest)))
    }

    /// Sends `requests`, and hands over the replies until each that has `ACK` or `DUMP` is answered.
    /// After an error, the socket may hold stale answers.
    pub fn ask(&self, requests: &[u8], mut reply: impl FnMut(Message<'_>)) -> io::Result<()> {
        let mut rest = requests;
        let asked = std::iter::from_fn(|| Message::take(&mut rest));
        let mut open = asked.filter(|request| request.flags & ACK != 0 || request.flags & DUMP == DUMP).count();
        send(self.0.as_raw_fd(), requests, MsgFlags::empty())?;
        let mut datagram = [0; DATAGRAM];
        while open > 0 {
            // The kernel has answered by now, so nothing is worth waiting for.
            for message in self.receive(&mut datagram)? {
                match (i32::from(message.kind), u32_at(message.body, 0).unwrap_or(0) as i32) {
                    (libc::NLMSG_ERROR | libc::NLMSG_DONE, 0) => open = open.saturating_sub(1),
                    (libc::NLMSG_ERROR | libc::NLMSG_DONE, error) => return Err(io::Error::from_raw_os_error(-error)),
                    _ => reply(message),
                }
            }
        }
        Ok(())
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
