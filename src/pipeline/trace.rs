//! Records what becomes of chosen packets. It watches the stages that every packet goes through, and
//! while no trace is on it costs one test for each stage of a burst.

use std::{
    fmt,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicUsize, Ordering::Relaxed},
        mpsc::Sender,
    },
    time::{Duration, SystemTime},
};

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::Drop;
use crate::{
    config::{PortId, schema},
    fib::{Action, Fib, Kind},
    support::time::Nanos,
    wire::{self, ip::Ip, print},
};

pub struct Tracer {
    pub port: Option<PortId>,
    /// Matches any source or destination, also inside tunnels.
    pub address: Option<IpNet>,
    pub only_drops: bool,
    pub remaining: AtomicUsize,
    pub records: Sender<Record>,
    /// When the pipeline's clock was 0.
    pub epoch: SystemTime,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Record {
    pub port: String,
    pub packet: String,
    pub steps: Vec<String>,
    pub drop: Option<String>,
    #[serde(default)]
    pub time: String,
}

impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "received on {}: {}", self.port, self.packet)?;
        writeln!(f, "  at {}", self.time)?;
        self.steps.iter().try_for_each(|step| writeln!(f, "  {step}"))
    }
}

impl Tracer {
    fn wants(&self, port: PortId, frame: &[u8]) -> bool {
        let mut headers =
            std::iter::successors(wire::ethernet::payload(frame), |packet| wire::ip::inner(packet)).map_while(Ip::of);
        self.remaining.load(Relaxed) > 0
            && self.port.is_none_or(|wanted| wanted == port)
            && self.address.is_none_or(|prefix| {
                headers.any(|ip| prefix.contains(&ip.source()) || prefix.contains(&ip.destination()))
            })
    }

    /// A new trace, if this frame that `port` has received is wanted.
    pub(super) fn begin(&self, port: PortId, frame: &[u8], fib: &Fib, now: Nanos) -> Trace {
        if !self.wants(port, frame) {
            return Trace::default();
        }
        let port = fib.config().ports[usize::from(port)].name.clone();
        let epoch = self.epoch.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let time = print::time(epoch.saturating_add(Duration::from_nanos(now)));
        Trace(Some(Arc::new(Record { time, port, packet: print::frame(frame), ..Record::default() }.into())))
    }

    /// Hands its record to the reader.
    pub(super) fn finish(&self, trace: Trace) {
        if let Some(record) = trace.record().map(|mut record| std::mem::take(&mut *record))
            && (record.drop.is_some() || !self.only_drops)
            && self.remaining.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok()
        {
            // The reader may have left.
            _ = self.records.send(record);
        }
    }
}

/// The record of a packet, if it is traced. Those that are made from it add to the same.
#[derive(Clone, Default)]
pub struct Trace(Option<Arc<Mutex<Record>>>);

impl Trace {
    fn record(&self) -> Option<MutexGuard<'_, Record>> {
        self.0.as_ref().map(|record| record.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn is_on(&self) -> bool {
        self.0.is_some()
    }

    pub fn note(&self, step: impl FnOnce() -> String) {
        if let Some(mut record) = self.record() {
            record.steps.push(step());
        }
    }

    pub fn note_drop(&self, reason: Drop) {
        if let Some(mut record) = self.record() {
            record.steps.push(reason.verdict());
            record.drop = Some(reason.name().into());
        }
    }
}

/// For a trace of drops, the record of a packet that waits for a neighbour. Unless the packet is released,
/// it is lost, wherever that happens, and so the record goes to the reader with it.
#[derive(Default)]
pub struct Waiting(Option<(Arc<Tracer>, Trace)>);

impl Waiting {
    pub(super) fn new(tracer: Option<Arc<Tracer>>, trace: &Trace) -> Self {
        let copy = || trace.record().map(|record| Trace(Some(Arc::new(record.clone().into()))));
        Self(tracer.filter(|tracer| tracer.only_drops).and_then(|tracer| Some((tracer, copy()?))))
    }

    pub(super) fn forget(mut self) {
        self.0 = None;
    }
}

impl std::ops::Drop for Waiting {
    fn drop(&mut self) {
        if let Some((tracer, trace)) = self.0.take() {
            trace.note_drop(Drop::NoNeighbor);
            tracer.finish(trace);
        }
    }
}

/// What a lookup has found, unless that says nothing new.
pub fn describe(action: Action, fib: &Fib) -> Option<String> {
    let config = fib.config();
    Some(match action.kind() {
        Kind::Node | Kind::Short => return None,
        Kind::Via | Kind::Balance => {
            let hops = fib.groups().members(action.index());
            let addresses: Option<Vec<_>> = hops.map(|hop| Some(hop.address?.to_string())).collect();
            format!("route via {}", addresses?.join(" or "))
        }
        Kind::Connected => format!("connected on {}", config.ports[fib.port_of(action).into()].name),
        Kind::Steer => format!("route into policy {}", config.policies[action.index()].name),
        Kind::Local => "an address of this node".into(),
        Kind::Blackhole | Kind::Unreachable => "a discard route".into(),
        Kind::UnknownSid | Kind::Broadcast | Kind::NoRoute => "no way on".into(),
        _ => {
            let sid = &config.sids[action.index()];
            format!("SID {}: {}", sid.label(), schema::word(sid.name))
        }
    })
}
