//! Why a packet goes no further, and what its source is told.

use crate::{
    fib::{Action, Kind},
    support::counted,
    wire::icmp::v6,
};

counted! {
    pub enum Drop {
        Truncated = "truncated": "the frame is shorter than its headers say",
        FrameTooLong = "frame-too-long": "the frame does not fit a packet buffer",
        OtherMac = "other-mac": "the frame is for another station or for a group",
        UnknownEthertype = "unknown-ethertype": "the frame holds no protocol that this port routes",
        UnknownVlan = "unknown-vlan": "no sub-interface or End.DX2V entry has the frame's VLAN",
        OtherVlan = "vlan-of-another-port": "a frame for a device's own circuit has the tag of one of its sub-interfaces",
        SplitHorizon = "split-horizon": "a bridge could only send the frame back to where it came from",
        BadHeader = "bad-ip-header": "the IP version or header length is wrong",
        BadChecksum = "bad-checksum": "an IPv4, ICMP or UDP checksum, or an ICRC, is wrong",
        BadSource = "unroutable-source": "the source is multicast, link-local, loopback or unspecified",
        BadDestination = "unroutable-destination": "the destination is multicast, broadcast, link-local, loopback or unspecified",
        OutsideDomain = "outside-sr-domain": "a port that is `outside` got a packet to or from the SR domain",
        NoRoute = "no-route": "no route leads to the destination or the next segment",
        Blackhole = "blackhole": "the route is a `blackhole`",
        Unreachable = "unreachable": "the route is `unreachable`",
        Refused = "route-refused": "the route was learned and cannot be used; `show linux` says why",
        UnknownSid = "unknown-sid": "the destination is in a locator of this node, but is no SID",
        HopLimit = "hop-limit-exceeded": "the hop limit or TTL ran out",
        TooBig = "packet-too-big": "the packet does not fit the egress MTU",
        NoNeighbor = "no-neighbor": "the next hop's MAC address is not known",
        LinkDown = "link-down": "the egress port's link is down, or it is shut",
        PortShut = "port-shut": "the frame came in on a port that is shut",
        BadDiscovery = "bad-neighbor-discovery": "a Neighbour Discovery, MLD or ARP message is not valid",
        OtherTarget = "asks-for-another-node": "a Neighbour Solicitation or ARP request for an address that this port does not have",
        LocalLoop = "local-loop": "the packet came back to this node 16 times without leaving it",
        BadExtension = "bad-extension-header": "extension headers are cut, misplaced, or more than 16",
        UnknownOption = "unknown-option": "an option that may not be skipped is unknown",
        UnknownRouting = "unknown-routing-type": "a routing header that is no SRH has segments left",
        BadSrh = "bad-srh": "Last Entry or Segments Left does not fit the SRH",
        SegmentsLeft = "segments-left": "segments are left at an address that must be the last",
        EncapsulationLimit = "encapsulation-limit": "the Tunnel Encapsulation Limit is 0",
        CongestionLost = "ce-on-not-ect": "the tunnel saw congestion and the inner packet cannot carry the mark",
        NoService = "no-service": "the packet is for this node, which does not serve its protocol or port",
        AnswersOff = "answers-off": "a ping or probe for this node, with `icmp.answer: false`",
        LocalFragment = "fragment-for-this-node": "a fragment for this node from a multicast or unspecified source",
        LocalCnp = "cnp-for-this-node": "a congestion notification that ends at this node",
        UnmatchedError = "error-unmatched": "an ICMP error for this node about none of its tunnels",
        AmbiguousError = "error-ambiguous": "an error whose quote fits more than one VRF",
        BadQuote = "error-bad-quote": "an error whose quote is too short or damaged",
        ErrorEndsHere = "error-not-for-source": "an error about a frame, a later fragment or another error, or one that the source cannot act on",
        ErrorOverRate = "error-over-rate": "an error from a tunnel that `icmp.rate` held back",
        NoSourceSid = "no-source-sid": "the policy has `source: sid`, and no SID stands for where the packet came from",
        BadFragment = "bad-fragment": "a fragment has an impossible length, or overlaps another of its packet",
        ReassemblyTimeout = "reassembly-timeout": "the other fragments did not come within 60 seconds",
        ReassemblyFull = "reassembly-full": "the fragment gave way to newer ones, or its packet has too many or is too large",
        TableFull = "relay-table-full": "a new source found the table full, with `when_full: reject`",
        UnknownArg = "relay-unknown-arg": "no entry has this return address",
        NotSelected = "relay-not-selected": "the notification's type is not in `messages`",
        WrongQuote = "relay-wrong-quote": "the error quotes another source's packet: it is stale or forged",
        RelayRateLimited = "relay-rate-limited": "the notification was over `rate` or `total_rate`",
        OverRation = "linux-over-rate": "the packet is for Linux, and over the ration of its port and kind",
        TwinDown = "twin-down": "the twin of the port is down in Linux, or has gone",
        NoBuffer = "no-buffer": "the mbuf pool was empty, or a buffer had no room for more headers",
        TxFull = "tx-queue-full": "the egress port did not take the frame",
    }
}

/// What an ICMP error says, in either family.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Problem {
    NoRoute,
    AddressUnreachable,
    TooBig {
        mtu: u16,
    },
    TimeExceeded,
    Parameter {
        code: u8,
        pointer: u16,
    },
    /// These two are answers: they come from the address that was tried.
    PortUnreachable,
    UnknownPayload {
        code: u8,
        pointer: u16,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct Reject {
    pub reason: Drop,
    pub problem: Option<Problem>,
}

impl From<Drop> for Reject {
    #[inline(always)]
    fn from(reason: Drop) -> Self {
        Self { reason, problem: None }
    }
}

impl Drop {
    /// What a trace or a capture says of the packet.
    pub fn verdict(self) -> String {
        format!("dropped, {}: {}", self.name(), self.meaning())
    }

    #[inline(always)]
    pub(super) fn telling(self, problem: Problem) -> Reject {
        Reject { problem: Some(problem), ..self.into() }
    }

    /// With a Parameter Problem about the field at `pointer`.
    #[inline(always)]
    pub(super) fn pointing_at(self, pointer: usize) -> Reject {
        self.telling(Problem::Parameter { code: v6::BAD_FIELD, pointer: pointer as u16 })
    }
}

impl Reject {
    pub fn too_big(mtu: usize) -> Self {
        Drop::TooBig.telling(Problem::TooBig { mtu: mtu as u16 })
    }

    pub fn if_dead_end(action: Action) -> Result<(), Self> {
        match action.kind() {
            Kind::NoRoute => Err(Drop::NoRoute.telling(Problem::NoRoute)),
            Kind::UnknownSid => Err(Drop::UnknownSid.telling(Problem::NoRoute)),
            Kind::Unreachable => Err(Drop::Unreachable.telling(Problem::NoRoute)),
            Kind::Blackhole if action.refusal().is_some() => Err(Drop::Refused.into()),
            Kind::Blackhole => Err(Drop::Blackhole.into()),
            Kind::Broadcast => Err(Drop::BadDestination.into()),
            _ => Ok(()),
        }
    }
}
