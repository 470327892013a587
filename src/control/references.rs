//! Makes docs/drops.md and docs/metrics.md from the code, and fails if they are out of date.
//! `make references` writes them.

use std::{env, fs, path::Path};

use super::{Shared, metrics::page::page};
use crate::{
    config::{ConfigFile, Refusal},
    linux::{Status, decode::Flaw},
    pipeline::{Drop, Event},
};

fn assert_current(name: &str, text: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs").join(name);
    let text = format!("<!-- Written by `make references`. -->\n{text}");
    if env::var_os("WRITE_REFERENCES").is_some() {
        fs::write(&path, &text).unwrap();
    }
    assert!(fs::read_to_string(path).unwrap() == text, "docs/{name} is out of date; run `make references`");
}

macro_rules! table {
    ($title:literal, $kind:ident) => {{
        let mut rows = Vec::from_iter($kind::ALL.iter().map(|it| format!("| `{}` | {} |", it.name(), it.meaning())));
        rows.sort();
        format!("| {} | meaning |\n|---|---|\n{}", $title, rows.join("\n"))
    }};
}

#[test]
fn drops() {
    let text = format!(
        "# Drops and events

`srv6-relay show counters` lists those that have happened, and the [metrics](metrics.md) have them all.
`srv6-relay trace --drops` shows what became of the next packets that are dropped.

## Drops

Each dropped packet counts under one reason.

{}

## Events

{}

## Learned routes that are refused

`srv6-relay show linux` names these, with examples.

{}

## Routing messages that are ignored

{}
",
        table!("reason", Drop),
        table!("event", Event),
        table!("reason", Refusal),
        table!("reason", Flaw),
    );
    assert_current("drops.md", &text);
}

/// Each label of a metric's samples, with its values where the code fixes them.
fn labels(samples: &[&str]) -> String {
    let pairs = |sample: &&str| {
        let inside = sample.split_once('{').and_then(|(_, rest)| rest.split_once('}')).map_or("", |(inside, _)| inside);
        Vec::from_iter(
            inside
                .split(',')
                .filter_map(|pair| pair.split_once('='))
                .map(|(label, value)| (label.to_owned(), value.replace('"', "`"))),
        )
    };
    let describe = |(label, _): &(String, String)| match label.as_str() {
        "reason" | "event" => format!("[`{label}`](drops.md)"),
        "state" | "origin" | "result" | "kind" | "class" => {
            let values = Vec::from_iter(samples.iter().flat_map(pairs).map(|(_, value)| value));
            format!("`{label}`: {}", values.join(", "))
        }
        _ => format!("`{label}`"),
    };
    Vec::from_iter(pairs(&samples[0]).iter().map(describe)).join(", ")
}

#[test]
fn metrics() {
    // One of everything, so that each metric has a sample.
    let file = "{node: {address: '2001:db8::1'}, ports: {west: {}}, policies: {core: {segments: ['5f00:0:4::1']}},
        sids: [{sid: '5f00:0:3:b6::/64', behavior: End.B6.Encaps.Relay, policy: core}]}";
    let shared = Shared::offline(ConfigFile::parse(file.as_bytes()).unwrap());
    let twin = serde_json::from_str(r#"{"port": "west", "name": "west", "up": true}"#).unwrap();
    *shared.linux.lock() = Some(Status { twins: vec![twin], ..Status::default() });
    let row = |family: &str| {
        let lines = Vec::from_iter(family.lines());
        let ((name, help), (_, kind)) = (lines[0].split_once(' ').unwrap(), lines[1].rsplit_once(' ').unwrap());
        format!("| `{name}` | {kind} | {} | {help} |", labels(&lines[2..]))
    };
    let rows = Vec::from_iter(page(&shared).split("# HELP ").skip(1).map(row));
    let text = format!(
        "# Metrics

With `metrics` in the [configuration](configuration.md), a node serves these to Prometheus at `/metrics`.
Counters go on through reloads and `srv6-relay clear counters`. Those with `linux` in their name are
there only on a node with that section.

| name | type | labels | meaning |
|---|---|---|---|
{}
",
        rows.join("\n")
    );
    assert_current("metrics.md", &text);
}
