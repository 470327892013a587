//! Neighbour Discovery and ARP. Workers answer; the control thread learns and asks.

use std::net::IpAddr;

use crate::{
    config::{NextHop, PortId},
    fib::{Action, Adjacency},
    pipeline::{Buffer, Context, Drop, Event, Exit, Held, Io, Origin, Packet, Pass, classify, local},
    wire::{
        View,
        ethernet::{self, EthernetHeader, Mac},
        extension::{Chain, Position},
        neighbor::{self, Message, Outgoing},
        protocol,
    },
};

impl<I: Io> Pass<'_, I> {
    /// For a frame that `check` has turned down for `reason`.
    #[cold]
    pub(in crate::pipeline) fn not_routed(&mut self, frame: I::Buffer, port: PortId, reason: Drop) {
        let mut packet = Packet::new(frame, Context::received(port, self.tables.ports[usize::from(port)].table));
        let exit = self.on_link(&mut packet, reason);
        self.finish(packet, exit);
    }

    fn on_link(&mut self, packet: &mut Packet<I::Buffer>, reason: Drop) -> Exit {
        let (header, port) = (*packet.header::<EthernetHeader>(0)?, packet.context.port);
        packet.strip(EthernetHeader::LEN);
        // A Linux interface also shows us what its kernel sends.
        let own = header.source == self.tables.ports[usize::from(port)].mac;
        match (header.ethertype.get(), reason == Drop::OtherMac, header.destination.is_group()) {
            _ if own => Err(reason.into()),
            (ethernet::ARP, false, _) | (ethernet::ARP, _, true) => {
                self.hear(port, Message::from_arp(packet.bytes()).ok_or(Drop::BadDiscovery)?)
            }
            (ethernet::IPV6, true, true) => {
                packet.buffer.truncate(classify::ipv6_len(packet.bytes())?);
                let payload = Chain::usual_payload(packet.bytes())
                    .filter(|payload| payload.protocol == protocol::ICMP6)
                    .ok_or(reason)?;
                if !matches!(packet.from(payload.at), [neighbor::SOLICITATION | neighbor::ADVERTISEMENT, ..]) {
                    return Err(reason.into());
                }
                local::verify(packet, payload)?;
                self.discovery(packet, payload)
            }
            _ => Err(reason.into()),
        }
    }

    /// For a solicitation or advertisement with a right checksum.
    pub(in crate::pipeline) fn discovery(&mut self, packet: &Packet<I::Buffer>, payload: Position) -> Exit {
        // What came out of a tunnel is not from the link, whatever its hop limit.
        let message =
            Message::from_icmp6(packet.ipv6()?, packet.from(payload.at)).filter(|_| packet.context.passes == 0);
        self.hear(packet.context.port, message.ok_or(Drop::BadDiscovery)?)
    }

    fn hear(&mut self, port: PortId, message: Message) -> Exit {
        if let Message::Request { sender, mac, target } = message {
            if !self.answers_for(port, target) {
                return Err(Drop::OtherTarget.into());
            }
            let known = self.adjacencies.neighbor(port, sender).mac();
            let to = mac.or(known).or(sender.is_unspecified().then_some(Mac::ZERO)).ok_or(Drop::NoNeighbor)?;
            let own = (target, self.tables.ports[usize::from(port)].mac);
            self.send_on_link(port, &neighbor::reply(own, (sender, to)).ok_or(Drop::BadDiscovery)?);
        }
        // One that finds the queue full is asked for again.
        _ = self.lane.mailbox.heard.push((port, message));
        self.count(Event::Discovery);
        Ok(None)
    }

    /// For the port's addresses, and for others of this node that lie in its subnets.
    fn answers_for(&self, port: PortId, target: IpAddr) -> bool {
        let configured = &self.tables.config.ports[usize::from(port)];
        let ours = || matches!(self.tables.table(configured.table).lookup(target), Action::Local | Action::Sid(_));
        self.is_link_address(port, target)
            || (configured.addresses.iter().any(|subnet| subnet.contains(&target)) && ours())
    }

    /// Whether `address` is one that `port` has itself.
    pub(in crate::pipeline) fn is_link_address(&self, port: PortId, address: IpAddr) -> bool {
        address == neighbor::link_local(self.tables.ports[usize::from(port)].mac)
            || self.tables.config.ports[usize::from(port)].addresses.iter().any(|own| own.addr() == address)
    }

    pub(in crate::pipeline) fn send_on_link(&mut self, port: PortId, message: &Outgoing) {
        let adjacency = self.adjacencies.station(port, message.to);
        let context =
            Context { origin: Origin::Reply, ..Context::received(port, self.tables.ports[usize::from(port)].table) };
        self.emit(&message.bytes, context, &|pass, packet| pass.frame(packet, &adjacency, message.ethertype));
    }

    /// Leaves a copy with the control thread, which asks for the next hop.
    pub(in crate::pipeline) fn hold(&mut self, packet: &mut Packet<I::Buffer>, adjacency: &Adjacency) -> Exit {
        let hop = NextHop { port: adjacency.port, address: adjacency.next_hop.unwrap_or(packet.ip()?.destination()) };
        let queue = &self.lane.mailbox.unresolved;
        if queue.is_full() {
            return Err(Drop::NoNeighbor.into());
        }
        let bytes = packet.committed();
        packet.undo()?;
        queue
            .push(Held { hop, bytes, received: packet.bytes().to_vec(), context: packet.context })
            .map_err(|_| Drop::NoNeighbor)?;
        self.note(|| format!("waits for the MAC address of {}", hop.address));
        Ok(None)
    }
}
