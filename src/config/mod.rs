//! From a YAML file to a validated model. Every error names its line.
//!
//! `text` decodes the bytes, `yaml` parses them and keeps the lines, `de` fills the types of
//! `schema` from that, and `validate` checks those against each other and makes the `model`.

mod de;
pub mod json_schema;
pub mod limits;
mod model;
pub mod schema;
#[cfg(test)]
mod tests;
mod text;
mod validate;
mod values;
mod yaml;

use std::{
    fmt,
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

pub use self::{model::*, values::*};

/// What is wrong with a configuration, and where.
#[derive(Clone, Debug, thiserror::Error)]
pub struct ConfigError {
    file: Option<PathBuf>,
    line: Option<u32>,
    message: String,
}

impl ConfigError {
    fn new(message: impl fmt::Display) -> Self {
        Self { file: None, line: None, message: message.to_string() }
    }

    /// The innermost line that is known stays.
    fn on_line(mut self, line: u32) -> Self {
        self.line.get_or_insert(line);
        self
    }

    fn in_file(self, file: &Path) -> Self {
        Self { file: Some(file.to_owned()), ..self }
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.file, self.line) {
            (Some(file), Some(line)) => write!(f, "{}:{line}: ", file.display())?,
            (Some(file), None) => write!(f, "{}: ", file.display())?,
            (None, Some(line)) => write!(f, "line {line}: ")?,
            (None, None) => {}
        }
        // Messages repeat what the file says, which must not reach a terminal as commands.
        self.message.chars().try_for_each(|c| match c.is_control() {
            true => write!(f, "{}", c.escape_default()),
            false => write!(f, "{c}"),
        })
    }
}

impl Config {
    pub fn load(file: &Path) -> Result<Self, ConfigError> {
        let mut bytes = Vec::new();
        let read = File::open(file).and_then(|open| open.take(limits::FILE_BYTES as u64 + 1).read_to_end(&mut bytes));
        let mut config =
            read.map_err(ConfigError::new).and_then(|_| Self::parse(&bytes)).map_err(|error| error.in_file(file))?;
        config.undeployable = config.undeployable.map(|error| error.in_file(file));
        for warning in config.warnings.drain(..) {
            log::warn!("{}", warning.in_file(file));
        }
        Ok(config)
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, ConfigError> {
        let document = yaml::Document::parse(&text::quote_addresses(&text::decode(bytes)?))?;
        validate::validate(serde::Deserialize::deserialize(document.root())?, document.root())
    }

    /// Refuses what only matters with real devices, and so not to a replay.
    pub fn deployable(self) -> Result<Self, ConfigError> {
        self.undeployable.clone().map_or(Ok(self), Err)
    }
}

/// "did you mean", or else the choices.
fn suggestion<'a>(wrong: &str, choices: impl IntoIterator<Item = &'a str>) -> String {
    const LISTED: usize = 24;
    let choices: Vec<_> = choices.into_iter().collect();
    let likeness = |choice: &str| strsim::jaro_winkler(&wrong.to_lowercase(), &choice.to_lowercase());
    match choices.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        None => "none is defined".into(),
        Some(best) if likeness(best) > 0.85 => format!("did you mean `{best}`?"),
        Some(_) if choices.len() > LISTED => format!("write one of: {}, ...", choices[..LISTED].join(", ")),
        Some(_) => format!("write one of: {}", choices.join(", ")),
    }
}
