//! Takes this node's tunnel headers out of the quote of an error that comes back.

use std::net::Ipv6Addr;

use crate::{
    config::schema::Quote,
    fib::{Policy, Relay, Tunnel, Tunnels},
    pipeline::{Drop, Reject},
    support::time::Nanos,
    wire::{
        View,
        extension::{Chain, Piece},
        icmp::{IcmpHeader, v6},
        ipv6::{self, Ipv6Header},
        multipart, protocol,
    },
};

/// Where a quote shows the tunnel that was sent from an address.
pub enum Located {
    /// Its IPv6 header starts here, behind any that verbatim relays further in have left.
    At(usize),
    /// The quote ends too early to tell.
    Cut,
    Absent,
}

pub fn locate(quote: &[u8], source: Ipv6Addr) -> Located {
    let mut at = 0;
    loop {
        let rest = quote.get(at..).unwrap_or_default();
        match (Ipv6Header::source_of(rest), Chain::of(rest)) {
            (Some(found), _) if found == source => return Located::At(at),
            (_, None) => return Located::Cut,
            (_, Some(chain)) if chain.payload.protocol == protocol::IPV6 && chain.piece != Piece::Later => {
                at += chain.payload.at;
            }
            _ => return Located::Absent,
        }
    }
}

/// The relaying of one ICMPv6 message.
pub struct Unwrapping<'a> {
    pub relay: &'a Relay,
    pub policy: &'a Policy,
    pub tunnels: Tunnels<'a>,
    /// From the reporter to the return address.
    pub received: &'a Ipv6Header,
    /// The recorded source.
    pub source: Ipv6Addr,
    pub now: Nanos,
}

impl Unwrapping<'_> {
    /// The message to pass on. An unwrapped error gets a body of at most `room` bytes.
    pub fn message(&self, message: &[u8], room: usize) -> Result<Vec<u8>, Reject> {
        let mut header = *IcmpHeader::at(message, 0).ok_or(Drop::Truncated)?;
        if !v6::has_quote(header.kind) {
            return Ok(message.to_vec());
        }
        let (quote, extension) = multipart::ICMP6.split(&header, &message[IcmpHeader::LEN..]);
        let inner_at = self.inner_at(quote)?;
        if header.kind == v6::PACKET_TOO_BIG {
            let front = if let Located::At(at) = locate(quote, self.received.destination()) { at } else { 0 };
            self.policy.path_mtu.learn((header.word.get() as usize).saturating_sub(front), self.now);
        }
        if self.relay.more.settings.quote == Quote::Verbatim {
            return Ok(message.to_vec());
        }

        let bare;
        let (removed, mut rest) = match inner_at {
            Some(at) => (at, &quote[at..]),
            // The case that the draft exists for: only the table knows whose packet it was.
            None => {
                bare = Ipv6Header::new(self.source, self.relay.more.sid.addr(), protocol::NO_NEXT).with_payload(&[]);
                (self.tunnels.of(self.policy, false).map(Tunnel::len).max().unwrap_or(0), &bare[..])
            }
        };
        if let Some(inner) = Ipv6Header::at(rest, 0).filter(|_| !extension.is_empty()) {
            rest = rest.get(..inner.packet_len()).unwrap_or(rest);
        }
        match (header.kind, header.word.get().checked_sub(removed as u32)) {
            (v6::PACKET_TOO_BIG, mtu) => header.word.set(mtu.unwrap_or(0).max(ipv6::MIN_MTU as u32)),
            (v6::PARAMETER_PROBLEM, Some(pointer)) if pointer > 0 || header.code != v6::SR_UPPER_LAYER => {
                header.word.set(pointer)
            }
            // The source cannot mend a header that it never sent, nor a tunnel whose end does not take its packet.
            (v6::PARAMETER_PROBLEM, _) => {
                header = IcmpHeader::new(v6::DESTINATION_UNREACHABLE, v6::ADDRESS_UNREACHABLE, 0)
            }
            _ => {}
        }
        let named = self.relay.more.settings.node_id.then(|| multipart::naming(extension, self.received.source()));
        let body = multipart::ICMP6.join(&mut header, rest, named.as_deref().unwrap_or(extension), room);
        Ok(header.with_body(&body))
    }

    /// Where the recorded source's packet starts, if the quote holds its whole IPv6 header.
    fn inner_at(&self, quote: &[u8]) -> Result<Option<usize>, Reject> {
        let tunnel_at = match locate(quote, self.received.destination()) {
            Located::At(at) => at,
            Located::Cut => return Ok(None),
            Located::Absent => return Err(Drop::WrongQuote.into()),
        };
        let Some(chain) = Chain::of(&quote[tunnel_at..]) else { return Ok(None) };
        let inner_at = tunnel_at + chain.payload.at;
        if Ipv6Header::source_of(&quote[inner_at..]).is_some_and(|source| source != self.source) {
            return Err(Drop::WrongQuote.into());
        }
        Ok(Ipv6Header::at(quote, inner_at).map(|_| inner_at))
    }
}
