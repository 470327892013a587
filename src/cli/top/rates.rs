//! What has happened between two reports, for each second.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::control::report::{Report, Traffic, table};

/// Its keys are those of `top --json`.
#[derive(Serialize)]
pub struct Rates {
    seconds: f64,
    ports: BTreeMap<String, PortRates>,
    /// Of these four, only those that are not 0.
    sids: BTreeMap<String, Rate>,
    policies: BTreeMap<String, Rate>,
    drops: BTreeMap<String, f64>,
    events: BTreeMap<String, f64>,
    /// The share of its time in which each had packets.
    workers: Vec<f64>,
    mappings: usize,
}

#[derive(Serialize)]
struct PortRates {
    rx: Rate,
    tx: Rate,
    missed: f64,
}

#[derive(Serialize)]
struct Rate {
    packets: f64,
    bits: f64,
}

impl Rates {
    /// `None` if the counters were cleared between the two.
    pub fn between(old: &Report, new: &Report) -> Option<Self> {
        let seconds = Some(new.seconds - old.seconds).filter(|seconds| *seconds > 0.0)?;
        let per_second = |old: Option<u64>, new: u64| new.saturating_sub(old.unwrap_or(0)) as f64 / seconds;
        let rate = |old: Option<[u64; 2]>, [packets, bytes]: [u64; 2]| Rate {
            packets: per_second(old.map(|it| it[0]), packets),
            bits: 8.0 * per_second(old.map(|it| it[1]), bytes),
        };
        let ports = new.ports.iter().map(|(name, port)| {
            let old = old.ports.get(name);
            let rx = rate(old.map(|it| [it.rx, it.rx_bytes]), [port.rx, port.rx_bytes]);
            let tx = rate(old.map(|it| [it.tx, it.tx_bytes]), [port.tx, port.tx_bytes]);
            (name.clone(), PortRates { rx, tx, missed: per_second(old.map(|it| it.missed), port.missed) })
        });
        let traffic = |old: &BTreeMap<String, Traffic>, new: &BTreeMap<String, Traffic>| {
            let both = |traffic: &Traffic| [traffic.packets, traffic.bytes];
            let all = new.iter().map(|(name, it)| (name.clone(), rate(old.get(name).map(both), both(it))));
            all.filter(|(_, rate)| rate.packets > 0.0).collect()
        };
        let counts = |old: &BTreeMap<String, u64>, new: &BTreeMap<String, u64>| {
            let all = new.iter().map(|(name, count)| (name.clone(), per_second(old.get(name).copied(), *count)));
            all.filter(|(_, rate)| *rate > 0.0).collect()
        };
        let busy =
            new.busy_seconds.iter().zip(&old.busy_seconds).map(|(new, old)| ((new - old) / seconds).clamp(0.0, 1.0));
        Some(Self {
            seconds,
            ports: ports.collect(),
            sids: traffic(&old.sids, &new.sids),
            policies: traffic(&old.policies, &new.policies),
            drops: counts(&old.drops, &new.drops),
            events: counts(&old.events, &new.events),
            workers: busy.collect(),
            mappings: new.mappings,
        })
    }

    /// Tables with the busiest first. The longest are cut until all fit the `height`.
    pub fn lines(&self, height: usize) -> Vec<String> {
        let ports = self.ports.iter().map(|(name, PortRates { rx, tx, missed })| {
            (name, rx.packets + tx.packets, vec![rx.packets, rx.bits, tx.packets, tx.bits, *missed])
        });
        let traffic = |all: &BTreeMap<String, Rate>| {
            rows(all.iter().map(|(name, it)| (name, it.packets, vec![it.packets, it.bits])))
        };
        let counts = |all: &BTreeMap<String, f64>| rows(all.iter().map(|(name, rate)| (name, *rate, vec![*rate])));
        let mut tables = vec![
            (&["port", "rx packets/s", "rx bits/s", "tx packets/s", "tx bits/s", "missed/s"][..], rows(ports)),
            (&["dropped", "packets/s"], counts(&self.drops)),
            (&["sid", "packets/s", "bits/s"], traffic(&self.sids)),
            (&["policy", "packets/s", "bits/s"], traffic(&self.policies)),
            (&["event", "packets/s"], counts(&self.events)),
        ];
        tables.retain(|(_, rows)| !rows.is_empty());
        let fits = |most: &usize| tables.iter().map(|(_, rows)| 2 + rows.len().min(*most)).sum::<usize>() < height;
        let longest = tables.iter().map(|(_, rows)| rows.len()).max().unwrap_or(0);
        let most = (2..=longest.min(height)).rev().find(fits).unwrap_or(2);

        let workers = Vec::from_iter(self.workers.iter().map(|busy| format!("{:.0}%", busy * 100.0)));
        let mut lines = vec![format!("workers busy: {}    relay mappings: {}", workers.join(" "), self.mappings)];
        for (header, mut rows) in tables {
            if rows.len() > most {
                let left_out = rows.split_off(most - 1).len();
                rows.push(vec![format!("and {left_out} more")]);
            }
            lines.extend([""].into_iter().chain(table(header, rows).lines()).map(str::to_owned));
        }
        lines
    }
}

/// Of names, what to sort them by, and their figures.
fn rows<'a>(all: impl Iterator<Item = (&'a String, f64, Vec<f64>)>) -> Vec<Vec<String>> {
    let mut all = Vec::from_iter(all);
    all.sort_by(|a, b| b.1.total_cmp(&a.1));
    all.into_iter()
        .map(|(name, _, figures)| [name.clone()].into_iter().chain(figures.into_iter().map(short)).collect())
        .collect()
}

fn short(figure: f64) -> String {
    match [(1e9, 'G'), (1e6, 'M'), (1e3, 'k')].into_iter().find(|(unit, _)| figure >= *unit) {
        Some((unit, letter)) => format!("{:.2} {letter}", figure / unit),
        None => format!("{figure:.0}"),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn report(seconds: u64) -> Report {
        let port = json!({"rx": 1500 * seconds, "tx": 0, "rx_bytes": 250_000 * seconds, "tx_bytes": 0, "missed": 0});
        let sids =
            BTreeMap::from_iter((0..50).map(|n| (format!("5f00::{n}"), json!({"packets": n * seconds, "bytes": 0}))));
        serde_json::from_value(json!({
            "seconds": seconds, "ports": {"west": port}, "drops": {"no-route": 7}, "events": {}, "mappings": 3,
            "sids": sids, "policies": {}, "busy_seconds": [seconds as f64 / 4.0],
        }))
        .unwrap()
    }

    #[test]
    fn the_busiest_are_shown_in_the_lines_that_there_are() {
        let lines = Rates::between(&report(1), &report(3)).unwrap().lines(9);
        let words = Vec::from_iter(lines.iter().map(|line| Vec::from_iter(line.split_whitespace()).join(" ")));
        assert_eq!([&words[0], &words[3]], ["workers busy: 25% relay mappings: 3", "west 1.50 k 2.00 M 0 0 0"]);
        assert_eq!(words[6..], ["5f00::49 49 0", "5f00::48 48 0", "and 47 more"]);
        assert!(Rates::between(&report(3), &report(1)).is_none());
    }
}
