//! What workers and the control thread send each other. Every queue is bounded and holds copies, so
//! that no flood can tie up mbufs or make a worker wait.

use std::{
    collections::HashMap,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, Ordering::Relaxed},
        mpsc::SyncSender,
    },
};

use crossbeam_queue::ArrayQueue;

use super::{Context, Packet, Tap, Tracer, trace::Waiting};
use crate::{
    config::{NextHop, PortId, TableId},
    fib::{Class, Rations, Settings},
    wire::{
        mld::Query,
        neighbor::{Message, Outgoing},
    },
};

/// A finished IP packet that waits for its next hop's MAC address.
pub struct Held {
    pub hop: NextHop,
    pub bytes: Vec<u8>,
    /// What an error about it would quote.
    pub received: Vec<u8>,
    pub context: Context,
    /// Of the settings that it was held under.
    pub generation: u32,
    pub trace: Waiting,
}

impl Held {
    /// Whether its ports and its VRF are still what they were. If not, it could reach another customer.
    pub fn is_current(&self, settings: &Settings) -> bool {
        let ports =
            [self.hop.port, self.context.port].map(|port| settings.ports.get(usize::from(port)).map(|port| port.since));
        let table = settings.tables.get(usize::from(self.context.table)).map(|table| table.since);
        ports.into_iter().chain([table]).all(|since| since.is_some_and(|since| since <= self.generation))
    }
}

/// What a worker has heard on a link.
pub enum Heard {
    Neighbor(Message),
    Query(Query),
    RouterSolicitation,
}

/// A frame on its way to the twin with the index `twin`.
pub struct ForLinux {
    pub twin: u32,
    pub frame: Vec<u8>,
    /// The node has taken it too, and counted it.
    pub is_copy: bool,
    pub(super) share: (Arc<Rations>, Class),
}

impl std::ops::Drop for ForLinux {
    fn drop(&mut self) {
        self.share.0.give_back(self.share.1);
    }
}

/// Work for whichever worker comes first.
pub enum Errand {
    OnLink(PortId, Outgoing),
    /// The FIB now has the neighbour.
    Release(Held),
    /// The neighbour did not answer.
    GiveUp(Held),
    Route(TableId, Vec<u8>),
    /// The same for a packet that is not to be fragmented. It gets errors as a host's would.
    Probe(TableId, Vec<u8>),
    /// A frame that Linux has sent on the twin with this index.
    FromTwin(u32, Vec<u8>),
}

/// Those who wait for echo replies, by table and identifier.
type Pings = HashMap<(TableId, u16), SyncSender<Vec<u8>>>;

pub struct Mailbox {
    pub heard: ArrayQueue<(PortId, Heard)>,
    pub unresolved: ArrayQueue<Held>,
    pub errands: ArrayQueue<Errand>,
    pub for_linux: [ArrayQueue<ForLinux>; Class::ALL.len()],
    pings: Mutex<Pings>,
    /// Whether `tracer` is worth a look.
    tracing: AtomicBool,
    tracer: Mutex<Option<Arc<Tracer>>>,
    /// The same of `taps`.
    tapping: AtomicBool,
    taps: Mutex<Vec<Arc<Tap>>>,
}

impl Default for Mailbox {
    fn default() -> Self {
        Self {
            heard: ArrayQueue::new(8192),
            unresolved: ArrayQueue::new(8192),
            errands: ArrayQueue::new(4096),
            for_linux: std::array::from_fn(|_| ArrayQueue::new(2048)),
            pings: Mutex::default(),
            tracing: AtomicBool::new(false),
            tracer: Mutex::default(),
            tapping: AtomicBool::new(false),
            taps: Mutex::default(),
        }
    }
}

impl Mailbox {
    /// Says whether no other trace was on.
    pub fn start_trace(&self, tracer: &Arc<Tracer>) -> bool {
        let mut current = self.tracer.lock().unwrap_or_else(PoisonError::into_inner);
        let free = current.is_none();
        if free {
            *current = Some(tracer.clone());
            self.tracing.store(true, Relaxed);
        }
        free
    }

    pub fn stop_trace(&self) {
        let mut current = self.tracer.lock().unwrap_or_else(PoisonError::into_inner);
        self.tracing.store(false, Relaxed);
        *current = None;
    }

    #[inline(always)]
    pub(super) fn tracer(&self) -> Option<Arc<Tracer>> {
        if !self.tracing.load(Relaxed) {
            return None;
        }
        std::hint::cold_path();
        self.tracer.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn change_taps(&self, change: impl FnOnce(&mut Vec<Arc<Tap>>)) {
        let mut taps = self.taps.lock().unwrap_or_else(PoisonError::into_inner);
        change(&mut taps);
        self.tapping.store(!taps.is_empty(), Relaxed);
    }

    #[inline(always)]
    pub(super) fn taps(&self) -> Option<Vec<Arc<Tap>>> {
        if !self.tapping.load(Relaxed) {
            return None;
        }
        std::hint::cold_path();
        Some(self.taps.lock().unwrap_or_else(PoisonError::into_inner).clone())
    }

    pub fn pings(&self) -> MutexGuard<'_, Pings> {
        self.pings.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Hands a packet to the ping that sent the echo request with `word`. Says whether there is one.
    pub(super) fn answers_a_ping(&self, packet: &Packet, word: u32) -> bool {
        let pings = self.pings();
        let ping = pings.get(&(packet.context.table, (word >> 16) as u16));
        ping.is_some_and(|ping| ping.try_send(packet.bytes().to_vec()).is_ok())
    }
}
