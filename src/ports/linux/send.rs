//! Sending on a packet socket: one system call a burst, through the queueing discipline, where tcpdump looks.

use std::{io, mem, os::fd::AsRawFd, sync::Arc};

use arrayvec::ArrayVec;

use super::{Interface, check, socket::PacketSocket};
use crate::{
    pipeline::{BURST, Drop},
    ports::device::{Frames, Sender},
};

/// Frames count against it until a NIC has sent them, or until a veth's peer has read them.
const QUEUE_BYTES: libc::c_int = 4 << 20;

pub struct Tx {
    socket: PacketSocket,
    interface: Arc<Interface>,
}

impl Tx {
    pub fn open(interface: &Arc<Interface>) -> io::Result<Self> {
        let socket = PacketSocket::open()?;
        socket.set_buffer([libc::SO_SNDBUFFORCE, libc::SO_SNDBUF], QUEUE_BYTES)?;
        socket.bind(interface.index, 0)?;
        Ok(Self { socket, interface: interface.clone() })
    }
}

/// Why Linux did not take a frame.
pub fn reason(error: &io::Error) -> Drop {
    match error.raw_os_error() {
        Some(libc::EMSGSIZE) => Drop::TooBig,
        Some(libc::ENETDOWN | libc::ENXIO | libc::ENODEV | libc::EIO | libc::EBADFD) => Drop::LinkDown,
        _ => Drop::TxFull,
    }
}

impl Sender for Tx {
    fn send(&mut self, frames: &mut Frames<'_>, refused: &mut dyn FnMut(&[u8], Drop)) {
        let part = |frame: &[u8]| libc::iovec { iov_base: frame.as_ptr().cast_mut().cast(), iov_len: frame.len() };
        let mut parts: ArrayVec<_, BURST> = frames.iter().map(|frame| part(frame.bytes())).collect();
        let message = |part| {
            // SAFETY: all zeros is a valid message.
            let mut message: libc::mmsghdr = unsafe { mem::zeroed() };
            (message.msg_hdr.msg_iov, message.msg_hdr.msg_iovlen) = (std::ptr::from_mut(part), 1);
            message
        };
        let mut messages: ArrayVec<_, BURST> = parts.iter_mut().map(message).collect();
        let (mut outcomes, mut done) = ([None; BURST], 0);
        while let rest @ [_, ..] = &mut messages[done..] {
            // SAFETY: each message has one part, which is a frame that outlives the call.
            match check(unsafe { libc::sendmmsg(self.socket.as_raw_fd(), rest.as_mut_ptr(), rest.len() as u32, 0) }) {
                Ok(sent) => done += sent as usize,
                Err(error) => {
                    outcomes[done] = Some(reason(&error));
                    done += 1;
                }
            }
        }
        // An interface that has lost its carrier first refuses frames, and then takes them in silence.
        if !self.interface.is_running() {
            let outcomes = &mut outcomes[..frames.len()];
            let last_refused = outcomes.iter().rposition(Option::is_some).unwrap_or(0);
            outcomes[last_refused..].fill(Some(Drop::LinkDown));
        }
        for (frame, outcome) in frames.drain(..).zip(outcomes) {
            outcome.inspect(|reason| refused(frame.bytes(), *reason));
        }
    }
}
