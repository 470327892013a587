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

use super::{Burst, Drop, List, Mailbox, Scope};
use crate::{
    config::{PortId, schema},
    fib::{Action, Fib, Kind},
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

#[derive(Debug, Default, Serialize, Deserialize)]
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

    /// Hands the records of a burst to their reader.
    #[cold]
    pub(super) fn finish(&self, burst: &mut Burst) {
        for (index, _) in burst.traced.take().iter() {
            let trace = std::mem::take(&mut burst.packets.all[index].trace);
            if let Some(record) = trace.record().map(|mut record| std::mem::take(&mut *record))
                && (record.drop.is_some() || !self.only_drops)
                && self.remaining.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok()
            {
                // Its reader may have left.
                _ = self.records.send(record);
            }
        }
    }
}

/// Begins a record for each frame of a new burst that a tracer wants, and gives that tracer.
#[inline(always)]
pub fn start(burst: &mut Burst, device: PortId, Scope { fib, lane, now }: Scope<'_>) -> Option<Arc<Tracer>> {
    if !lane.mailbox.tracing.load(Relaxed) {
        return None;
    }
    std::hint::cold_path();
    let tracer = lane.mailbox.tracer.lock().unwrap_or_else(PoisonError::into_inner).clone()?;
    for (index, this) in List::up_to(burst.packets.len).iter() {
        let packet = &mut burst.packets.all[index];
        if tracer.wants(device, packet.bytes()) {
            let port = fib.config().ports[usize::from(device)].name.clone();
            let epoch = tracer.epoch.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
            let time = print::time(epoch.saturating_add(Duration::from_nanos(now)));
            let record = Record { time, port, packet: print::frame(packet.bytes()), ..Record::default() };
            packet.trace = Trace(Some(Arc::new(record.into())));
            burst.traced |= this;
        }
    }
    Some(tracer)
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
