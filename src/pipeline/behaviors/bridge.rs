//! Bridge domains: End.DT2U and End.DT2M (RFC 8986, 4.11 and 4.12), and the circuits of a bridge.

use multiversion::multiversion;

use super::layer2;
use crate::{
    config::{Circuit, PortId},
    fib::Location,
    pipeline::{Aside, Burst, Drop, Event, List, Next, Packet, Reject, Scope, Start, packet::Bridging},
    wire::ethernet::{EthernetHeader, Mac},
};

#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe+popcnt"))]
pub fn bridge(burst: &mut Burst, scope: Scope<'_>) {
    let (Scope { fib, lane, now }, mut entering) = (scope, List::EMPTY);
    burst.packets.each_in_turn(&mut burst.bridged, |packet, this| {
        let (Bridging { bridge, from, flood_except }, header) = (packet.bridging, packet.header::<EthernetHeader>(0)?);
        let (macs, source, destination) = (&fib.settings.macs[bridge as usize], header.source, header.destination);
        if source.is_group() || source == Mac::ZERO {
            return Err(Drop::BadSource.into());
        }
        match from {
            Some(from) if macs.learn(source, from, now) => {}
            Some(_) => lane.count(&packet.trace, Event::MacTableFull),
            None => {
                macs.forget_if_local(source);
                lane.count(&packet.trace, Event::UnknownPeer);
            }
        }
        if destination.is_link_scoped() {
            return Err(Drop::OtherMac.into());
        }
        // A station may have been learned before its port or peer left the bridge.
        let is_member = |place: &Location| match *place {
            Location::Port(port) => {
                fib.ports.get(usize::from(port)).is_some_and(|port| port.circuit == Some(Circuit::Bridge(bridge)))
            }
            Location::Peer(peer) => usize::from(peer) < fib.config().bridges[bridge as usize].peers.len(),
        };
        match macs
            .find(destination, now)
            .filter(|place| flood_except.is_none() && is_member(place))
            .ok_or(Aside::Flood)?
        {
            to if Some(to) == from => return Err(Drop::SplitHorizon.into()),
            Location::Port(port) => layer2::to_circuit(packet, fib.link(port), &fib.ports)?,
            // Peers are a full mesh, so what came from one goes to no other.
            Location::Peer(_) if packet.bridging.port().is_none() => return Err(Drop::SplitHorizon.into()),
            Location::Peer(peer) => {
                let bridge = &fib.config().bridges[bridge as usize];
                layer2::to_tunnel(packet, bridge.peers[usize::from(peer)].unicast, fib)?;
                entering |= this;
            }
        }
        Ok(())
    });
    burst.entering |= entering;
}

/// To every circuit and peer that it did not come from.
pub fn flood(packet: &Packet, Scope { fib, lane, .. }: Scope<'_>) -> Result<Next, Reject> {
    let (from, config, class) = (packet.bridging, fib.config(), packet.outer.traffic_class);
    let bridge = &config.bridges[from.bridge as usize];
    let came_from = |port: PortId| {
        from.port() == Some(port)
            || (from.flood_except.is_some() && from.flood_except == config.ports[usize::from(port)].ethernet_segment)
    };
    let circuits = bridge.ports.iter().filter(|port| !came_from(**port)).map(|port| Start::Circuit(*port, class));
    let peers = bridge.peers.iter().filter(|_| from.port().is_some());
    let copies: Vec<_> = circuits.chain(peers.map(|peer| Start::Pseudowire(peer.flood, class))).collect();
    if copies.is_empty() {
        return Err(Drop::SplitHorizon.into());
    }
    lane.count(&packet.trace, Event::Flooded);
    Ok(Next::Copies(copies))
}
