//! A packet on its way through the pipeline, and the edits that can be taken back.
//!
//! An error quotes a packet as it was received. So the edits of forwarding and of End keep the old
//! values, and the removal of an SRH waits until the packet is sure to leave.

use std::net::Ipv6Addr;

use super::{Buffer, Drop, Reject, reject::Problem};
use crate::{
    config::{PortId, TableId},
    wire::{
        self, View,
        extension::Position,
        ip::Ip,
        ipv4::Ipv4Header,
        ipv6::{self, Ipv6Header},
        srh::{self, Srh},
    },
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Received,
    /// Made by this node in place of a packet that it received.
    Reply,
    /// Made by this node about a packet that it dropped.
    Error,
}

/// What a packet hands on to those that are made from it.
#[derive(Clone, Copy, Debug)]
pub struct Context {
    pub port: PortId,
    /// The table that answers to the packet's source go through.
    pub table: TableId,
    pub origin: Origin,
    pub passes: u8,
}

impl Context {
    #[inline]
    pub fn received(port: PortId, table: TableId) -> Self {
        Self { port, table, origin: Origin::Received, passes: 0 }
    }
}

#[derive(Default)]
struct Edits {
    hops_spent: u8,
    /// As received.
    destination: Option<[u8; 16]>,
    /// Where the SRH is, and its Segments Left as received.
    segments_left: Option<(usize, u8)>,
    /// The SRH to remove.
    popped: Option<Position>,
}

/// Until `transmit`, the buffer holds exactly one IP packet.
pub struct Packet<B> {
    pub buffer: B,
    pub context: Context,
    edits: Edits,
}

impl<B: Buffer> Packet<B> {
    pub fn new(buffer: B, context: Context) -> Self {
        Self { buffer, context, edits: Edits::default() }
    }

    pub fn bytes(&self) -> &[u8] {
        self.buffer.bytes()
    }

    /// The length that it will leave with.
    pub fn len(&self) -> usize {
        let popped = self.edits.popped.and_then(|srh| Srh::at(self.bytes(), srh.at));
        self.bytes().len().saturating_sub(popped.map_or(0, Srh::len))
    }

    pub fn header<H: View>(&self, at: usize) -> Result<&H, Drop> {
        H::at(self.bytes(), at).ok_or(Drop::Truncated)
    }

    pub fn header_mut<H: View>(&mut self, at: usize) -> Result<&mut H, Drop> {
        H::at_mut(self.buffer.bytes_mut(), at).ok_or(Drop::Truncated)
    }

    pub fn ipv6(&self) -> Result<&Ipv6Header, Drop> {
        self.header(0)
    }

    /// The bytes from `at` on.
    pub fn from(&self, at: usize) -> &[u8] {
        self.bytes().get(at..).unwrap_or_default()
    }

    pub fn ip(&self) -> Result<Ip<'_>, Drop> {
        Ip::of(self.bytes()).ok_or(Drop::BadHeader)
    }

    pub fn set_hop_limit(&mut self, hop_limit: u8) -> Result<(), Drop> {
        match self.ip()? {
            ip if ip.hop_limit() == hop_limit => {}
            Ip::V4(_) => self.header_mut::<Ipv4Header>(0)?.set_time_to_live(hop_limit),
            Ip::V6(_) => self.header_mut::<Ipv6Header>(0)?.hop_limit = hop_limit,
        }
        Ok(())
    }

    pub fn set_traffic_class(&mut self, class: u8) -> Result<(), Drop> {
        match self.ip()? {
            ip if ip.traffic_class() == class => {}
            Ip::V4(_) => self.header_mut::<Ipv4Header>(0)?.set_type_of_service(class),
            Ip::V6(_) => self.header_mut::<Ipv6Header>(0)?.set_traffic_class(class),
        }
        Ok(())
    }

    /// Grows at the front, and gives all its bytes.
    pub fn prepend(&mut self, count: usize) -> Result<&mut [u8], Drop> {
        self.buffer.prepend(count).ok_or(Drop::NoBuffer)
    }

    /// Checks that a router may forward the packet, and takes 1 from its hop limit.
    pub fn spend_hop(&mut self) -> Result<(), Reject> {
        let ip = self.ip()?;
        if !wire::is_routable(ip.destination()) {
            return Err(Drop::BadDestination.into());
        }
        if !wire::is_routable(ip.source()) {
            return Err(Drop::BadSource.into());
        }
        if ip.hop_limit() <= 1 {
            return Err(Drop::HopLimit.telling(Problem::TimeExceeded));
        }
        self.set_hop_limit(ip.hop_limit() - 1)?;
        self.edits.hops_spent += 1;
        Ok(())
    }

    pub fn set_destination(&mut self, destination: Ipv6Addr) -> Result<(), Drop> {
        if !ipv6::is_routable(destination) {
            return Err(Drop::BadDestination);
        }
        let old = std::mem::replace(&mut self.header_mut::<Ipv6Header>(0)?.destination, destination.octets());
        self.edits.destination.get_or_insert(old);
        Ok(())
    }

    pub fn set_segments_left(&mut self, srh_at: usize, segments_left: u8) -> Result<(), Drop> {
        let old = std::mem::replace(&mut self.header_mut::<Srh>(srh_at)?.segments_left, segments_left);
        self.edits.segments_left.get_or_insert((srh_at, old));
        Ok(())
    }

    /// Has `commit` remove the SRH. Until then it stays as a spent one, which every SID passes over.
    pub fn pop(&mut self, srh: Position) {
        self.edits.popped = Some(srh);
    }

    /// Makes the edits final.
    pub fn commit(&mut self) -> Result<(), Drop> {
        if let Some(popped) = std::mem::take(&mut self.edits).popped {
            let len = srh::remove(self.buffer.bytes_mut(), popped).ok_or(Drop::Truncated)?;
            self.buffer.trim_front(len);
        }
        Ok(())
    }

    /// A copy of what `commit` would leave.
    pub fn committed(&self) -> Vec<u8> {
        let mut bytes = self.bytes().to_vec();
        let removed = self.edits.popped.and_then(|popped| srh::remove(&mut bytes, popped));
        bytes.split_off(removed.unwrap_or(0))
    }

    /// Removes the outer headers, which end at `at`.
    pub fn strip(&mut self, at: usize) {
        self.buffer.trim_front(at);
        self.edits = Edits::default();
    }

    /// Puts the packet back as it was received.
    pub fn undo(&mut self) -> Result<(), Drop> {
        let edits = std::mem::take(&mut self.edits);
        if let Some((srh_at, segments_left)) = edits.segments_left {
            self.header_mut::<Srh>(srh_at)?.segments_left = segments_left;
        }
        if let Some(destination) = edits.destination {
            self.header_mut::<Ipv6Header>(0)?.destination = destination;
        }
        self.set_hop_limit(self.ip()?.hop_limit() + edits.hops_spent)
    }
}
