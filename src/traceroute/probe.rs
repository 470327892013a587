//! One UDP probe. The socket's error queue gives the ICMP error, so no privilege is needed.

use std::{
    io::{self, IoSliceMut},
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket},
    os::fd::{AsFd, AsRawFd},
    time::{Duration, Instant},
};

use nix::{
    poll::{PollFd, PollFlags, PollTimeout, poll},
    setsockopt_impl, sockopt_impl,
    sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt},
};

use super::{Answer, Verdict};
use crate::wire::{icmp::IcmpHeader, ip::Family, multipart::NodeId};

// Linux 5.9 has these, which tell where an error's extension starts; `libc` does not.
const IP_RECVERR_RFC4884: libc::c_int = 26;
const IPV6_RECVERR_RFC4884: libc::c_int = 31;
sockopt_impl!(Extensions4, SetOnly, libc::IPPROTO_IP, IP_RECVERR_RFC4884, bool);
sockopt_impl!(Extensions6, SetOnly, libc::IPPROTO_IPV6, IPV6_RECVERR_RFC4884, bool);

/// Each probe has its own socket, so a late answer is never taken for that of a later probe.
pub fn send(target: SocketAddr, hop_limit: u8, wait: Duration) -> io::Result<Option<Answer>> {
    let socket = open(target, hop_limit)?;
    let start = Instant::now();
    socket.send(&[0; 32])?;
    let mut events = [PollFd::new(socket.as_fd(), PollFlags::POLLIN)];
    if poll(&mut events, PollTimeout::try_from(wait).unwrap_or(PollTimeout::MAX))? == 0 {
        return Ok(None);
    }
    let time = start.elapsed();
    if events[0].revents().is_some_and(|events| events.contains(PollFlags::POLLERR)) {
        return read_error(&socket, time);
    }
    // Something listens on the port, and replied.
    Ok(Some(Answer { from: target.ip(), node: None, verdict: Verdict::Reached, time }))
}

fn open(target: SocketAddr, hop_limit: u8) -> io::Result<UdpSocket> {
    let any = if target.is_ipv4() { IpAddr::from(Ipv4Addr::UNSPECIFIED) } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0))?;
    let extensions = if target.is_ipv4() {
        socket.set_ttl(hop_limit.into())?;
        setsockopt(&socket, sockopt::Ipv4RecvErr, &true)?;
        setsockopt(&socket, Extensions4, &true)
    } else {
        setsockopt(&socket, sockopt::Ipv6Ttl, &hop_limit.into())?;
        setsockopt(&socket, sockopt::Ipv6RecvErr, &true)?;
        setsockopt(&socket, Extensions6, &true)
    };
    extensions.map_err(|_| io::Error::other("reading ICMP extensions needs Linux 5.9 or later"))?;
    socket.connect(target)?;
    Ok(socket)
}

fn read_error(socket: &UdpSocket, time: Duration) -> io::Result<Option<Answer>> {
    let mut body = [0; 4096];
    let mut control = nix::cmsg_space!(libc::sock_extended_err, libc::sockaddr_in6);
    let mut buffers = [IoSliceMut::new(&mut body)];
    let message = recvmsg::<()>(socket.as_raw_fd(), &mut buffers, Some(&mut control), MsgFlags::MSG_ERRQUEUE)?;
    let len = message.bytes;
    let error = message.cmsgs()?.find_map(|control| match control {
        ControlMessageOwned::Ipv4RecvErr(error, Some(from)) => {
            Some((error, IpAddr::from(from.sin_addr.s_addr.to_ne_bytes())))
        }
        ControlMessageOwned::Ipv6RecvErr(error, Some(from)) => Some((error, from.sin6_addr.s6_addr.into())),
        _ => None,
    });
    Ok(error.map(|(error, from)| answer(&error, from, &body[..len], time)))
}

/// `body` is what follows the quoted UDP header.
fn answer(error: &libc::sock_extended_err, from: IpAddr, body: &[u8], time: Duration) -> Answer {
    // `ee_data` starts with the offset of the extension, which is 0 if there is none.
    let [first, second, ..] = error.ee_data.to_ne_bytes();
    let offset = usize::from(u16::from_ne_bytes([first, second]));
    let node = body.get(offset..).filter(|_| offset > 0).and_then(NodeId::find);
    let verdict = Verdict::of(Family::of(from), IcmpHeader::new(error.ee_type, error.ee_code, error.ee_info));
    Answer { from, node, verdict, time }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{icmp::v4, multipart::naming};

    #[test]
    fn finds_the_node_where_the_kernel_says() {
        let node: Ipv6Addr = "2001:db8::1".parse().unwrap();
        let body = [vec![0; 100], naming(&[], node)].concat();
        let named = |offset: u16, body: &[u8]| {
            let [first, second] = offset.to_ne_bytes();
            let error = libc::sock_extended_err {
                ee_errno: 0,
                ee_origin: libc::SO_EE_ORIGIN_ICMP,
                ee_type: v4::TIME_EXCEEDED,
                ee_code: 0,
                ee_pad: 0,
                ee_info: 0,
                ee_data: u32::from_ne_bytes([first, second, 0, 0]),
            };
            answer(&error, [192, 0, 0, 8].into(), body, Duration::ZERO).node.and_then(|id| id.address)
        };
        assert_eq!(named(100, &body), Some(node.into()));
        assert_eq!(named(0, &body[100..]), None);
        assert_eq!(named(100, &body[..110]), None);
        assert_eq!(named(500, &body), None);
    }
}
