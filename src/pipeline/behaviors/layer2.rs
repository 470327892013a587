//! Frames that are carried whole: H.Encaps.L2, End.DX2 and End.DX2V (RFC 8986, 5.3, 4.9 and 4.10),
//! and the way into a bridge.

use std::net::Ipv6Addr;

use multiversion::multiversion;

use super::decapsulate;
use crate::{
    config::{Circuit, Peer, Pseudowire, Sid},
    fib::{Action, Behavior, Fib, Hop, Kind, Layer2, Location, Port, Reach},
    pipeline::{Aside, Burst, Drop, List, Packet, flow, packet::Bridging, vlan},
    wire::{
        DEFAULT_HOP_LIMIT, View,
        csid::Flavor,
        ethernet::{self, EthernetHeader, VlanTag},
        extension::{Chain, Position},
        ipv6, protocol,
        srh::Srh,
    },
};

/// Two tags may come on top of an MTU.
const FRAMING: usize = EthernetHeader::LEN + 2 * VlanTag::LEN;
/// Intel's NICs stop sending for good at a shorter frame.
const SHORTEST: usize = 18;
/// What Ethernet pads a frame to.
const PADDED: usize = 60;

#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe+popcnt"))]
pub fn from_circuits(burst: &mut Burst, list: List, fib: &Fib) {
    let mut bridged = List::EMPTY;
    let passed = burst.packets.each(list, |packet, this| {
        let (id, port) = (packet.context.port, &fib.config().ports[usize::from(packet.context.port)]);
        packet.keep(0);
        packet.header::<EthernetHeader>(0)?;
        // The driver may have cut it, and nothing in a frame would show that.
        if packet.len() > usize::from(port.mtu) + FRAMING {
            return Err(Drop::FrameTooLong.into());
        }
        match port.circuit.ok_or(Drop::UnknownVlan)? {
            Circuit::Wire(policy) => to_tunnel(packet, Pseudowire { policy, source: port.frame_source }, fib)?,
            Circuit::Bridge(bridge) => {
                packet.bridging = Bridging { bridge, from: Some(Location::Port(id)), flood_except: None };
                bridged |= this;
            }
        }
        Ok(())
    });
    burst.bridged |= bridged;
    burst.entering |= passed - bridged;
}

/// End.DX2.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe+popcnt"))]
pub fn cross_connect<const QUICK: bool>(burst: &mut Burst, list: List, fib: &Fib) -> List {
    let (sids, groups, ports) = (&fib.sids[..], fib.groups(), &fib.ports[..]);
    burst.packets.each_of::<QUICK>(list, |packet, _| {
        let (sid, payload) = (packet.visit(sids)?, decapsulate::payload::<QUICK>(packet)?);
        let (&Behavior::CrossConnect(link), protocol::ETHERNET) = (&sid.behavior, payload.protocol) else {
            return Err(Aside::Payload(payload));
        };
        let (link, len) = (groups.hop(link as usize).ok_or(Drop::NoRoute)?, packet.from(payload.at).len());
        let is_usual = link.vlan.is_none() && link.state != Reach::LinkDown && shared_device(link, ports).is_none();
        if QUICK && !(is_usual && (SHORTEST..=usize::from(link.mtu) + EthernetHeader::LEN).contains(&len)) {
            return Err(Aside::Unusual);
        }
        take_frame(packet, payload)?;
        Ok(to_circuit(packet, link, ports)?)
    })
}

#[inline(always)]
fn take_frame(packet: &mut Packet, payload: Position) -> Result<(), Drop> {
    packet.outer.traffic_class = packet.ipv6()?.traffic_class() & ethernet::PRIORITY;
    decapsulate::strip(packet, payload)?;
    packet.keep(0);
    packet.header::<EthernetHeader>(0).map(drop)
}

