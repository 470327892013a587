//! The node's end of `capture`.

use std::{
    sync::{
        Arc,
        atomic::Ordering::Relaxed,
        mpsc::{self, Receiver},
    },
    time::{Duration, SystemTime},
};

use anyhow::{Result, anyhow};

use super::{
    Shared,
    protocol::{Captured, CapturedFrame},
};
use crate::{
    config::{PortId, unknown},
    pipeline::{Tap, Tapped},
};

/// Frames that may wait for the client.
const BACKLOG: usize = 16_384;

/// The workers copy frames for as long as it is kept.
pub struct Capture<'a> {
    shared: &'a Shared,
    tap: Arc<Tap>,
    pub frames: Receiver<Tapped>,
    epoch: Duration,
}

impl<'a> Capture<'a> {
    /// With what its client is told first.
    pub fn start(shared: &'a Shared, port: Option<&str>, only_drops: bool) -> Result<(Self, Captured)> {
        let (config, (sender, frames)) = (shared.node.settings().config.clone(), mpsc::sync_channel(BACKLOG));
        let find = |name| config.ports.find(name).ok_or_else(|| anyhow!(unknown("port", name, &config.ports)));
        let port = port.map(find).transpose()?.map(|id| id as PortId);
        let devices = config.devices().filter(|(id, _)| port.is_none_or(|port| config.device_of(port) == *id));
        let started = Captured::Ports(devices.map(|(_, port)| port.name.clone()).collect());
        let tap = Arc::new(Tap { port, only_drops, frames: sender, missed: 0.into() });
        let epoch = shared.wall_epoch().duration_since(SystemTime::UNIX_EPOCH)?;
        shared.node.mailbox.change_taps(|taps| taps.push(tap.clone()));
        Ok((Self { shared, tap, frames, epoch }, started))
    }

    pub fn describe(&self, tapped: Tapped) -> Captured {
        let settings = self.shared.node.settings();
        Captured::Frame(CapturedFrame {
            time: self.epoch + Duration::from_nanos(tapped.time),
            port: settings.config.ports.get(tapped.place.device.into()).map(|it| it.name.clone()).unwrap_or_default(),
            is_outbound: tapped.is_outbound,
            comment: tapped.drop.map(|reason| reason.verdict()),
            bytes: tapped.frame,
            missed: self.tap.missed.load(Relaxed),
        })
    }
}

impl Drop for Capture<'_> {
    fn drop(&mut self) {
        self.shared.node.mailbox.change_taps(|taps| taps.retain(|tap| !Arc::ptr_eq(tap, &self.tap)));
    }
}
