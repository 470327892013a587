//! A packet on its way through the pipeline, and the edits that can be taken back.
//!
//! An error quotes a packet as it was received. So the edits of forwarding and of End keep the old
//! values, and the removal of an SRH waits until the packet is sure to leave.

use zerocopy::{FromBytes, IntoBytes};

use super::{Drop, IpHeader, Reject, Trace, reject::Problem};
use crate::{
    config::{BridgeId, DEFAULT_TABLE, PolicyId, PortId, TableId},
    fib::{Action, Exit, Key, Location, Sid, Table, Trie},
    support::{buffer::Buffer, tally::TallyId},
    wire::{
        View,
        extension::{self, Position},
        ip::{Family, Ip},
        ipv4::Ipv4Header,
        ipv6::{self, Ipv6Header},
        srh::{self, Srh},
    },
};

/// How often a packet, and those made from it, may come back to this node without leaving it.
const MAX_PASSES: u8 = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Received,
    /// Made by this node in place of a packet that it received.
    Reply,
    /// Made by this node about a packet that it dropped.
    Error,
}

/// What a packet hands on to those that are made from it.
#[derive(Clone, Copy, Debug)]
pub struct Context {
    pub port: PortId,
    /// The table that answers to the packet's source go through.
    pub table: TableId,
    pub origin: Origin,
    pub passes: u8,
}

impl Context {
    #[inline(always)]
    pub fn received(port: PortId, table: TableId) -> Self {
        Self { port, table, origin: Origin::Received, passes: 0 }
    }

    #[inline(always)]
    pub(super) fn has_looped(&self) -> bool {
        self.passes >= MAX_PASSES
    }
}

/// One word, since every packet starts it anew.
#[derive(Clone, Copy, Default, FromBytes, IntoBytes)]
#[repr(C, align(8))]
struct Edits {
    /// As received.
    hop_limit: u8,
    /// Unless it is 0, `Packet::old_destination` holds the one received.
    redirected: u8,
    /// Where the SRH is whose Segments Left has changed, or 0, and what that was.
    srh_at: u16,
    segments_left: u16,
    /// The length of the SRHs to remove, or 0.
    popped_len: u16,
}

/// The header of the tunnel that a packet is about to enter, or has just left.
#[derive(Clone, Copy, Default)]
pub struct Outer {
    pub source: [u8; 16],
    /// Of a frame, its top bits are the priority, from the circuit or tunnel that it came by to the next.
    pub traffic_class: u8,
    pub hop_limit: u8,
    pub payload: u8,
    pub reduced: bool,
    pub policy: PolicyId,
    /// The indices of the tunnel and the next hop, once the packet is admitted.
    pub tunnel: u32,
    pub hop: u32,
}

/// A packet's arrival at a SID.
#[derive(Clone, Copy, Default)]
pub struct Visit {
    pub tally: TallyId,
    pub len: u32,
}

/// Where a frame enters which bridge.
#[derive(Clone, Copy, Default)]
pub struct Bridging {
    pub bridge: BridgeId,
    /// None for a tunnel whose source is no known peer.
    pub from: Option<Location>,
    /// For End.DT2M: the Ethernet segment that the frame came from.
    pub flood_except: Option<u16>,
}

impl Bridging {
    #[inline(always)]
    pub fn port(self) -> Option<PortId> {
        if let Some(Location::Port(port)) = self.from { Some(port) } else { None }
    }
}

/// From its checks until it is framed, the buffer holds exactly one IP packet, or the frame of a circuit.
/// A stage reads only the fields that an earlier one has written for this packet. The usual packet
/// touches only the first two cache lines.
#[repr(C, align(64))]
pub struct Packet {
    pub buffer: Buffer,
    /// The address that is looked up. A relay then keeps its `hint` here.
    pub(super) key: Key,
    /// How far its lookup has come.
    pub(super) action: Action,
    /// `Exit::NONE` until its frame is finished.
    pub exit: Exit,
    pub(super) context: Context,
    /// The table that it was last looked up in.
    pub(super) table: TableId,
    edits: Edits,

