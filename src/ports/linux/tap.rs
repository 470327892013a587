//! A tap: a link whose other end is an interface of this machine's Linux.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use anyhow::{Context, Result, anyhow};
use nix::sys::socket::SockProtocol;

use super::{Claim, Interface, Tun, send};
use crate::{
    config,
    fib::Facts,
    pipeline::{Burst, Drop},
    ports::{
        device::{Device, Fault, Frames, Losses, Opened, Received, Receiver, Sender},
        dpdk::{Mbuf, Pool},
        ethdev::PortSettings,
    },
    support::netlink::{self, ACK, Attributes, Socket, request},
    wire::ethernet::Mac,
};

/// More than any MTU that Linux gives a tap.
const LONGEST: usize = 66_000;

struct Tap {
    /// It may be moved to another namespace, and is then out of sight.
    interface: Interface,
    file: Arc<Tun>,
    mac: Mac,
    /// What Linux had dropped before we came.
    dropped_before: u64,
    no_buffer: Arc<AtomicU64>,
    _claim: Claim,
}

/// Takes the arguments of DPDK's tap driver: `iface`, `mac` and `persist`.
pub fn open<'eal>(
    port: &config::Port,
    device: &config::Device,
    pool: Pool<'eal>,
    settings: &PortSettings,
) -> Result<Opened<'eal>> {
    let files = queues(device.argument("iface").unwrap_or("dtap%d"), settings.queues).map_err(|error| {
        match error.raw_os_error() {
            Some(libc::EPERM | libc::EACCES) => {
                anyhow!("no permission to make a tap; run as root or with CAP_NET_ADMIN")
            }
            Some(libc::EBUSY | libc::EINVAL) => anyhow!("an interface of that name is in use, or is no tap"),
            _ => anyhow!("cannot make a tap: {error}"),
        }
    })?;
    for (key, _) in device.arguments().filter(|(key, _)| !["iface", "mac", "persist"].contains(key)) {
        log::warn!("port `{}`: a tap takes `iface`, `mac` and `persist`; `{key}` is ignored", port.name);
    }
    let interface = Interface::open(&files[0].name)?;
    let claim = Claim::against_nodes(&interface, "tap")?;
    device.argument("persist").map(|_| files[0].persist()).transpose()?;
    let [a, b, c, d, e, f] = interface.mac().context("it is no Ethernet interface")?.octets;
    let mac = match device.argument("mac") {
        Some("fixed") => Mac { octets: [0, b'd', b't', b'a', b'p', device.name().bytes().last().unwrap_or(0)] },
        written => written.and_then(|mac| mac.parse().ok()).unwrap_or(Mac { octets: [a, b, c, d, e, f ^ 1] }),
    };
    // The two ends need different addresses, unless the file counts on Linux having this one.
    if port.mac.is_some_and(|own| own != mac) || port.neighbors.iter().any(|(_, neighbor)| *neighbor == mac) {
        interface.set_mac(mac)?;
    }
    interface.set_up()?;
    let (no_buffer, dropped_before) = (Arc::<AtomicU64>::default(), dropped(interface.index).unwrap_or(0));
    let rx = |file: &Arc<Tun>| {
        Box::new(Rx { file: file.clone(), pool, frame: vec![0; LONGEST].into(), no_buffer: no_buffer.clone() }) as _
    };
    Ok(Opened {
        receivers: files.iter().map(rx).collect(),
        senders: files.iter().cycle().take(settings.workers).map(|file| Box::new(Tx(file.clone())) as _).collect(),
        device: Arc::new(Tap { interface, file: files[0].clone(), mac, dropped_before, no_buffer, _claim: claim }),
    })
}

/// A tap that is there already may allow only one.
fn queues(name: &str, count: u16) -> io::Result<Vec<Arc<Tun>>> {
    let Ok(first) = Tun::queue_of_tap(name) else { return Ok(vec![Tun::tap(name)?.into()]) };
    let name = first.name.clone();
    [Ok(first)]
        .into_iter()
        .chain((1..count).map(|_| Tun::queue_of_tap(&name)))
        .map(|queue| queue.map(Arc::new))
        .collect()
}

/// The frames that Linux could not put into the tap's queue.
fn dropped(index: u32) -> Option<u64> {
    const TX_DROPPED_AT: usize = 7 * 8;
    let (header, mut dropped) = ([0, index, 0, 0].map(u32::to_ne_bytes), None);
    let read = |link: netlink::Message<'_>| {
        let counts = link.body.get(size_of_val(&header)..).and_then(|rest| Attributes(rest).get(libc::IFLA_STATS64));
        dropped = counts.and_then(|counts| counts.get(TX_DROPPED_AT..)?.first_chunk().copied()).map(u64::from_ne_bytes);
    };
    Socket::open(SockProtocol::NetlinkRoute)
        .ok()?
        .ask(&request(libc::RTM_GETLINK, ACK, &[header.as_flattened()]), read)
        .ok()?;
    dropped
}

impl Device for Tap {
    fn facts(&self) -> Option<Facts> {
        Some(Facts { mac: self.mac, mtu: None })
    }

    /// Of one that is out of sight, only a frame that it refuses shows that it is down.
    fn has_link(&self) -> bool {
        self.interface.is_up() || (self.interface.is_gone() && self.fault().is_none())
    }

    fn losses(&self) -> Option<Losses> {
        let missed = dropped(self.interface.index)?.saturating_sub(self.dropped_before);
        Some(Losses { missed, no_buffer: self.no_buffer.load(Relaxed) })
    }

    fn fault(&self) -> Option<Fault> {
        self.file.is_deleted().then_some(Fault::Removed)
    }

    fn listen(&self, _: bool) -> Result<bool> {
        Ok(true)
    }

    fn set_mtu(&self, mtu: u16) -> Result<()> {
        Ok(if self.interface.is_gone() { Ok(()) } else { self.interface.set_mtu(mtu) }?)
    }
}

struct Rx<'eal> {
    file: Arc<Tun>,
    pool: Pool<'eal>,
    frame: Box<[u8]>,
    no_buffer: Arc<AtomicU64>,
}

impl Receiver for Rx<'_> {
    fn poll(&mut self, burst: &mut Burst) -> Received {
        let mut received = Received::default();
        let next = || {
            let Some(mut mbuf) = self.pool.take() else {
                self.no_buffer.fetch_add(1, Relaxed);
                return None;
            };
            let len = self.file.read(&mut self.frame).ok()?;
            let fits = mbuf.set_len(len).map(|room| room.copy_from_slice(&self.frame[..len]));
            received.frames += 1;
            received.bytes += len;
            received.too_long += usize::from(fits.is_none());
            fits.map(|()| mbuf)
        };
        burst.fill(std::iter::from_fn(next).map(Mbuf::lend));
        received
    }
}

struct Tx(Arc<Tun>);

impl Sender for Tx {
    fn send(&mut self, frames: &mut Frames<'_>, refused: &mut dyn FnMut(&[u8], Drop)) {
        for frame in frames.drain(..) {
            _ = self.0.write(frame.bytes()).inspect_err(|error| refused(frame.bytes(), send::reason(error)));
        }
    }
}
