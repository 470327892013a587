//! How each kind of device is opened, and what it needs for that.

use std::path::Path;

use anyhow::{Result, ensure};

use super::{pci, socket_file};
use crate::{
    capture::Input,
    config::{self, Device, Driver, limits::frame_room},
    ports::{
        device::Opened,
        dpdk::{Eal, Pool},
        ethdev::PortSettings,
        linux::{self, Interface},
    },
};

/// What drivers carry without being told.
const USUAL_MTU: u16 = 1500;
/// af_xdp sizes its own rings. This is for those of one queue.
const XDP_MBUFS: usize = 8192;

#[derive(Clone)]
pub struct Attachment {
    /// As it was configured when the device was opened.
    pub port: config::Port,
    pub device: Device,
    pub settings: PortSettings,
    /// Frames that the driver keeps for ever.
    pub held: usize,
    pub frame_room: usize,
    /// The rings in which mbufs stay: each receive ring is full of them, and a transmit ring keeps them until it needs room.
    pub rx_rings: usize,
    pub tx_rings: usize,
}

impl Attachment {
    /// It does not look at the machine.
    pub fn new(port: &config::Port, device: &Device, workers: usize) -> Self {
        let (driver, count) = (device.driver(), |key| device.argument(key).and_then(|count| count.parse::<u16>().ok()));
        let of_driver = match driver {
            Driver::Xdp => count("queue_count").or(Some(1)),
            Driver::Vhost | Driver::VirtioUser => count("queues").or(Some(1)),
            // A server refuses a client that asks for more than it has.
            Driver::Memif if is_client(device) => Some(1),
            _ => None,
        };
        let queues = port.queues.or(of_driver).unwrap_or(workers as u16).max(1);
        let mtu = match driver {
            Driver::Pci => Some(port.mtu),
            Driver::Bond | Driver::VirtioUser | Driver::Other => Some(port.mtu).filter(|mtu| *mtu > USUAL_MTU),
            _ => None,
        };
        let settings = PortSettings {
            // The pcap driver ignores the inputs that get no queue.
            min_rx_queues: device
                .arguments()
                .filter(|(key, _)| driver == Driver::Pcap && key.starts_with("rx_"))
                .count() as u16,
            // These do not say how many queues the other end has taken up.
            sends_on_first: matches!(driver, Driver::Memif | Driver::Vhost) && port.queues.is_none(),
            mtu,
            ..PortSettings::new(workers, queues)
        };
        let rings = usize::from(queues)
            * match driver {
                Driver::PacketSocket | Driver::Tap | Driver::Vhost | Driver::Pcap | Driver::Null | Driver::Xdp => 0,
                Driver::Memif => usize::from(device.argument("zero-copy") == Some("yes")),
                Driver::Bond => device.members().count(),
                Driver::Pci | Driver::VirtioUser | Driver::Other => 1,
            };
        let (port, device, frame_room) = (port.clone(), device.clone(), frame_room(port.mtu.into()));
        Self { port, device, settings, held: 0, frame_room, rx_rings: rings, tx_rings: rings }
    }

    /// Says what on this machine is in the way, and notes what else the device needs here.
    pub fn examine(mut self) -> Result<Self> {
        self = self.recheck()?;
        if self.device.pci_parts().iter().any(|part| pci::fills_two_rings(part.name())) {
            self.rx_rings *= 2;
        }
        if self.device.driver() == Driver::Pcap {
            self.check_captures()?;
        }
        Ok(self)
    }

    /// For a device that has been open before.
    pub fn recheck(self) -> Result<Self> {
        self.device.pci_parts().iter().try_for_each(|part| pci::check(Path::new("/"), part.name()))?;
        Ok(self)
    }

    /// For a port that is being configured. One whose interface shrinks later follows it.
    pub fn check_mtu(&self) -> Result<()> {
        let Some(name) = self.device.interface() else { return Ok(()) };
        let (mtu, wanted) = (Interface::open(name)?.mtu().unwrap_or(0), self.port.mtu);
        ensure!(mtu >= wanted, "its MTU is {mtu}; lower the port's `mtu`, or run `ip link set {name} mtu {wanted}`");
        Ok(())
    }

