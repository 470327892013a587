//! Follows the kernel's own tables. Where it cannot be sure of them, it reads them whole again.

use std::{
    io::{self, ErrorKind},
    os::fd::{AsFd, BorrowedFd},
    time::{Duration, Instant},
};

use nix::sys::socket::SockProtocol;

use super::{
    decode::{self, Flaw, GET_NEXT_HOP, NEXT_HOP_HEADER, ROUTE_HEADER, Update},
    mirror::Mirror,
};
use crate::support::netlink::{DATAGRAM, DUMP, Message, REPLACE, Socket, request};

const NEXT_HOP_GROUP: u32 = 32;
/// The kernel tells of a link before it has dropped the routes, and one failure brings several reasons.
const SETTLE: Duration = Duration::from_millis(30);

pub struct Kernel {
    news: Socket,
    datagram: Box<[u8; DATAGRAM]>,
    read_all_at: Option<Instant>,
    /// Some prefix has several routes of one metric, of which only the first is kept.
    has_twice: bool,
}

impl Kernel {
    pub fn open() -> io::Result<Self> {
        let news = Socket::listening(&[libc::RTNLGRP_IPV4_ROUTE, libc::RTNLGRP_IPV6_ROUTE, NEXT_HOP_GROUP])?;
        Ok(Self { news, datagram: Box::new([0; _]), read_all_at: Some(Instant::now()), has_twice: false })
    }

    /// Takes some messages. Says whether there were any.
    pub fn read(&mut self, mirror: &mut Mirror, mut is_in_doubt: bool) -> bool {
        if self.read_all_at.take_if(|at| Instant::now() >= *at).is_some()
            && let Err(error) = self.read_all(mirror)
        {
            log::error!("cannot read the kernel's tables: {error}");
            self.read_all_at = Some(Instant::now() + Duration::from_secs(1));
        }
        let mut has_read = false;
        for _ in 0..256 {
            match self.news.receive(&mut self.datagram) {
                Ok(messages) => messages.for_each(|message| is_in_doubt |= !take(message, mirror, self.has_twice)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                // The socket has overflowed.
                Err(_) => is_in_doubt = true,
            }
            has_read = true;
        }
        if is_in_doubt {
            self.read_all_at.get_or_insert(Instant::now() + SETTLE);
        }
        has_read
    }

    fn read_all(&mut self, mirror: &mut Mirror) -> io::Result<()> {
        // What waits is older. A new socket is the quickest way to be rid of it.
        *self = Self { read_all_at: None, ..Self::open()? };
        let socket = Socket::open(SockProtocol::NetlinkRoute)?;
        mirror.begin();
        let mut take = |message: Message<'_>| match decode::update(message) {
            Ok(Update::Route { table, prefix, way, .. }) if mirror.has_fresh(table, prefix, way.metric) => {
                self.has_twice = true
            }
            Err(Flaw::Unknown) => {}
            update => mirror.take(update),
        };
        // Kernels before 5.3 have no next hops of their own.
        socket
            .ask(&request(GET_NEXT_HOP, DUMP, &[&[0; NEXT_HOP_HEADER]]), &mut take)
            .or_else(|error| if error.raw_os_error() == Some(libc::EOPNOTSUPP) { Ok(()) } else { Err(error) })?;
        socket.ask(&request(libc::RTM_GETROUTE, DUMP, &[&[0; ROUTE_HEADER]]), &mut take)?;
        mirror.sweep();
        Ok(())
    }
}

/// Says whether the mirror is sure to be right after it.
fn take(message: Message<'_>, mirror: &mut Mirror, has_twice: bool) -> bool {
    let update = decode::update(message);
    let (is_sure, applies) = match &update {
        // An IPv4 route goes with its next hop, in silence.
        Ok(Update::NextHop(id, None)) => (!mirror.uses(*id), true),
        Ok(Update::Route { table, prefix, way, is_deleted }) => {
            let is_other = mirror.way(*table, *prefix, way.metric).is_some_and(|known| known != way);
            // It is one member of an IPv6 route, or one of several routes with that metric.
            let is_part = is_other && (*is_deleted || message.flags & REPLACE == 0);
            (!(is_part || (has_twice && *is_deleted)), !is_part)
        }
        _ => (true, true),
    };
    if applies {
        mirror.take(update);
    }
    is_sure
}

impl AsFd for Kernel {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.news.as_fd()
    }
}
