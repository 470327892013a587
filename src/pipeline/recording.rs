//! Makes the copies of frames for `capture`. While there is none, it costs a few tests for each burst.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use zerocopy::IntoBytes;

use super::{Burst, Drop, Packet, Scope, Start, Tap, Tapped};
use crate::{
    config::PortId,
    fib::{Exit, Fib},
    support::time::Nanos,
    wire::{
        ethernet::{self, EthernetHeader},
        ip::Ip,
    },
};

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
        lane.mailbox.taps().map(|taps| Box::new(Self { taps, time: now, frames: Vec::new() }))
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
    pub fn lost(&mut self, bytes: &[u8], start: Start, port: PortId, reason: Drop, fib: &Fib) {
        let ethertype = match start {
            Start::Circuit(..) | Start::Pseudowire(..) => None,
            Start::OnLink(_, ethertype) => Some(ethertype),
            _ => Ip::of(bytes).map(Ip::ethertype),
        };
        let header = ethertype.map(|ethertype| EthernetHeader { ethertype: ethertype.into(), ..Default::default() });
        let place = Exit { device: fib.config().device_of(port), port };
        self.add(None, place, Some(reason), &[header.as_slice().as_bytes(), bytes].concat());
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