    pub fn open<'eal>(&self, eal: &'eal Eal, pool: Pool<'eal>) -> Result<Opened<'eal>> {
        if let Some(path) = self.device.listens_on() {
            socket_file::clear(Path::new(path), self.device.driver() == Driver::Memif)?;
        }
        if self.waits_for_peer() {
            log::info!("port `{}` waits for its vhost back end to connect", self.port.name);
        }
        let in_dpdk = || {
            let mut port = eal.probe(&self.device)?;
            self.own_mbufs().map(|count| port.receive_into_pages(eal, count as u32)).transpose()?;
            Ok(port.start(pool, &self.settings)?)
        };
        match (self.device.driver(), self.device.interface()) {
            (Driver::Xdp, Some(name)) => linux::open_under(name, in_dpdk),
            (_, Some(name)) => linux::open(name, self.port.mtu, pool, &self.settings),
            (Driver::Tap, _) => linux::tap::open(&self.port, &self.device, pool, &self.settings),
            _ => in_dpdk(),
        }
    }

    /// Of a pool that only its driver uses.
    pub fn own_mbufs(&self) -> Option<usize> {
        let PortSettings { queues, workers, .. } = self.settings;
        (self.device.driver() == Driver::Xdp).then_some(usize::from(queues) * XDP_MBUFS + workers * Pool::CACHED)
    }

    fn waits_for_peer(&self) -> bool {
        self.device.driver() == Driver::VirtioUser && self.device.listens_on().is_some()
    }

    /// For a running node, whose other changes would wait too.
    pub fn without_waiting(self) -> Result<Self> {
        ensure!(
            !self.waits_for_peer(),
            "with `server=1` it waits for its peer as it starts; put it into the file, and restart"
        );
        Ok(self)
    }

    /// Whether a device that was opened so can serve `port` without being stopped.
    pub fn serves(&self, port: &config::Port) -> bool {
        port.device.as_ref() == Some(&self.device)
            && port.queues == self.port.queues
            && match (self.device.driver(), Self::new(port, &self.device, self.settings.workers).settings.mtu) {
                (Driver::Pci, mtu) => mtu == self.settings.mtu,
                (_, mtu) => mtu <= self.settings.mtu,
            }
    }

    pub fn is_in_the_way_of(&self, other: &Self) -> bool {
        let claims = self.device.claims();
        other.device.claims().iter().any(|name| claims.contains(name))
    }

    /// Whether it connects only once, when it starts.
    pub fn is_client(&self) -> bool {
        is_client(&self.device)
    }

    /// The pcap driver takes snapped frames and other link types in silence, so they are looked for here.
    fn check_captures(&mut self) -> Result<()> {
        let is_infinite = self.device.argument("infinite_rx") == Some("1");
        for (_, file) in self.device.arguments().filter(|(key, _)| *key == "rx_pcap") {
            let is_regular = Path::new(file).metadata().map_or(true, |file| file.is_file());
            anyhow::ensure!(
                is_regular,
                "{file}: this is not a regular file; a capture is read twice, so save it first"
            );
            let mut summary = Input::open(Path::new(file))?.summarize()?;
            // The driver takes no notice of directions.
            summary.frames += summary.sent;
            ensure!(!summary.converted, "{file}: the pcap driver needs Ethernet frames; `replay` reads this file");
            if is_infinite {
                ensure!(summary.frames > 0, "{file}: there is no frame to repeat");
                self.held += summary.frames as usize;
                self.frame_room = self.frame_room.max(summary.longest);
            }
        }
        Ok(())
    }
}

fn is_client(device: &Device) -> bool {
    match device.driver() {
        Driver::Memif => !matches!(device.argument("role"), Some("server" | "master")),
        Driver::VirtioUser => {
            device.argument("server") != Some("1")
                && device.argument("path").is_some_and(|path| !path.starts_with("/dev/"))
        }
        _ => false,
    }
}
