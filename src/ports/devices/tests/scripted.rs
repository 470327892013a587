//! A NIC that does what a test tells it to.

use std::sync::Arc;

use anyhow::{Result, ensure};
use parking_lot::Mutex;

use crate::{
    fib::Facts,
    pipeline::{Burst, Drop},
    ports::{
        device::{Device, Fault, Frames, Losses, Opened, Received, Receiver, Sender},
        dpdk::{Mbuf, Pool},
    },
    wire::ethernet::Mac,
};

pub const BURNED_IN: Mac = Mac { octets: [2, 0, 0, 0, 0, 0xb1] };

/// It outlasts the device's restarts.
#[derive(Default)]
pub struct Script {
    pub is_unplugged: bool,
    pub starts: usize,
    pub state: State,
}

/// What a start makes new.
#[derive(Default)]
pub struct State {
    pub fault: Option<Fault>,
    pub losses: Option<Losses>,
    pub mac: Mac,
    pub groups: Vec<Mac>,
    pub is_hung: bool,
    /// Its transmit ring, which is never cleaned.
    pub ring: Vec<Mbuf<'static>>,
}

impl State {
    /// As a VF that is not trusted, whatever it has said of promiscuous mode.
    pub fn hears(&self, destination: [u8; 6]) -> bool {
        self.groups.iter().chain([&self.mac]).any(|mac| mac.octets == destination)
    }
}

pub struct Nic {
    script: Arc<Mutex<Script>>,
    pool: Pool<'static>,
}

impl Nic {
    pub fn start(script: &Arc<Mutex<Script>>, pool: Pool<'static>) -> Result<Opened<'static>> {
        let mut now = script.lock();
        ensure!(!now.is_unplugged, "it is unplugged");
        (now.starts, now.state) =
            (now.starts + 1, State { mac: BURNED_IN, losses: Some(Losses::default()), ..State::default() });
        let nic = Arc::new(Self { script: script.clone(), pool });
        Ok(Opened { device: nic.clone(), receivers: vec![Box::new(nic.clone())], senders: vec![Box::new(nic)] })
    }
}

impl std::ops::Drop for Nic {
    fn drop(&mut self) {
        self.script.lock().state.ring.clear();
    }
}

impl Device for Nic {
    fn facts(&self) -> Option<Facts> {
        Some(Facts { mac: self.script.lock().state.mac, mtu: None })
    }

    fn has_link(&self) -> bool {
        true
    }

    fn losses(&self) -> Option<Losses> {
        self.script.lock().state.losses
    }

    fn fault(&self) -> Option<Fault> {
        self.script.lock().state.fault
    }

    fn listen(&self, _: bool) -> Result<bool> {
        Ok(true)
    }

    fn is_hardware(&self) -> bool {
        true
    }

    fn set_mac(&self, mac: Mac) -> Result<()> {
        self.script.lock().state.mac = mac;
        Ok(())
    }

    fn set_groups(&self, groups: &[Mac]) -> Result<()> {
        self.script.lock().state.groups = groups.into();
        Ok(())
    }
}

impl Receiver for Arc<Nic> {
    fn poll(&mut self, _: &mut Burst) -> Received {
        Received::default()
    }
}

impl Sender for Arc<Nic> {
    fn send(&mut self, frames: &mut Frames<'_>, refused: &mut dyn FnMut(&[u8], Drop)) {
        let state = &mut self.script.lock().state;
        for frame in frames.drain(..) {
            if state.is_hung {
                refused(frame.bytes(), Drop::TxFull);
            } else {
                drop(frame);
                state.ring.extend(self.pool.take());
            }
        }
    }
}
