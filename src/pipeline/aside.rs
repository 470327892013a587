//! The words in which stages and rare work say what is to become of a packet.

use super::{Context, Drop, Event, Origin, Packet, Reject};
use crate::{
    config::{PolicyId, PortId, Pseudowire},
    fib::{Action, Hop},
    wire::{extension::Position, neighbor::Outgoing},
};

/// Why a packet has left the stages, and waits for its turn.
#[derive(Clone, Copy)]
pub enum Aside {
    Reject(Reject),
    /// The frame is not to be routed, for this reason. It may be ND or ARP.
    Link(Drop),
    /// Its destination cannot be routed. It may be the port's link-local address.
    Unroutable,
    /// It is for an address of this node that is no SID.
    Address,
    /// Its last SID does not take this payload out of the tunnel.
    Payload(Position),
    /// It is for a relay's return address.
    Notification,
    /// It does not fit its next hop, or that is not ready.
    Egress,
    /// The same of its tunnel, or that needs more than the policy's headers.
    Tunnel,
    /// Its bridge does not know where it should go.
    Flood,
    /// Only a quick loop says this, and nothing asks it why.
    Unusual,
}

impl From<Reject> for Aside {
    #[inline(always)]
    fn from(reject: Reject) -> Self {
        Self::Reject(reject)
    }
}

impl From<Drop> for Aside {
    #[inline(always)]
    fn from(reason: Drop) -> Self {
        Self::Reject(reason.into())
    }
}

/// What follows once a packet has had its turn, and was not dropped.
pub enum Next {
    /// Its frame is finished, or it has ended here.
    Done,
    /// It goes back to the stages, to be routed by its `action`. Its hop is paid for.
    Forward,
    /// The same as a packet that has just come in, which pays for its hop.
    Again,
    /// It goes back to the stages, to enter the tunnel of its `outer`.
    Enter,
    /// This is routed in its place. The event counts unless it is dropped.
    Reply(Vec<u8>, Context, Event),
    /// This is sent on the port in its place.
    OnLink(PortId, Outgoing),
    /// These take its place. Once one is lost, the rest are of no use.
    Pieces(Vec<Vec<u8>>, Start),
    /// A copy of it goes to each.
    Copies(Vec<Start>),
}

impl Next {
    /// Sends `reply` in the place of `packet`.
    pub fn reply(packet: &Packet, reply: Vec<u8>, event: Event) -> Self {
        Self::Reply(reply, Context { origin: Origin::Reply, ..packet.context }, event)
    }
}

/// Where a packet that this node has made joins the others.
#[derive(Clone, Copy)]
pub enum Start {
    /// It is routed in the table of its context.
    Route,
    /// It is routed into this policy.
    Steer(PolicyId),
    /// It has come to this node again, and a lookup has said this.
    Again(Action),
    /// It was put together at this address or SID, in the table of its context.
    Reassembled(Action),
    Egress(Hop),
    /// It fits, and has this EtherType.
    OnLink(Hop, u16),
    /// It is a frame for this circuit, with the traffic class that holds its priority.
    Circuit(PortId, u8),
    Pseudowire(Pseudowire, u8),
    Drop(Reject),
}
