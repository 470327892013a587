//! Next hops, with all that is needed to send to them.

use std::{net::IpAddr, slice};

use hashbrown::HashMap;

use super::{Action, Tables, Tunnel};
use crate::{
    config::{self, NextHop, PortId},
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
    tagged: bool,
    pub state: Reach,
    /// None for a neighbour that the tables do not know: the packet's destination is then its address.
    pub next_hop: Option<IpAddr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reach {
    LinkDown,
    Unresolved,
    Ready,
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

    pub fn mac(&self) -> Option<Mac> {
        (self.state == Reach::Ready).then_some(self.ethernet.destination)
    }

    fn resolved_to(self, destination: Mac) -> Self {
        match self.state {
            Reach::LinkDown => self,
            _ => Self {
                ethernet: EthernetHeader { destination, ..self.ethernet },
                express_mtu: if self.tagged { 0 } else { self.mtu },
                state: Reach::Ready,
                ..self
            },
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
    /// A next hop that is neither static nor `learned` gets `fallback` as its address, if there is
    /// one. `links` says which ports are up; those beyond it are.
    pub fn new(
        tables: &Tables,
        fallback: Option<Mac>,
        learned: impl Iterator<Item = (NextHop, Mac)>,
        links: &[bool],
    ) -> Self {
        let ports = || tables.config.ports.iter().zip(0..);
        let stranger = |(port, id): (&config::Port, PortId)| {
            let unresolved = Adjacency {
                ethernet: EthernetHeader { source: tables.ports[usize::from(id)].mac, ..EthernetHeader::default() },
                port: id,
                mtu: port.mtu,
                express_mtu: 0,
                tagged: port.parent.is_some(),
                state: if links.get(usize::from(id)) == Some(&false) { Reach::LinkDown } else { Reach::Unresolved },
                next_hop: None,
            };
            fallback.map_or(unresolved, |mac| unresolved.resolved_to(mac))
        };
        let strangers: Vec<_> = ports().map(stranger).collect();
        let fixed = ports().flat_map(|(port, id)| {
            port.neighbors.iter().map(move |&(address, mac)| (NextHop { port: id, address }, mac))
        });
        let neighbors =
            learned.chain(fixed).map(|(hop, mac)| (hop, strangers[usize::from(hop.port)].resolved_to(mac))).collect();
        let mut all = Self { paths: Vec::new(), neighbors, strangers };
        all.paths = tables.config.paths.iter().map(|hops| all.live_members(hops)).collect();
        all
    }

    /// Those of `hops` that are ready. If none is, those nearest to it stay, to hold or count the packets.
    fn live_members(&self, hops: &[NextHop]) -> Box<[Adjacency]> {
        let members =
            hops.iter().map(|hop| Adjacency { next_hop: Some(hop.address), ..*self.neighbor(hop.port, hop.address) });
        let best = members.clone().map(|member| member.state).max();
        members.filter(|member| Some(member.state) == best).collect()
    }

    /// The way to a MAC address on `port`.
    pub fn station(&self, port: PortId, mac: Mac) -> Adjacency {
        self.strangers[usize::from(port)].resolved_to(mac)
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