/// End.DX2V, End.DT2U and End.DT2M.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+movbe+popcnt"))]
pub fn from_tunnels(burst: &mut Burst, list: List, fib: &Fib) {
    let sids = &fib.sids[..];
    burst.packets.each(list, |packet, this| {
        let (sid, payload) = (packet.visit(sids)?, decapsulate::payload::<false>(packet)?);
        let (Behavior::Layer2(layer2), protocol::ETHERNET) = (&sid.behavior, payload.protocol) else {
            return Err(Aside::Payload(payload));
        };
        if let Layer2::Bridge { bridge, floods } = *layer2 {
            let (source, config) = (packet.ipv6()?.source(), fib.config());
            let peer = peer_with(source, &config.bridges[bridge as usize].peers, fib);
            let flood_except = floods.then(|| segment_argument(packet.bytes(), &config.sids[packet.action.index()]));
            packet.bridging = Bridging { bridge, from: peer.map(|peer| Location::Peer(peer as u16)), flood_except };
        }
        take_frame(packet, payload)?;
        match layer2 {
            Layer2::Vlans(ports) => {
                let tag = *ethernet::outer_tag(packet.bytes()).ok_or(Drop::UnknownVlan)?;
                let link = fib.link(*ports.get(&tag.id()).ok_or(Drop::UnknownVlan)?);
                // A sub-interface puts its own VLAN in that tag's place.
                if link.vlan.is_some() {
                    packet.outer.traffic_class = tag.class();
                    vlan::untag(&mut packet.buffer);
                }
                to_circuit(packet, link, &fib.ports)?;
            }
            Layer2::Bridge { .. } => burst.bridged |= this,
        }
        Ok(())
    });
}

#[inline(always)]
fn peer_with(source: Ipv6Addr, peers: &[Peer], fib: &Fib) -> Option<usize> {
    let is_its_sid = |peer: &Peer| {
        let policy = peer.unicast.policy;
        fib.config().policies[policy as usize].endpoint == source || fib.settings.senders.ends_at(policy, source)
    };
    peers.iter().position(|peer| peer.source == source).or_else(|| peers.iter().position(is_its_sid))
}

/// Prepares a frame for `encapsulate::admit`.
#[inline(always)]
pub fn to_tunnel(packet: &mut Packet, Pseudowire { policy: id, source }: Pseudowire, fib: &Fib) -> Result<(), Drop> {
    let policy = fib.policies.get(id as usize).ok_or(Drop::NoRoute)?;
    (packet.action, packet.flow) =
        (Action::new(Kind::Steer, id), flow::of_frame(&fib.settings.flow_keys, packet.bytes()));
    let outer = &mut packet.outer;
    outer.source = source.map_or(policy.source, |sid| sid.octets());
    (outer.policy, outer.reduced, outer.payload) = (id, false, protocol::ETHERNET);
    outer.hop_limit = DEFAULT_HOP_LIMIT;
    Ok(())
}

/// The port of `link`, if it is a device that has sub-interfaces.
#[inline(always)]
fn shared_device<'a>(link: &Hop, ports: &'a [Port]) -> Option<&'a Port> {
    ports.get(usize::from(link.exit.port)).filter(|port| port.vlans.is_some())
}

/// Finishes a frame for the port of `link`.
#[inline(always)]
pub fn to_circuit(packet: &mut Packet, link: &Hop, ports: &[Port]) -> Result<(), Drop> {
    let (len, mtu) = (packet.bytes().len(), usize::from(link.mtu));
    if len > mtu + EthernetHeader::LEN && len > mtu + ethernet::header_len(packet.bytes()).min(FRAMING) {
        return Err(Drop::TooBig);
    }
    if link.state == Reach::LinkDown {
        return Err(Drop::LinkDown);
    }
    if len < SHORTEST {
        pad(packet)?;
    }
    if let Some(id) = link.vlan {
        vlan::tag(&mut packet.buffer, id, packet.outer.traffic_class).ok_or(Drop::NoBuffer)?;
    } else if let Some(device) = shared_device(link, ports)
        && let Some(id) = ethernet::vlan_past_priorities(packet.bytes())
        && device.sub_interface(link.exit.device, id).is_some()
    {
        return Err(Drop::OtherVlan);
    }
    packet.exit = link.exit;
    Ok(())
}

#[cold]
fn pad(packet: &mut Packet) -> Result<(), Drop> {
    let padding = PADDED - packet.bytes().len();
    packet.buffer.prepend(padding).ok_or(Drop::NoBuffer)?.fill(0);
    packet.buffer.bytes_mut().rotate_left(padding);
    Ok(())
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
