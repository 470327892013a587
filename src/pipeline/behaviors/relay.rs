//! End.B6.Encaps.Relay (draft-liu-spring-srv6-bsid-relay, 4).

use std::net::Ipv6Addr;

use crate::{
    config::{
        Message,
        schema::{Others, WhenFull},
    },
    fib::Relay,
    pipeline::{
        Buffer, Drop, Event, Exit, Io, Packet, Pass, Reject,
        errors::unwrap::Unwrapping,
        headers::{self, Stop, Until},
        local,
    },
    wire::{
        self, DEFAULT_HOP_LIMIT, View, checksum,
        extension::{Chain, ExtensionHeader, Position},
        icmp::{self, IcmpHeader, v6},
        ipv6::Ipv6Header,
        protocol, roce,
        udp::UdpHeader,
    },
};

impl<I: Io> Pass<'_, I> {
    /// ARG = 0: End.B6.Encaps, from the return address of the packet's source.
    pub(in crate::pipeline) fn relay_data(&mut self, packet: &mut Packet<I::Buffer>, relay: &Relay) -> Exit {
        let entry = self.admit(packet, relay.policy, false)?;
        let source = match relay.arg_for(self.lane.worker, packet.ipv6()?.source(), self.now) {
            Some(arg) => relay.addresses.of(arg).into(),
            None if relay.settings.when_full == WhenFull::Reject => return Err(Drop::TableFull.into()),
            None => {
                self.count(Event::RelayBypassed);
                entry.policy.source
            }
        };
        self.enter(packet, entry, source)
    }

    /// ARG != 0: something has come back from inside the tunnel.
    pub(in crate::pipeline) fn notification(&mut self, packet: &Packet<I::Buffer>, relay: &Relay) -> Exit {
        let (received, settings) = (*packet.ipv6()?, &relay.settings);
        // Once the whole SID is over its rate, a flood is not worth decoding ARGs for.
        let selected = |payload: Position| is_selected(&settings.messages, payload.protocol, packet.from(payload.at));
        if !relay.total().has_token(settings.total_rate, self.now)
            && Chain::usual_payload(packet.bytes()).is_some_and(selected)
        {
            return Err(Drop::RelayRateLimited.into());
        }
        let mapping = relay.mapping(received.destination(), self.now).ok_or(Drop::UnknownArg)?;
        let Stop::Payload(payload) = headers::process(packet.bytes(), Until::SegmentsLeft)? else {
            return Err(Drop::SegmentsLeft.into());
        };
        if !selected(payload) {
            let is_error = payload.protocol == protocol::ICMP6
                && packet.from(payload.at).first().is_some_and(|kind| v6::is_error(*kind));
            return match settings.others {
                Others::Local if !is_error => self.deliver(packet, payload, true),
                _ => Err(Drop::NotSelected.into()),
            };
        }
        // A flood is turned away before it costs a checksum, but only a sound message takes a token.
        let limits = [(&mapping.slot.limit, settings.rate), (relay.total(), settings.total_rate)];
        if !limits.iter().all(|(bucket, rate)| bucket.has_token(*rate, self.now)) {
            return Err(Drop::RelayRateLimited.into());
        }
        if !wire::is_unicast(received.source().into()) {
            return Err(Drop::BadSource.into());
        }
        if received.hop_limit <= 1 {
            return Err(Drop::HopLimit.into());
        }
        local::verify(packet, payload)?;

        let policy = &self.tables.policies[relay.policy as usize];
        let mut header = Ipv6Header::new(policy.source, mapping.source, payload.protocol);
        header.set_traffic_class(received.traffic_class());
        header.hop_limit = (received.hop_limit - 1).min(DEFAULT_HOP_LIMIT);
        let options = destination_options(packet.bytes(), payload, &mut header);
        let relayed = if payload.protocol == protocol::ICMP6 {
            let unwrapping = Unwrapping { relay, policy, received: &received, source: mapping.source, now: self.now };
            let mut message =
                unwrapping.message(packet.from(payload.at), icmp::MAX_BODY6.saturating_sub(options.len()))?;
            icmp::seal6(header.source(), header.destination(), &mut message);
            header.with_payload(&[&options, &message])
        } else {
            relayed_datagram(packet, payload, header, &options)?
        };

        if !limits.iter().all(|(bucket, rate)| bucket.take(*rate, self.now)) {
            return Err(Drop::RelayRateLimited.into());
        }
        mapping.slot.count_relayed();
        self.replace(packet, &relayed, Event::Relayed)
    }
}

fn is_selected(messages: &[Message], protocol: u8, message: &[u8]) -> bool {
    messages.iter().any(|selected| match (*selected, protocol) {
        (Message::Icmp(kind), protocol::ICMP6) => IcmpHeader::at(message, 0).is_some_and(|icmp| icmp.kind == kind),
        (Message::Udp(port), protocol::UDP) => {
            UdpHeader::at(message, 0).is_some_and(|udp| udp.destination_port == port)
        }
        (Message::Cnp, protocol::UDP) => roce::is_cnp(message),
        _ => false,
    })
}

/// The Destination Options headers in front of `payload`, chained on from `header`. The other
/// extension headers were for the way here.
fn destination_options(packet: &[u8], payload: Position, header: &mut Ipv6Header) -> Vec<u8> {
    let (mut kept, mut last_at) = (Vec::new(), None);
    let mut this = Ipv6Header::at(packet, 0).map_or(payload, Position::first);
    while let Some(next) = this.next(packet).filter(|_| this.at < payload.at) {
        if this.protocol == protocol::DESTINATION_OPTIONS {
            let naming = last_at.and_then(|at| ExtensionHeader::at_mut(&mut kept, at));
            *naming.map_or(&mut header.next_header, |last| &mut last.next_header) = this.protocol;
            last_at = Some(kept.len());
            kept.extend_from_slice(&packet[this.at..next.at]);
        }
        this = next;
    }
    if let Some(last) = last_at.and_then(|at| ExtensionHeader::at_mut(&mut kept, at)) {
        last.next_header = payload.protocol;
    }
    kept
}

/// The UDP `payload` under a new header, with a new checksum and, for a CNP, a new ICRC.
fn relayed_datagram(
    packet: &Packet<impl Buffer>,
    payload: Position,
    header: Ipv6Header,
    options: &[u8],
) -> Result<Vec<u8>, Reject> {
    let (mut relayed, udp_at) =
        (header.with_payload(&[options, packet.from(payload.at)]), Ipv6Header::LEN + options.len());
    if roce::is_cnp(packet.from(payload.at)) {
        roce::icrc(packet.bytes(), payload.at)
            .filter(|icrc| packet.bytes().ends_with(icrc))
            .ok_or(Drop::BadChecksum)?;
        let icrc = roce::icrc(&relayed, udp_at).ok_or(Drop::Truncated)?;
        *relayed.last_chunk_mut().ok_or(Drop::Truncated)? = icrc;
    }
    if packet.header::<UdpHeader>(payload.at)?.checksum != 0 {
        seal_udp(header.source(), header.destination(), &mut relayed[udp_at..]).ok_or(Drop::Truncated)?;
    }
    Ok(relayed)
}

fn seal_udp(source: Ipv6Addr, destination: Ipv6Addr, datagram: &mut [u8]) -> Option<()> {
    UdpHeader::at_mut(datagram, 0)?.checksum.set(0);
    let checksum = checksum::over_ipv6(source, destination, protocol::UDP, datagram);
    // 0 would say that there is none.
    UdpHeader::at_mut(datagram, 0)?.checksum.set(if checksum == 0 { 0xffff } else { checksum });
    Some(())
}
