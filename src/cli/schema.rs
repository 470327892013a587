use anyhow::Result;

use crate::config::json_schema::json_schema;

/// Print the JSON Schema of the configuration, for editors
#[derive(clap::Args)]
pub struct Schema {}

impl Schema {
    pub fn run(self) -> Result<()> {
        super::print(&serde_json::to_string_pretty(&json_schema())?, false)
    }
}
