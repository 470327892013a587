use std::io::{self, Write};

use anyhow::Result;
use serde_json::{Map, Value};

use super::client::Client;
use crate::control::{
    protocol::{Request, Topic},
    report::{self, Report},
};

/// Read the state of a running node
#[derive(clap::Args)]
pub struct Show {
    what: Topic,
    /// Print JSON: an object for the counters, else a list of objects
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    client: Client,
}

impl Show {
    pub fn run(self) -> Result<()> {
        let request = Request::Show(self.what);
        if self.what == Topic::Counters {
            return self.client.ask(&request, None, |report: Report| super::print(&report, self.json));
        }
        // All is read before anything is printed, since the node does not wait for a pager.
        let (mut header, mut cells, mut objects) = (Vec::new(), Vec::new(), Vec::new());
        self.client.ask(&request, None, |row: Map<String, Value>| {
            if self.json {
                objects.push(serde_json::to_string(&row)?);
            } else {
                cells.push(row.values().map(cell).collect());
                if header.is_empty() {
                    header = row.keys().map(|key| key.replace('_', " ")).collect();
                }
            }
            Ok(())
        })?;
        let text = match self.json {
            true => format!("[{}]", objects.join(",\n")),
            false if cells.is_empty() => "none".into(),
            false => report::table(&header.iter().map(String::as_str).collect::<Vec<_>>(), cells),
        };
        Ok(writeln!(io::stdout(), "{text}")?)
    }
}

fn cell(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) if !items.is_empty() => {
            items.iter().map(cell).collect::<Vec<_>>().join(if items[0].is_array() { " | " } else { " " })
        }
        Value::Null | Value::Array(_) => "-".into(),
        other => other.to_string(),
    }
}
