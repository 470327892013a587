//! What the commands that change a node say about it.

use anyhow::Result;

use super::client::Client;
use crate::{
    config::{Summary, schema::word},
    control::protocol::Request,
};

#[derive(clap::Args)]
pub struct Reporting {
    /// Print what changes as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    client: Client,
}

impl Reporting {
    /// `done` is the first line, unless this is a dry run.
    pub fn ask(&self, request: &Request, done: Option<&str>) -> Result<()> {
        self.client.ask(request, None, |summary: Summary| {
            summary.warnings.iter().for_each(|warning| log::warn!("{warning}"));
            let text = if self.json { serde_json::to_string(&summary)? } else { text(&summary, done) };
            super::print(&text, false)
        })
    }
}

fn text(Summary { changes, routes, .. }: &Summary, done: Option<&str>) -> String {
    let mut lines =
        vec![done.unwrap_or(if changes.is_empty() { "nothing would change" } else { "this would change:" }).to_owned()];
    lines.extend(changes.iter().map(|change| format!("  {} {} {}", word(change.change), change.kind, change.name)));
    if routes.total() > changes.iter().filter(|change| change.kind == "route").count() {
        lines.push(format!(
            "  in all, {} routes added, {} changed and {} deleted",
            routes.added, routes.changed, routes.deleted
        ));
    }
    lines.join("\n")
}
