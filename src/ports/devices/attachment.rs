//! How each kind of device is opened.

use std::{io::ErrorKind, path::Path};

use anyhow::{Context, Result, bail, ensure};

use super::{frame_room, pci, plan::FRAMING};
use crate::{
    capture::Summary,
    config::{self, Device},
    ports::{
        dpdk::PortSettings,
        interface::{self, Interface},
    },
};

/// What stands before a frame in an af_packet ring.
const RING_HEADER: usize = 96;

/// The driver cuts longer frames in silence. It wants whole frames in whole pages.
pub fn ring_frame(mtu: u16) -> usize {
    (usize::from(mtu) + FRAMING + RING_HEADER).next_power_of_two().max(2048)
}

pub struct Attachment {
    device: Device,
    mtu: u16,
    pub name: String,
    pub devargs: String,
    pub settings: PortSettings,
    /// Frames that the driver keeps for ever.
    pub held: usize,
    pub frame_room: usize,
    pub interface: Option<Interface>,
}

impl Attachment {
    /// `devices` is the number that the node has in all.
    pub fn new(port: &config::Port, workers: usize, devices: usize) -> Result<Self> {
        let device = port.device.as_ref().context("it has no device")?;
        let mut attachment = Self {
            device: device.clone(),
            mtu: port.mtu,
            name: device.name().to_owned(),
            devargs: device.to_string(),
            settings: PortSettings { workers, min_rx_queues: 1, mtu: None },
            held: 0,
            frame_room: frame_room(port.mtu.into()),
            interface: None,
        };
        match device {
            Device::Pci(_) => {
                pci::check(Path::new("/"), device.name())?;
                attachment.settings.mtu = Some(port.mtu);
            }
            Device::Interface(name) => {
                let frame = ring_frame(port.mtu);
                let block = frame.max(4096);
                let fits = |count: &usize| interface::may_lock(2 * count * frame * workers * devices);
                let count = [1024, 512, 256, 128, 64, 32]
                    .into_iter()
                    .find(fits)
                    .context("its rings need more locked memory; raise `ulimit -l`")?;
                attachment.name = format!("net_af_packet_{name}");
                attachment.devargs = format!(
                    "{},iface={name},qpairs={workers},framesz={frame},blocksz={block},framecnt={count}",
                    attachment.name
                );
                attachment.frame_room = attachment.frame_room.max(frame);
                attachment.interface = Some(interface(port, name)?);
            }
            Device::Virtual(devargs) if devargs.starts_with("net_af_packet") => {
                let name = devargs
                    .split(',')
                    .find_map(|argument| argument.strip_prefix("iface="))
                    .context("it has no `iface=`")?;
                let sized = port.mtu <= 1900 || devargs.contains("framesz=");
                ensure!(sized, "this vdev would cut frames of that MTU; write `device: {name}`");
                attachment.interface = Some(interface(port, name)?);
            }
            Device::Virtual(devargs) if devargs.starts_with("net_pcap") => attachment.check_captures(devargs)?,
            Device::Virtual(_) => {}
        }
        Ok(attachment)
    }

    pub fn is_pci(&self) -> bool {
        matches!(self.device, Device::Pci(_))
    }

    /// Whether a device that was opened so can serve `port` without being stopped.
    pub fn serves(&self, port: &config::Port) -> bool {
        port.device.as_ref() == Some(&self.device)
            && match self.device {
                Device::Pci(_) => port.mtu == self.mtu,
                Device::Interface(_) => ring_frame(port.mtu) <= ring_frame(self.mtu),
                Device::Virtual(_) => true,
            }
    }

    /// The pcap driver takes snapped frames and other link types in silence, so they are looked for here.
    fn check_captures(&mut self, devargs: &str) -> Result<()> {
        let infinite = devargs.split(',').any(|argument| argument == "infinite_rx=1");
        for file in devargs.split(',').filter_map(|argument| argument.strip_prefix("rx_pcap=")) {
            let summary = Summary::of(Path::new(file))?;
            ensure!(!summary.converted, "{file}: the pcap driver needs Ethernet frames; `replay` reads this file");
            if infinite {
                ensure!(summary.frames > 0, "{file}: there is no frame to repeat");
                self.held += summary.frames as usize;
                self.frame_room = self.frame_room.max(summary.longest);
            }
        }
        // It ignores the inputs that get no queue.
        self.settings.min_rx_queues = devargs.split(',').filter(|argument| argument.starts_with("rx_")).count() as u16;
        Ok(())
    }
}

fn interface(port: &config::Port, name: &str) -> Result<Interface> {
    let interface = match Interface::open(name) {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            bail!("no permission; run as root or with CAP_NET_RAW")
        }
        opened => opened?,
    };
    let mtu = interface.mtu().ok().context("there is no such interface; `ip link` lists them")?;
    ensure!(
        mtu >= port.mtu.into(),
        "its MTU is {mtu}; lower the port's `mtu`, or run `ip link set {name} mtu {}`",
        port.mtu
    );
    if interface.merges_segments() {
        log::warn!("{name} merges TCP segments, which cannot be forwarded; run `ethtool -K {name} gro off lro off`");
    }
    if interface.is_veth() {
        // The other end is in another namespace, where we cannot look.
        log::warn!(
            "{name} is a veth: if a Linux stack sends into its other end, TCP hangs until you run `ethtool -K OTHER_END tx off tso off gso off`"
        );
    }
    Ok(interface)
}
