//! From a YAML file to a validated model. Every error names its line.
//!
//! `text` decodes the bytes, `yaml` parses them and keeps the lines, `tidy` gives them one form, `de` fills
//! the types of `schema` from that, and `validate` checks those against each other and makes the `model`.
//! `running` lays what is applied over a `file`, and works out what a change changes.
//!
//! It may use `support` and `wire`.

mod de;
mod device;
mod doubts;
pub mod emit;
mod file;
mod groups;
pub mod json_schema;
pub mod learned;
pub mod limits;
mod model;
mod prefixes;
mod remarks;
mod request;
mod route;
mod running;
pub mod schema;
mod shape;
mod slots;
mod survey;
#[cfg(test)]
mod tests;
mod text;
mod tidy;
mod validate;
mod values;
mod yaml;

use std::{
    fmt,
    path::{self, PathBuf},
};

use self::yaml::Source as Written;
pub use self::{
    device::{Device, Driver},
    file::{ConfigFile, Purpose, read_all},
    learned::{Learned, MAIN_TABLE, Refusal},
    model::*,
    request::Request,
    route::{DEFAULT_VRF, RouteKey},
    running::{Plan, RouteChange, Running, Summary},
    slots::{Slots, Verb},
    text::decode,
    values::*,
};

/// What is wrong with a configuration, and where.
#[derive(Clone, Debug, thiserror::Error)]
pub struct ConfigError {
    file: Option<PathBuf>,
    line: Option<u32>,
    written: Written,
    /// In the document that was checked.
    node: Option<yaml::NodeId>,
    message: String,
    /// Those that the same reading found after it.
    others: Vec<Self>,
}

impl ConfigError {
    fn new(message: impl fmt::Display) -> Self {
        Self {
            file: None,
            line: None,
            written: Written::File,
            node: None,
            message: message.to_string(),
            others: Vec::new(),
        }
    }

    /// The innermost line that is known stays.
    fn on_line(mut self, line: u32) -> Self {
        self.line.get_or_insert(line);
        self
    }

    fn in_file(self, file: Option<&path::Path>) -> Self {
        let others = self.others.into_iter().map(|other| other.in_file(file)).collect();
        Self { others, file: file.filter(|_| self.written == Written::File).map(path::Path::to_owned), ..self }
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
        self.message.chars().try_for_each(|c| match text::invisible(c) {
            Some(name) => write!(f, "<U+{:04X} {name}>", u32::from(c)),
            None if c.is_control() => write!(f, "{}", c.escape_default()),
            None => write!(f, "{c}"),
        })?;
        self.others.iter().try_for_each(|other| write!(f, "\nerror: {other}"))
    }
}

/// For a `name` that none of `known` has.
pub fn unknown<T>(kind: &str, name: &str, known: &Slots<String, T>) -> String {
    let mut known: Vec<_> =
        known.keys().map(String::as_str).filter(|name| !name.starts_with(learned::Tunnel::MARK)).collect();
    known.sort_unstable();
    format!("unknown {kind} `{name}`; {}", suggestion(name, known))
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
