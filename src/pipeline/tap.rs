//! Copies of frames for `capture`. While there is none, it costs a few tests for each burst.

use std::sync::{
    Arc, PoisonError,
    atomic::{AtomicU64, Ordering::Relaxed},
    mpsc::SyncSender,
};

use zerocopy::IntoBytes;

use super::{Aside, Burst, Drop, Mailbox, Packet, Scope, Start};
use crate::{
    config::PortId,
    fib::{Exit, Fib},
    support::time::Nanos,
    wire::{
        ethernet::{self, EthernetHeader},
        ip::Ip,
    },
};

/// One running `capture`.
pub struct Tap {
    /// A device takes in its sub-interfaces.
    pub port: Option<PortId>,
    pub only_drops: bool,
    pub frames: SyncSender<Tapped>,
    /// Those that its reader had no room for.
    pub missed: AtomicU64,
}

#[derive(Clone)]
pub struct Tapped {
    pub time: Nanos,
    pub place: Exit,
    /// It left, or was made here and dropped.
    pub is_outbound: bool,
    pub drop: Option<Drop>,
    pub frame: Vec<u8>,
}

impl Mailbox {
    pub fn change_taps(&self, change: impl FnOnce(&mut Vec<Arc<Tap>>)) {
        let mut taps = self.taps.lock().unwrap_or_else(PoisonError::into_inner);
        change(&mut taps);
        self.tapping.store(!taps.is_empty(), Relaxed);
    }
}

/// The frames of one burst or errand. They wait for its end, when it is known which were dropped.
pub struct Recording {
    taps: Vec<Arc<Tap>>,
    time: Nanos,
    /// Those that were received, with their places in the burst, and then the others.
    frames: Vec<(Option<usize>, Tapped)>,
}

impl Recording {
    #[inline(always)]
    pub fn start(Scope { lane, now, .. }: Scope<'_>) -> Option<Box<Self>> {
        if !lane.mailbox.tapping.load(Relaxed) {
            return None;
        }
        std::hint::cold_path();
        let taps = lane.mailbox.taps.lock().unwrap_or_else(PoisonError::into_inner).clone();
        Some(Box::new(Self { taps, time: now, frames: Vec::new() }))
    }

    fn add(&mut self, index: Option<usize>, place: Exit, drop: Option<Drop>, frame: &[u8]) {
        let may_be_dropped = index.is_some() || drop.is_some();
        if self.taps.iter().any(|tap| tap.wants(place, may_be_dropped)) {
            let is_outbound = index.is_none();
            self.frames.push((index, Tapped { time: self.time, place, is_outbound, drop, frame: frame.into() }));
        }
    }

    #[cold]
    pub fn received(&mut self, burst: &Burst, device: PortId, fib: &Fib) {
        for (index, frame) in burst.packets.all.iter().take(burst.packets.len).map(Packet::bytes).enumerate() {
            let port = ethernet::vlan_of(frame).and_then(|vlan| fib.port(device).sub_interface(device, vlan));
            self.add(Some(index), Exit { device, port: port.unwrap_or(device) }, None, frame);
        }
    }

    #[cold]
    pub fn sent(&mut self, packets: &[Packet]) {
        packets.iter().filter(|it| it.exit != Exit::NONE).for_each(|it| self.add(None, it.exit, None, it.bytes()));
    }

    /// For `bytes` that this node has made for a packet from `port`. A packet gets an empty Ethernet header.
    #[cold]
    pub fn lost(&mut self, bytes: &[u8], start: Start, port: PortId, reason: Option<Drop>, fib: &Fib) {
        let ethertype = match start {
            Start::Circuit(..) | Start::Pseudowire(..) => None,
            Start::OnLink(_, ethertype) => Some(ethertype),
            _ => Ip::of(bytes).map(Ip::ethertype),
        };
        let header = ethertype.map(|ethertype| EthernetHeader { ethertype: ethertype.into(), ..Default::default() });
        let place = Exit { device: fib.config().device_of(port), port };
        self.add(None, place, reason, &[header.as_slice().as_bytes(), bytes].concat());
    }

    /// Hands the frames over. `burst` is the one that was received, if any.
    #[cold]
    pub fn finish(self, burst: Option<&Burst>) {
        for (index, mut frame) in self.frames {
            frame.drop = frame.drop.or(index.zip(burst).and_then(|(index, burst)| burst.drop_of(index)));
            for tap in self.taps.iter().filter(|tap| tap.wants(frame.place, frame.drop.is_some())) {
                if tap.frames.try_send(frame.clone()).is_err() {
                    tap.missed.fetch_add(1, Relaxed);
                }
            }
        }
    }
}

impl Tap {
    fn wants(&self, place: Exit, is_dropped: bool) -> bool {
        (is_dropped || !self.only_drops) && self.port.is_none_or(|port| port == place.port || port == place.device)
    }
}

impl Burst {
    /// Once it has come to its end.
    pub(super) fn drop_of(&self, index: usize) -> Option<Drop> {
        let Aside::Reject(reject) = self.packets.why[index] else { return None };
        self.dropped.has(super::List::only(index)).then_some(reject.reason)
    }
}
