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
    /// `done` has the first line if something has changed, and if nothing has. A dry run has its own.
    pub fn ask(&self, request: &Request, done: Option<[&str; 2]>) -> Result<()> {
        self.client.ask(request, None, |summary: Summary| {
            summary.warnings.iter().for_each(|warning| log::warn!("{warning}"));
            let text = if self.json { serde_json::to_string(&summary)? } else { text(&summary, done) };
            super::print(&text, false)
        })
    }
}

fn text(Summary { changes, routes, .. }: &Summary, done: Option<[&str; 2]>) -> String {
    let mut lines = vec![
        done.unwrap_or(["this would change:", "nothing would change"])[usize::from(changes.is_empty())].to_owned(),
    ];
    lines.extend(changes.iter().map(|change| format!("  {} {} {}", word(change.change), change.kind, change.name)));
    if routes.total() > changes.iter().filter(|change| change.kind == "route").count() {
        lines.push(format!(
            "  in all, {} routes added, {} changed and {} deleted",
            routes.added, routes.changed, routes.deleted
        ));
    }
    lines.join("\n")
}
