//! zebra's Forwarding Plane Manager: netlink messages in frames, over TCP.

use std::{
    io::{self, ErrorKind, Read},
    net::{SocketAddr, TcpListener, TcpStream},
    os::fd::{AsFd, BorrowedFd},
};

use super::{
    decode::{self, Flaw, Update},
    mirror::Mirror,
};
use crate::{config::Config, support::netlink::Message};

/// Version 1, and netlink inside.
const START: [u8; 2] = [1, 1];
const HEADER: usize = 4;
const CHUNK: usize = 256 << 10;
/// That have yet to show that they are zebra.
const STRANGERS: usize = 8;

pub struct Fpm {
    listener: TcpListener,
    /// A connection takes the place of this one with its first good message, so a stray one costs nothing.
    zebra: Option<Connection>,
    strangers: Vec<Connection>,
}

struct Connection {
    stream: TcpStream,
    /// The start of a frame.
    unread: Vec<u8>,
}

/// Hands over what the whole frames in `bytes` say, and takes them off. `None` if a length makes no
/// sense, so that the next frame cannot be found.
pub fn read_frames(bytes: &mut &[u8], mut take: impl FnMut(Result<Update, Flaw>)) -> Option<()> {
    while let [version, kind, high, low, ..] = **bytes {
        let len = usize::from(u16::from_be_bytes([high, low]));
        let Some(frame) = bytes.split_off(..len) else { break };
        let mut rest = frame.get(HEADER..)?;
        if [version, kind] != START {
            take(Err(Flaw::Unknown));
            continue;
        }
        while let Some(message) = Message::take(&mut rest) {
            take(decode::update(message));
        }
        if !rest.is_empty() {
            take(Err(Flaw::Cut));
        }
    }
    Some(())
}

impl Fpm {
    pub fn listen(address: SocketAddr) -> io::Result<Self> {
        let listener = TcpListener::bind(address)?;
        listener.set_nonblocking(true)?;
        Ok(Self { listener, zebra: None, strangers: Vec::new() })
    }

    pub fn is_connected(&self) -> bool {
        self.zebra.is_some()
    }

    pub fn files(&self) -> Vec<BorrowedFd<'_>> {
        self.zebra.iter().chain(&self.strangers).map(|it| it.stream.as_fd()).chain([self.listener.as_fd()]).collect()
    }

    /// Takes a chunk from each connection. Says whether there was any.
    pub fn read(&mut self, mirror: &mut Mirror, config: &Config) -> bool {
        if let Ok(stream) = self.listener.accept().and_then(|(stream, _)| stream.set_nonblocking(true).map(|()| stream))
        {
            self.strangers.push(Connection { stream, unread: Vec::new() });
            self.strangers.drain(..self.strangers.len().saturating_sub(STRANGERS));
        }
        let mut has_read = false;
        if let Some(zebra) = &mut self.zebra {
            match zebra.read(|update| mirror.take_from_zebra(update)) {
                Some(len) => has_read = len > 0,
                None => {
                    log::warn!("zebra has gone; its routes stay for `linux.hold`");
                    self.zebra = None;
                    mirror.hold(config);
                }
            }
        }
        for mut stranger in std::mem::take(&mut self.strangers) {
            let mut is_zebra = false;
            let outcome = stranger.read(|update| {
                if update.is_ok() && !std::mem::replace(&mut is_zebra, true) {
                    log::info!("zebra is connected");
                    mirror.begin();
                    mirror.hold(config);
                }
                mirror.take_from_zebra(update);
            });
            has_read |= outcome.is_some_and(|len| len > 0);
            let stranger = outcome.map(|_| stranger);
            if is_zebra { self.zebra = stranger } else { self.strangers.extend(stranger) }
        }
        has_read
    }
}

impl Connection {
    /// Gives the number of bytes, or `None` when it is of no more use. zebra then connects again, and sends all.
    fn read(&mut self, mut take: impl FnMut(Result<Update, Flaw>)) -> Option<usize> {
        let before = self.unread.len();
        let end = (&self.stream).take(CHUNK as u64).read_to_end(&mut self.unread);
        let (len, mut rest) = (self.unread.len() - before, &self.unread[..]);
        let is_in_step = read_frames(&mut rest, &mut take).is_some();
        let is_open = end.map_or_else(|error| error.kind() == ErrorKind::WouldBlock, |len| len == CHUNK);
        if !is_in_step || (!is_open && !rest.is_empty()) {
            take(Err(Flaw::Cut));
        }
        self.unread.drain(..self.unread.len() - rest.len());
        (is_in_step && is_open).then_some(len)
    }
}