    pub(super) flow: u64,
    pub(super) visit: Visit,
    old_destination: [u8; 16],
    pub(super) outer: Outer,

    /// While `popped_len` is not 0: a bit for each SRH to remove, by its place among the extension headers.
    popped: u32,
    pub(super) bridging: Bridging,
    pub(super) trace: Trace,
}

impl Default for Packet {
    fn default() -> Self {
        let (buffer, key, edits, flow, visit, old_destination, outer, popped, bridging, trace) = Default::default();
        let (action, exit, context, table) =
            (Action::NO_ROUTE, Exit::NONE, Context::received(0, DEFAULT_TABLE), DEFAULT_TABLE);
        Self {
            buffer,
            key,
            action,
            exit,
            context,
            edits,
            flow,
            visit,
            old_destination,
            outer,
            table,
            popped,
            bridging,
            trace,
        }
    }
}

impl Packet {
    #[inline(always)]
    pub(super) fn bytes(&self) -> &[u8] {
        self.buffer.bytes()
    }

    /// The length that it will leave with.
    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.bytes().len().wrapping_sub(self.edits.popped_len.into())
    }

    #[inline(always)]
    pub(super) fn header<H: View>(&self, at: usize) -> Result<&H, Drop> {
        H::at(self.bytes(), at).ok_or(Drop::Truncated)
    }

    #[inline(always)]
    pub(super) fn header_mut<H: View>(&mut self, at: usize) -> Result<&mut H, Drop> {
        H::at_mut(self.buffer.bytes_mut(), at).ok_or(Drop::Truncated)
    }

    #[inline(always)]
    pub(super) fn ipv6(&self) -> Result<&Ipv6Header, Drop> {
        self.header(0)
    }

    /// The bytes from `at` on.
    #[inline(always)]
    pub(super) fn from(&self, at: usize) -> &[u8] {
        self.bytes().get(at..).unwrap_or_default()
    }

    pub(super) fn ip(&self) -> Result<Ip<'_>, Drop> {
        Ip::of(self.bytes()).ok_or(Drop::BadHeader)
    }

    /// Takes the packet, which has this `hop_limit`, to be as it was received.
    #[inline(always)]
    pub(super) fn keep(&mut self, hop_limit: u8) {
        self.edits = zerocopy::transmute!(u64::from(hop_limit).to_le());
    }

    /// Goes to the root of a table.
    #[inline(always)]
    pub(super) fn enter_table(&mut self, id: TableId, family: Family, tables: &[Table]) -> Result<(), Drop> {
        (self.table, self.action) = (id, tables.get(usize::from(id)).ok_or(Drop::NoRoute)?.roots[family as usize]);
        Ok(())
    }

    /// Starts the lookup of `key` from there. The root is always in the cache, so its level is taken at once.
    #[inline(always)]
    pub(super) fn look_up(&mut self, key: Key, trie: Trie<'_>) -> Result<(), Drop> {
        (self.action, self.key) = (trie.enter(self.action, &key).ok_or(Drop::NoRoute)?, key);
        Ok(())
    }

    /// At a relay: the hash of its source, and then the slot that may hold it.
    #[inline(always)]
    pub(super) fn hint(&mut self) -> &mut u64 {
        &mut self.key[0]
    }

    /// The SID that its lookup has found.
    #[inline(always)]
    pub(super) fn sid<'a>(&self, sids: &'a [Sid]) -> Result<&'a Sid, Drop> {
        sids.get(self.action.index()).ok_or(Drop::UnknownSid)
    }

    /// The same, and has it counted there unless it is dropped.
    #[inline(always)]
    pub(super) fn visit<'a>(&mut self, sids: &'a [Sid]) -> Result<&'a Sid, Drop> {
        let sid = self.sid(sids)?;
        self.visit = Visit { tally: sid.tally_id, len: self.bytes().len() as u32 };
        Ok(sid)
    }

    /// For a packet whose next destination is this node again.
    #[inline(always)]
    pub(super) fn pass_again(&mut self) -> Result<(), Drop> {
        if self.context.has_looped() {
            return Err(Drop::LocalLoop);
        }
        self.context.passes += 1;
        Ok(())
    }

    /// Checks that a router may forward the packet.
    #[inline(always)]
    pub(super) fn may_go_on<H: IpHeader>(&self) -> Result<(), Reject> {
        let ip = self.header::<H>(0)?;
        if !ip.has_routable_destination() {
            return Err(Drop::BadDestination.into());
        }
        if !ip.has_routable_source() {
            return Err(Drop::BadSource.into());
        }
        if ip.hops() <= 1 {
            return Err(Drop::HopLimit.telling(Problem::TimeExceeded));
        }
        Ok(())
    }

    /// Gives a packet that `may_go_on` a new destination, and takes 1 from its hop limit.
    #[inline(always)]
    pub(super) fn redirect(&mut self, destination: &[u8; 16]) -> Result<(), Drop> {
        // As one number, it is not copied byte by byte.
        let destination = u128::from_ne_bytes(*destination);
        if !ipv6::is_routable(&destination.to_ne_bytes()) {
            return Err(Drop::BadDestination);
        }
        let header = Ipv6Header::at_mut(self.buffer.bytes_mut(), 0).ok_or(Drop::Truncated)?;
        if std::mem::replace(&mut self.edits.redirected, 1) == 0 {
            self.old_destination = header.destination;
        }
        header.destination = destination.to_ne_bytes();
        header.lower_hops();
        Ok(())
    }

    #[inline(always)]
    pub(super) fn set_segments_left(&mut self, srh_at: usize, segments_left: u8) -> Result<(), Drop> {
        let old = std::mem::replace(&mut self.header_mut::<Srh>(srh_at)?.segments_left, segments_left);
        if self.edits.srh_at == 0 {
            (self.edits.srh_at, self.edits.segments_left) = (srh_at as u16, old.into());
        }
        Ok(())
    }

    /// Has `commit` remove the SRH. Until then it stays as a spent one, which every SID passes over.
    #[inline(always)]
    pub(super) fn pop(&mut self, srh: Position) -> Result<(), Drop> {
        let place = match srh.at {
            Ipv6Header::LEN => 0,
            at => extension::headers(self.bytes()).take_while(|before| before.at < at).count() as u32,
        };
        let (before, this) = (self.popped().unwrap_or(0), 1u32.checked_shl(place).ok_or(Drop::BadExtension)?);
        if before & this == 0 {
            self.edits.popped_len += self.header::<Srh>(srh.at)?.len() as u16;
            self.popped = before | this;
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn popped(&self) -> Option<u32> {
        (self.edits.popped_len != 0).then_some(self.popped)
    }

    /// Removes the SRHs that were popped. The edits can no longer be taken back.
    #[inline(always)]
    pub(super) fn commit(&mut self) -> Result<(), Drop> {
        if let Some(popped) = self.popped() {
            let len = srh::remove_all(self.buffer.bytes_mut(), popped).ok_or(Drop::Truncated)?;
            self.buffer.trim_front(len);
            self.edits.popped_len = 0;
        }
        Ok(())
    }

    /// A copy of what `commit` would leave.
    pub(super) fn committed(&self) -> Vec<u8> {
        let mut bytes = self.bytes().to_vec();
        let removed = self.popped().and_then(|popped| srh::remove_all(&mut bytes, popped));
        bytes.split_off(removed.unwrap_or(0))
    }

    /// Puts the packet back as it was received.
    pub(super) fn undo(&mut self) -> Result<(), Drop> {
        let Edits { hop_limit, redirected, srh_at, segments_left, .. } = self.edits;
        self.keep(hop_limit);
        if srh_at != 0 {
            self.header_mut::<Srh>(srh_at.into())?.segments_left = segments_left as u8;
        }
        if redirected != 0 {
            self.header_mut::<Ipv6Header>(0)?.destination = self.old_destination;
        }
        match self.ip()? {
            ip if ip.hop_limit() == hop_limit => {}
            Ip::V4(_) => self.header_mut::<Ipv4Header>(0)?.set_hops(hop_limit),
            Ip::V6(_) => self.header_mut::<Ipv6Header>(0)?.set_hops(hop_limit),
        }
        Ok(())
    }
}
