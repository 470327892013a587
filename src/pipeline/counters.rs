//! Each worker's counts of drops and other events.

use super::Drop;
use crate::support::{counted, tally::Count};

counted! {
    /// What happens beside forwarding and dropping.
    pub enum Event {
        Discovery = "neighbor-discovery": "a Neighbour Discovery, MLD or ARP message was taken",
        DiscoverySent = "discovery-sent": "this node sent a Neighbour Discovery, MLD or ARP message unasked",
        EchoAnswered = "echo-answered": "a ping to this node was answered",
        ErrorSent = "error-sent": "an ICMP error was sent about a dropped packet",
        ErrorRateLimited = "error-rate-limited": "an ICMP error was held back by `icmp.rate`",
        ErrorForbidden = "error-forbidden": "no error may be sent about such a packet",
        ErrorUndeliverable = "error-undeliverable": "an ICMP error had no way to its destination",
        ErrorTunnelled = "error-tunnelled": "of the errors sent, this one went on to the tunnel's end",
        ErrorPassedOn = "error-passed-on": "an error from a tunnel went on to the source of the packet inside",
        Fragmented = "fragmented": "a packet was sent in pieces",
        Reassembled = "reassembled": "a packet for this node was put together from its pieces",
        Flooded = "flooded": "a bridge sent a frame to all its members",
        MacTableFull = "mac-table-full": "a bridge could not learn a station, so frames to it are flooded",
        UnknownPeer = "unknown-peer": "a bridge learned nothing from a frame, since its tunnel's source is no peer's",
        Relayed = "relayed": "a notification was relayed to the recorded source",
        ToLinux = "to-linux": "a packet was handed to Linux",
        FromLinux = "from-linux": "Linux handed over a packet",
        RelayBypassed = "relay-bypassed": "the relay table was full, so the packet went on without an ARG",
    }
}

#[repr(align(64))]
pub struct Counters {
    /// Times round the worker's loop.
    pub rounds: Count,
    /// The nanoseconds of those in which it had packets.
    pub busy: Count,
    drops: [Count; Drop::ALL.len()],
    events: [Count; Event::ALL.len()],
}

impl Default for Counters {
    fn default() -> Self {
        Self {
            rounds: Count::default(),
            busy: Count::default(),
            drops: std::array::from_fn(|_| Count::default()),
            events: std::array::from_fn(|_| Count::default()),
        }
    }
}

impl Counters {
    pub fn drop(&self, reason: Drop) -> &Count {
        &self.drops[reason as usize]
    }

    pub fn event(&self, event: Event) -> &Count {
        &self.events[event as usize]
    }
}
