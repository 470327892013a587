//! Next hops, with all that is needed to send to them.

use std::{net::IpAddr, slice};

use hashbrown::HashMap;

use super::{Action, Tables, Tunnel};
use crate::{
    config::{NextHop, PortId},
    wire::{
        View,
        ethernet::{EthernetHeader, Mac},
    },
};

#[derive(Clone, Copy, Debug)]
pub struct Adjacency {
    /// Without its EtherType.
    ethernet: EthernetHeader,
    pub port: PortId,
    pub mtu: u16,
    /// The same, or 0 where sending takes more than an Ethernet header.
    pub express_mtu: u16,
    /// Whether the destination MAC address is known.
    pub resolved: bool,
}

impl Adjacency {
    /// Fills in the Ethernet header at the start of `frame`, and gives the port to send it on.
    #[inline(always)]
    pub fn write(&self, frame: &mut [u8], ethertype: u16) -> Option<PortId> {
        let header = EthernetHeader::at_mut(frame, 0)?;
        *header = self.ethernet;
        header.ethertype.set(ethertype);
        Some(self.port)
    }

    fn resolved_to(self, destination: Mac) -> Self {
        Self {
            ethernet: EthernetHeader { destination, ..self.ethernet },
            express_mtu: self.mtu,
            resolved: true,
            ..self
        }
    }
}

pub struct Adjacencies {
    paths: Vec<Box<[Adjacency]>>,
    neighbors: HashMap<NextHop, Adjacency>,
    /// For each port, the adjacency of a neighbour that is not in `neighbors`.
    strangers: Vec<Adjacency>,
}

impl Adjacencies {
    /// A next hop without a static entry gets `fallback` as its address, or none.
    pub fn new(tables: &Tables, fallback: Option<Mac>) -> Self {
        let ports = || tables.config.ports.iter().zip(0..);
        let strangers: Vec<_> = ports()
            .map(|(port, id): (_, PortId)| Adjacency {
                ethernet: EthernetHeader {
                    destination: fallback.unwrap_or(Mac::ZERO),
                    source: tables.ports[usize::from(id)].mac,
                    ethertype: 0.into(),
                },
                port: id,
                mtu: port.mtu,
                express_mtu: fallback.map_or(0, |_| port.mtu),
                resolved: fallback.is_some(),
            })
            .collect();
        let neighbors = ports()
            .flat_map(|(port, id)| {
                port.neighbors.iter().map(move |&(address, mac)| (NextHop { port: id, address }, mac))
            })
            .map(|(hop, mac)| (hop, strangers[usize::from(hop.port)].resolved_to(mac)))
            .collect();
        let mut all = Self { paths: Vec::new(), neighbors, strangers };
        let path = |hops: &Vec<NextHop>| hops.iter().map(|hop| *all.neighbor(hop.port, hop.address)).collect();
        all.paths = tables.config.paths.iter().map(path).collect();
        all
    }

    /// The ways out that `action` gives a packet to `destination`.
    #[inline(always)]
    pub fn towards(&self, action: Action, destination: impl FnOnce() -> Option<IpAddr>) -> &[Adjacency] {
        match action {
            Action::Via(path) => &self.paths[path as usize],
            Action::Connected(port) => {
                destination().map_or(&[], |address| slice::from_ref(self.neighbor(port, address)))
            }
            _ => &[],
        }
    }

    #[inline(always)]
    pub fn exits(&self, tunnel: &Tunnel) -> &[Adjacency] {
        self.towards(tunnel.exit, || Some(tunnel.first_segment.into()))
    }

    #[inline(always)]
    pub fn neighbor(&self, port: PortId, address: IpAddr) -> &Adjacency {
        self.neighbors.get(&NextHop { port, address }).unwrap_or(&self.strangers[usize::from(port)])
    }
}

/// The one of `members` that carries the flow with the hash `flow`.
#[inline(always)]
pub fn choose(members: &[Adjacency], flow: impl FnOnce() -> u64) -> Option<&Adjacency> {
    match members {
        [only] => Some(only),
        _ => members.get((((flow() >> 32) * members.len() as u64) >> 32) as usize),
    }
}
