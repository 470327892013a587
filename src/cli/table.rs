//! Rows of JSON as a table that is printed while they come.

use std::io::{self, Write};

use serde_json::{Map, Value};

/// The widths of the columns are taken from this many rows, and then only grow.
const LOOK_AHEAD: usize = 1000;

pub struct Table {
    /// How many keys have a column. The others share the last, where they have a value.
    columns: usize,
    widths: Vec<usize>,
    waiting: Vec<Vec<String>>,
    has_started: bool,
}

impl Table {
    pub fn new(columns: usize) -> Self {
        Self { columns, widths: vec![0; columns], waiting: Vec::new(), has_started: false }
    }

    pub fn add(&mut self, row: &Map<String, Value>, out: &mut impl Write) -> io::Result<()> {
        if !std::mem::replace(&mut self.has_started, true) {
            self.waiting.push(row.keys().take(self.columns).map(|key| key.replace('_', " ").to_uppercase()).collect());
        }
        self.waiting.push(cells(row, self.columns));
        if self.waiting.len() >= LOOK_AHEAD { self.flush(out) } else { Ok(()) }
    }

    pub fn finish(mut self, out: &mut impl Write) -> io::Result<()> {
        if self.has_started { self.flush(out) } else { writeln!(out, "none") }
    }

    fn flush(&mut self, out: &mut impl Write) -> io::Result<()> {
        for row in &self.waiting {
            self.widths.iter_mut().zip(row).for_each(|(width, cell)| *width = cell.chars().count().max(*width));
        }
        self.waiting.drain(..).try_for_each(|row| {
            let padded = row.iter().zip(self.widths.iter().chain([&0])).map(|(cell, width)| format!("{cell:width$}  "));
            writeln!(out, "{}", padded.collect::<String>().trim_end())
        })
    }
}

/// The first `columns` values, and then all others with their keys.
pub fn cells(row: &Map<String, Value>, columns: usize) -> Vec<String> {
    row.values().take(columns).map(cell).chain([details(row.iter().skip(columns))]).collect()
}

fn details<'a>(entries: impl Iterator<Item = (&'a String, &'a Value)>) -> String {
    // Lists of objects are for scripts.
    let is_worth_showing =
        |value: &Value| !value.is_null() && value.as_array().is_none_or(|all| all.iter().any(|it| !it.is_object()));
    let shown = entries.filter(|(_, value)| is_worth_showing(value));
    shown.map(|(key, value)| format!("{key}: {}", cell(value))).collect::<Vec<_>>().join(", ")
}

fn cell(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) if !items.is_empty() => {
            items.iter().map(cell).collect::<Vec<_>>().join(if items[0].is_array() { " | " } else { " " })
        }
        Value::Null | Value::Array(_) => "-".into(),
        Value::Object(entries) => format!("{{{}}}", details(entries.iter())),
        other => other.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn rows_are_printed_before_the_last_has_come() {
        let (mut table, mut out) = (Table::new(2), Vec::new());
        let row = json!({"port": "west", "via_vrf": null, "reason": "shut", "vlan": null, "ports": ["a", "b"]});
        (0..LOOK_AHEAD).for_each(|_| table.add(row.as_object().unwrap(), &mut out).unwrap());
        assert!(out.starts_with(b"PORT  VIA VRF\nwest  -        reason: shut, ports: a b\n"));
    }
}
