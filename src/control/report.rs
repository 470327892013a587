//! The counters of a node, summed over its workers.

use std::{collections::BTreeMap, fmt};

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

use crate::{
    fib::PortState,
    node::{Node, Totals},
    pipeline::{Drop, Event, Record},
    support::{
        tally::{Since, Tally},
        time::{self, Nanos},
    },
};

/// Its keys are those of `--json`, which scripts rely on.
#[derive(Debug, Serialize, Deserialize)]
pub struct Report {
    pub seconds: f64,
    pub ports: BTreeMap<String, PortReport>,
    /// Only those that are not 0, as in `events`.
    pub drops: BTreeMap<String, u64>,
    pub events: BTreeMap<String, u64>,
    pub mappings: usize,
    pub sids: BTreeMap<String, Traffic>,
    pub policies: BTreeMap<String, Traffic>,
    /// Of each worker of a running node: the time in which it has had packets. It is never cleared.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub busy_seconds: Vec<f64>,
    /// Known once the ports are closed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mbufs_leaked: Option<u32>,
    /// Of `run --latency`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub burst_ns: Option<Percentiles>,
    /// Of `replay --trace`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub trace: Vec<Record>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct PortReport {
    pub rx: u64,
    pub tx: u64,
    pub rx_bytes: u64,
    pub tx_bytes: u64,
    /// Lost in the device, and so in neither `rx` nor `drops`.
    pub missed: u64,
    /// Times that the device found no buffer. What it lost by that is in `missed`.
    #[serde(default)]
    pub rx_nombuf: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Traffic {
    pub packets: u64,
    pub bytes: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Percentiles {
    p50: u64,
    p99: u64,
    p999: u64,
    max: u64,
}

impl From<&Histogram<u64>> for Percentiles {
    fn from(times: &Histogram<u64>) -> Self {
        let [p50, p99, p999, max] = [0.5, 0.99, 0.999, 1.0].map(|share| times.value_at_quantile(share));
        Self { p50, p99, p999, max }
    }
}

impl Traffic {
    fn new(tally: &Tally, since: Since) -> Self {
        let [packets, bytes] = tally.read(since);
        Self { packets, bytes }
    }
}

impl PortReport {
    pub fn new(port: &PortState, since: Since) -> Self {
        let [[rx, rx_bytes], [tx, tx_bytes], [missed, rx_nombuf]] =
            [&port.rx, &port.tx, &port.missed].map(|it| it.read(since));
        Self { rx, tx, rx_bytes, tx_bytes, missed, rx_nombuf }
    }
}

impl Report {
    pub fn new(node: &Node, now: Nanos, since: Since) -> Self {
        let before = if since == Since::Clear { node.cleared.lock().clone() } else { Totals::default() };
        let (settings, totals) = (node.settings(), node.totals(now));
        let config = &settings.config;
        Self {
            seconds: time::seconds(now.saturating_sub(before.at)),
            ports: config
                .ports
                .with_ids()
                .map(|(id, port)| (port.name.clone(), PortReport::new(&settings.ports[id], since)))
                .collect(),
            drops: nonzero(Drop::ALL.iter().map(|reason| reason.name()), &totals.drops, &before.drops),
            events: nonzero(Event::ALL.iter().map(|event| event.name()), &totals.events, &before.events),
            mappings: settings.mappings(),
            sids: config
                .sids
                .with_ids()
                .map(|(id, sid)| (sid.label(), Traffic::new(&settings.sids[id].tally, since)))
                .collect(),
            policies: (config.policies.with_ids())
                .map(|(id, policy)| (policy.name.clone(), Traffic::new(&settings.policies[id].tally, since)))
                .collect(),
            busy_seconds: Vec::new(),
            mbufs_leaked: None,
            burst_ns: None,
            trace: Vec::new(),
        }
    }
}

fn nonzero(names: impl Iterator<Item = &'static str>, counts: &[u64], before: &[u64]) -> BTreeMap<String, u64> {
    let growth =
        counts.iter().zip(before.iter().chain(std::iter::repeat(&0))).map(|(now, before)| now.saturating_sub(*before));
    names.map(str::to_owned).zip(growth).filter(|(_, count)| *count > 0).collect()
}

/// Columns under `header`, without borders.
pub fn table(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut table = comfy_table::Table::new();
    table
        .load_style(comfy_table::presets::NOTHING)
        .set_header(header.iter().map(|title| title.to_uppercase()))
        .add_rows(rows);
    table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
    table.trim_fmt()
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.trace.iter().try_for_each(|record| writeln!(f, "{record}"))?;
        let row = |name: &String, counts: &[u64]| {
            [name.clone()].into_iter().chain(counts.iter().map(u64::to_string)).collect::<Vec<_>>()
        };
        let ports = self.ports.iter().map(|(name, port)| {
            row(name, &[port.rx, port.tx, port.rx_bytes, port.tx_bytes, port.missed, port.rx_nombuf])
        });
        writeln!(f, "{}\n", table(&["port", "rx", "tx", "rx bytes", "tx bytes", "missed", "rx nombuf"], ports))?;

        for (title, all) in [("sid", &self.sids), ("policy", &self.policies)] {
            let used = all.iter().filter(|(_, traffic)| traffic.packets > 0);
            let rows: Vec<_> = used.map(|(name, traffic)| row(name, &[traffic.packets, traffic.bytes])).collect();
            if !rows.is_empty() {
                writeln!(f, "{}\n", table(&[title, "packets", "bytes"], rows))?;
            }
        }

        let drops = Drop::ALL.iter().map(|reason| (reason.name(), reason.meaning()));
        let events = Event::ALL.iter().map(|event| (event.name(), event.meaning()));
        let meanings: BTreeMap<_, _> = drops.chain(events).collect();
        for (title, counts) in [("dropped", &self.drops), ("event", &self.events)] {
            let explain = |name: &String| meanings.get(name.as_str()).copied().unwrap_or_default().to_owned();
            let rows = counts.iter().map(|(name, count)| vec![name.clone(), count.to_string(), explain(name)]);
            if !counts.is_empty() {
                writeln!(f, "{}\n", table(&[title, "packets", "meaning"], rows))?;
            }
        }
        if let Some(Percentiles { p50, p99, p999, max }) = self.burst_ns {
            writeln!(f, "a burst took {p50} ns at the median, {p99} at 99%, {p999} at 99.9%, and {max} at most")?;
        }
        write!(f, "{} relay mappings, {:.2} s", self.mappings, self.seconds)
    }
}
