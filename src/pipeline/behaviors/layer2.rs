//! Frames that are carried whole: pseudowires and bridge domains (RFC 8986, 4.9-4.12 and 5.3).

use crate::{
    config::{BridgeId, Circuit, Layer2, PortId, Sid},
    fib::{Location, Reach},
    pipeline::{Context, Drop, Event, Exit, Io, Packet, Pass, vlan},
    wire::{
        View,
        csid::Flavor,
        ethernet::{self, EthernetHeader, Mac, VlanTag},
        extension::{Chain, Position},
        ipv6,
        srh::Srh,
    },
};

/// Two tags may come on top of an MTU.
const FRAMING: usize = EthernetHeader::LEN + 2 * VlanTag::LEN;

/// Where a frame enters a bridge.
#[derive(Clone, Copy)]
enum Ingress {
    Port(PortId),
    /// With the peer, if its source address is known, and for End.DT2M the Ethernet segment it came from.
    Tunnel {
        peer: Option<Location>,
        flood_except: Option<u16>,
    },
}

impl<I: Io> Pass<'_, I> {
    pub(in crate::pipeline) fn on_circuit(&mut self, frame: I::Buffer, port: PortId, circuit: Circuit) {
        let configured = &self.tables.config.ports[usize::from(port)];
        let mut packet = Packet::new(frame, Context::received(port, configured.table));
        let exit = match circuit {
            _ if packet.len() < EthernetHeader::LEN => Err(Drop::Truncated.into()),
            // The driver may have cut it, and nothing in a frame would show that.
            _ if packet.len() > usize::from(configured.mtu) + FRAMING => Err(Drop::FrameTooLong.into()),
            Circuit::Wire(policy) => self.enter_as_frame(&mut packet, policy, configured.frame_source),
            Circuit::Bridge(bridge) => self.bridge(&mut packet, bridge, Ingress::Port(port)),
        };
        self.finish(packet, exit);
    }

    pub(in crate::pipeline) fn decapsulate_frame(
        &mut self,
        packet: &mut Packet<I::Buffer>,
        payload: Position,
        sid: &Sid,
        layer2: &Layer2,
    ) -> Exit {
        let (source, argument) = (packet.ipv6()?.source(), segment_argument(packet.bytes(), sid));
        if !ipv6::is_routable(source) {
            return Err(Drop::BadSource.into());
        }
        packet.strip(payload.at);
        packet.header::<EthernetHeader>(0)?;
        match *layer2 {
            // End.DX2.
            Layer2::Port(port) => self.send_frame(packet, port),
            // End.DX2V.
            Layer2::Vlans(ref ports) => {
                let port = *vlan::id(packet.bytes()).and_then(|id| ports.get(&id)).ok_or(Drop::UnknownVlan)?;
                // A sub-interface puts its own tag on.
                if self.tables.config.ports[usize::from(port)].parent.is_some() {
                    vlan::untag(&mut packet.buffer);
                }
                self.send_frame(packet, port)
            }
            // End.DT2U and End.DT2M.
            Layer2::Bridge { bridge, floods } => {
                let peers = &self.tables.config.bridges[bridge as usize].peers;
                let peer = peers.iter().position(|peer| peer.source == source).map(|peer| Location::Peer(peer as u16));
                self.bridge(packet, bridge, Ingress::Tunnel { peer, flood_except: floods.then_some(argument) })
            }
        }
    }

    fn send_frame(&self, packet: &Packet<I::Buffer>, port: PortId) -> Exit {
        let adjacency = self.adjacencies.station(port, Mac::ZERO);
        if packet.len().saturating_sub(ethernet::header_len(packet.bytes()).min(FRAMING)) > adjacency.mtu.into() {
            return Err(Drop::TooBig.into());
        }
        if adjacency.state == Reach::LinkDown { Err(Drop::LinkDown.into()) } else { Ok(Some(port)) }
    }

    fn bridge(&mut self, packet: &mut Packet<I::Buffer>, id: BridgeId, ingress: Ingress) -> Exit {
        let (bridge, macs) = (&self.tables.config.bridges[id as usize], &self.tables.macs[id as usize]);
        let EthernetHeader { source, destination, .. } = *packet.header(0)?;
        if source.is_group() || source == Mac::ZERO {
            return Err(Drop::BadSource.into());
        }
        let (from, may_look_up) = match ingress {
            Ingress::Port(port) => (Some(Location::Port(port)), true),
            Ingress::Tunnel { peer, flood_except } => (peer, flood_except.is_none()),
        };
        if from.is_some_and(|from| !macs.learn(source, from, self.now)) {
            self.count(Event::MacTableFull);
        }
        match (macs.find(destination, self.now).filter(|_| may_look_up), ingress) {
            _ if destination.is_link_scoped() => Err(Drop::OtherMac.into()),
            (Some(to), _) if Some(to) == from => Err(Drop::SplitHorizon.into()),
            (Some(Location::Port(port)), _) => self.send_frame(packet, port),
            (Some(Location::Peer(peer)), Ingress::Port(_)) => {
                self.enter_as_frame(packet, bridge.peers[usize::from(peer)].policy, bridge.source)
            }
            (Some(Location::Peer(_)), _) => Err(Drop::SplitHorizon.into()),
            (None, _) => self.flood(packet, id, ingress),
        }
    }

    /// Peers are a full mesh, so what came from one goes to no other.
    fn flood(&mut self, packet: &Packet<I::Buffer>, id: BridgeId, ingress: Ingress) -> Exit {
        let (config, mut copies) = (&self.tables.config, 0);
        let bridge = &config.bridges[id as usize];
        for &port in &bridge.ports {
            let excluded = match ingress {
                Ingress::Port(from) => from == port,
                Ingress::Tunnel { flood_except, .. } => {
                    flood_except.is_some() && flood_except == config.ports[usize::from(port)].ethernet_segment
                }
            };
            if !excluded {
                self.emit(packet.bytes(), packet.context, &|pass, copy| pass.send_frame(copy, port));
                copies += 1;
            }
        }
        for peer in bridge.peers.iter().filter(|_| matches!(ingress, Ingress::Port(_))) {
            self.emit(packet.bytes(), packet.context, &|pass, copy| {
                pass.enter_as_frame(copy, peer.flood_policy, bridge.source)
            });
            copies += 1;
        }
        if copies == 0 {
            return Err(Drop::SplitHorizon.into());
        }
        self.count(Event::Flooded);
        Ok(None)
    }
}

/// Arg.FE2: up to 16 bits after the SID's prefix, or the next CSID (RFC 9800, 4.2.7).
fn segment_argument(packet: &[u8], sid: &Sid) -> u16 {
    let Some(destination) = ipv6::Ipv6Header::at(packet, 0).map(ipv6::Ipv6Header::destination) else { return 0 };
    let packed = || {
        let csid = sid.flavors.csid.filter(|csid| csid.flavor == Flavor::Replace)?;
        let (index, srh_at) = (csid.index(destination).checked_sub(1)?, Chain::of(packet)?.routing_at?);
        Some(csid.at((*Srh::segment(packet, srh_at, 0)?).into(), index) as u16)
    };
    let free_bits = 128 - u32::from(sid.prefix.prefix_len());
    packed()
        .unwrap_or(((destination.to_bits() & sid.prefix.hostmask().to_bits()) >> free_bits.saturating_sub(16)) as u16)
}
