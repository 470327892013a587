//! Ports on Linux's interfaces: packet sockets on one that is there, and taps that are made for the port.
//!
//! It may use `config`, `fib`, `pipeline`, `ports::dpdk`, `ports::ethdev`, `support` and `wire`.
#![allow(unsafe_code)]

mod claim;
mod interface;
mod receive;
mod ring;
mod send;
mod socket;
pub mod tap;
mod tun;

use std::{io, sync::Arc, thread, time::Duration};

use anyhow::{Context, Result, ensure};

use self::{claim::Claim, receive::Tallies};
pub use self::{interface::Interface, tun::Tun};
use super::{
    device::{Device, Fault, Losses, Opened},
    dpdk::Pool,
    ethdev::PortSettings,
};
use crate::fib::Facts;

/// The kernel frees a queue some time after its last socket has closed.
const XDP_RETRIES: usize = 10;

fn check<T: Default + PartialOrd>(status: T) -> io::Result<T> {
    if status < T::default() { Err(io::Error::last_os_error()) } else { Ok(status) }
}

/// An interface that this node holds.
struct Held<'eal> {
    interface: Arc<Interface>,
    /// That of DPDK, unless the frames come through our own sockets.
    driver: Option<Arc<dyn Device + 'eal>>,
    tallies: Vec<Arc<Tallies>>,
    /// Older kernels share an interface's frames among sockets only if it is up.
    lacks_queues: bool,
    _claim: Claim,
}

/// Opens the interface `name` with packet sockets, whose rings suit `mtu`.
pub fn open<'eal>(name: &str, mtu: u16, pool: Pool<'eal>, settings: &PortSettings) -> Result<Opened<'eal>> {
    let (interface, claim) = hold(name)?;
    let rings = |count| ring::open(&interface, mtu, count).context("cannot open a packet socket");
    let rings = rings(settings.queues).or_else(|error| if interface.is_up() { Err(error) } else { rings(1) })?;
    let lacks_queues = rings.len() < settings.queues.into();
    let receivers: Vec<_> = rings.into_iter().map(|ring| receive::Rx::new(ring, pool)).collect();
    let tallies = receivers.iter().map(receive::Rx::tallies).collect();
    let sender = |_| Ok(Box::new(send::Tx::open(&interface)?) as _);
    Ok(Opened {
        senders: (0..settings.workers).map(sender).collect::<io::Result<_>>()?,
        receivers: receivers.into_iter().map(|receiver| Box::new(receiver) as _).collect(),
        device: Arc::new(Held { interface, driver: None, tallies, lacks_queues, _claim: claim }),
    })
}

/// For af_xdp, which `start` starts. It knows nothing of the interface's link, or of its going.
pub fn open_under<'eal>(name: &str, start: impl Fn() -> Result<Opened<'eal>>) -> Result<Opened<'eal>> {
    let (interface, claim) = hold(name)?;
    let Opened { device, receivers, senders } = (0..XDP_RETRIES).fold(start(), |opened, _| {
        opened.or_else(|_| {
            thread::sleep(Duration::from_millis(50));
            start()
        })
    })?;
    if let Some(queues) = interface.rx_queues().filter(|queues| *queues as usize > receivers.len()) {
        log::warn!(
            "{name} has {queues} receive queues, and the port gets only {0}; write `queue_count={queues}`, or run `ethtool -L {name} combined {0}`",
            receivers.len()
        );
    }
    if interface.is_veth() {
        log::warn!(
            "af_xdp cannot finish checksums: if Linux sends into the other end of {name}, run `ethtool -K OTHER_END tx off` there, or write `device: {name}`"
        );
    }
    let held = Held { interface, driver: Some(device), tallies: Vec::new(), lacks_queues: false, _claim: claim };
    Ok(Opened { device: Arc::new(held), receivers, senders })
}

fn hold(name: &str) -> Result<(Arc<Interface>, Claim)> {
    let interface = Interface::open(name)?;
    ensure!(interface.mac().is_some(), "it is no Ethernet interface");
    let claim = Claim::against_all(&interface)?;
    Ok((interface.into(), claim))
}

impl Device for Held<'_> {
    fn facts(&self) -> Option<Facts> {
        Some(Facts { mac: self.interface.mac()?, mtu: Some(self.interface.mtu()?) })
    }

    fn has_link(&self) -> bool {
        self.interface.has_carrier()
    }

    fn losses(&self) -> Option<Losses> {
        let mut all = self.driver.as_ref().map_or(Some(Losses::default()), |driver| driver.losses())?;
        self.tallies.iter().for_each(|tallies| all += tallies.read());
        Some(all)
    }

    fn fault(&self) -> Option<Fault> {
        let removed = self.interface.is_gone().then_some(Fault::Removed);
        removed.or((self.lacks_queues && self.interface.is_up()).then_some(Fault::Reset))
    }

    fn listen(&self, promiscuous: bool) -> Result<bool> {
        Ok(self.interface.listen(promiscuous).map(|()| true)?)
    }
}
