//! The results, as Markdown and JSON.

use serde_json::{Value, json};

const PROGRAMS: &str = "srv6-relay | VPP | testpmd | / VPP | / testpmd";
const PERCENTILES: [&str; 4] = ["p50", "p99", "p999", "max"];

/// Median rates on one workload, in Mpps.
pub struct Peers {
    pub name: String,
    pub ours: f64,
    pub vpp: Option<f64>,
    pub testpmd: f64,
}

struct Figure {
    name: String,
    unit: &'static str,
    value: f64,
    /// What it is compared with, and its value.
    baseline: Option<(&'static str, f64)>,
}

#[derive(Default)]
pub struct Report {
    pub mixed: Vec<Peers>,
    /// With one destination.
    pub single: Vec<Peers>,
    figures: Vec<Figure>,
    pub latencies: Vec<(&'static str, Value)>,
    pub failed: Vec<&'static str>,
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}

impl Report {
    pub fn figure(&mut self, name: &str, value: f64, unit: &'static str) {
        self.figures.push(Figure { name: name.into(), unit, value, baseline: None });
    }

    pub fn ratio(&mut self, name: &str, mpps: f64, baseline: &'static str, baseline_mpps: f64) {
        let baseline = Some((baseline, baseline_mpps));
        self.figures.push(Figure { name: name.into(), unit: "Mpps", value: mpps, baseline });
    }

    pub fn markdown(&self) -> String {
        let number = |value: Option<f64>| value.map_or("-".into(), |value| format!("{value:.2}"));
        let peers = |Peers { name, ours, vpp, testpmd }: &Peers| {
            let cells = [Some(*ours), *vpp, Some(*testpmd), vpp.map(|vpp| ours / vpp), Some(ours / testpmd)];
            format!("{name} | {}", cells.map(number).join(" | "))
        };
        let figures = self.figures.iter().map(|Figure { name, unit, value, baseline }| {
            let compared = baseline
                .map_or("- | -".into(), |(what, base)| format!("{what}: {base:.2} {unit} | {:.2}", value / base));
            format!("{name} | {value:.2} {unit} | {compared}")
        });
        let latencies = self.latencies.iter().map(|(name, burst_ns)| {
            let cells = PERCENTILES.map(|key| number(burst_ns[key].as_f64().map(|ns| ns / 1e3)));
            format!("{name} | {}", cells.join(" | "))
        });
        let failed = self.failed.iter().map(|name| name.to_string());
        [
            table(&format!("mixed, Mpps | {PROGRAMS}"), self.mixed.iter().map(peers)),
            table(&format!("one destination, Mpps | {PROGRAMS}"), self.single.iter().map(peers)),
            table("workload | result | against | ratio", figures),
            table("µs for a burst | p50 | p99 | p99.9 | max", latencies),
            table("failed", failed),
        ]
        .concat()
    }

    pub fn json(&self) -> Value {
        let peers = |Peers { name, ours, vpp, testpmd }: &Peers| json!({"name": name, "mpps": {"ours": ours, "vpp": vpp, "testpmd": testpmd}});
        let figures = self.figures.iter().map(|Figure { name, unit, value, baseline }| {
            let against = baseline.map(|(what, base)| json!({"name": what, "value": base, "ratio": value / base}));
            json!({"name": name, "unit": unit, "value": value, "against": against})
        });
        let latencies = self.latencies.iter().map(|(name, burst_ns)| json!({"name": name, "burst_ns": burst_ns}));
        json!({
            "mixed": Value::from_iter(self.mixed.iter().map(peers)),
            "peers": Value::from_iter(self.single.iter().map(peers)),
            "figures": Value::from_iter(figures),
            "latencies": Value::from_iter(latencies),
            "failed": self.failed,
        })
    }
}

fn table(header: &str, rows: impl Iterator<Item = String>) -> String {
    let rows: String = rows.map(|row| format!("| {row} |\n")).collect();
    if rows.is_empty() {
        return rows;
    }
    format!("| {header} |\n{}|\n{rows}\n", "|---".repeat(header.split('|').count()))
}
