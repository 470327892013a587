//! From text to a `Document`, within the limits.

use std::collections::{HashMap, HashSet};

use saphyr_parser::{Event, Parser, ScalarStyle, ScanError};

use super::{Document, Kind, Node, Place, Source};
use crate::config::{ConfigError, limits, text};

const MERGE: &str = "<<";

impl Document {
    /// `None` if there is nothing in it.
    pub fn parse(bytes: Vec<u8>, source: Source) -> Result<Option<Self>, ConfigError> {
        let (mut builder, text) =
            (Builder { source, ..Builder::default() }, text::quote_addresses(&text::decode(&bytes)?));
        drop(bytes);
        for event in Parser::new_from_str(&text) {
            let (event, span) = event.map_err(|error| not_yaml(&error, &text))?;
            let line = span.start.line() as u32;
            builder.add(event, line).map_err(|error| error.on_line(line))?;
        }
        Ok(Some(builder.document).filter(|document| !document.nodes.is_empty()))
    }
}

/// The parser may stop a line after the cause.
fn not_yaml(error: &ScanError, text: &str) -> ConfigError {
    let (line, message) = (error.marker().line(), format!("this is not valid YAML: {}", error.info()));
    let mut near = text.lines().zip(1..).take(line).skip(line.saturating_sub(2));
    let hidden = |line: &str| line.split('#').next()?.chars().find(|c| text::invisible(*c).is_some());
    match near.find_map(|(line, number)| Some((hidden(line)?, number))) {
        Some((c, number)) => ConfigError::new(format!("{message}; this line has the invisible {c}")).on_line(number),
        None => ConfigError::new(message).on_line(line as u32),
    }
}

#[derive(Default)]
struct Builder {
    document: Document,
    source: Source,
    /// Unfinished collections: the node, its anchor, and `size` when it began.
    open: Vec<(usize, usize, usize)>,
    /// The node and the size of each anchor.
    anchors: HashMap<usize, (u32, usize)>,
    /// What the document would come to with its aliases written out, in nodes.
    size: usize,
    aliased: usize,
    has_merge_key: bool,
    /// The line on which the latest document starts.
    started: u32,
}

impl Builder {
    fn add(&mut self, event: Event<'_>, line: u32) -> Result<(), ConfigError> {
        self.make_room()?;
        let Document { nodes, text } = &mut self.document;
        let (index, is_root) = (nodes.len(), self.open.is_empty());
        let (kind, start, end) = match event {
            Event::DocumentStart(_) => {
                self.started = line;
                return Ok(());
            }
            // An empty document, as after a last `---`, counts as none.
            Event::Scalar(value, style, ..) if is_root && is_null(&value, style) => return Ok(()),
            Event::Scalar(..) | Event::SequenceStart(..) | Event::MappingStart(..) | Event::Alias(_)
                if is_root && index > 0 =>
            {
                return Err(ConfigError::new("a second document starts here; remove `---`").on_line(self.started));
            }
            Event::Scalar(value, style, anchor, _) => {
                if value.len() > limits::VALUE_BYTES {
                    return Err(ConfigError::new(format!("this value is longer than {} bytes", limits::VALUE_BYTES)));
                }
                if anchor != 0 {
                    self.anchors.insert(anchor, (index as u32, 1 + value.len() / 16));
                }
                self.has_merge_key |= value == MERGE;
                text.push_str(&value);
                (if is_null(&value, style) { Kind::Null } else { Kind::Text }, text.len() - value.len(), text.len())
            }
            Event::SequenceStart(anchor, _) | Event::MappingStart(anchor, _) => {
                if self.open.len() == limits::NESTING {
                    return Err(ConfigError::new(format!("this is nested more than {} deep", limits::NESTING)));
                }
                self.open.push((index, anchor, self.size + text.len() / 16));
                (if matches!(event, Event::SequenceStart(..)) { Kind::List } else { Kind::Map }, index + 1, 0)
            }
            Event::SequenceEnd | Event::MappingEnd => {
                if let Some((opened, anchor, size_before)) = self.open.pop() {
                    nodes[opened].end = index as u32;
                    if anchor != 0 {
                        self.anchors.insert(anchor, (opened as u32, self.size + text.len() / 16 - size_before));
                    }
                    if self.has_merge_key && event == Event::MappingEnd {
                        self.merge(opened)?;
                    }
                }
                return Ok(());
            }
            Event::Alias(anchor) => {
                let (target, size) = *self
                    .anchors
                    .get(&anchor)
                    .ok_or_else(|| ConfigError::new("this alias is inside its own anchor"))?;
                self.size += size;
                self.aliased += size;
                (Kind::Alias, target as usize, 0)
            }
            _ => return Ok(()),
        };
        nodes.push(Node { kind, source: self.source, line, start: start as u32, end: end as u32 });
        self.size += 1;
        if self.aliased > limits::ALIASED_NODES {
            return Err(ConfigError::new(format!("aliases stand for more than {} values", limits::ALIASED_NODES)));
        }
        if self.size > limits::YAML_NODES {
            return Err(ConfigError::new(format!("the file has more than {} keys and values", limits::YAML_NODES)));
        }
        Ok(())
    }

    /// A `Vec` that doubles would need more memory than the largest file does.
    fn make_room(&mut self) -> Result<(), ConfigError> {
        let Document { nodes, text } = &mut self.document;
        let more_nodes = if nodes.len() == nodes.capacity() { 64 + nodes.len() / 16 } else { 0 };
        let is_tight = text.capacity() - text.len() < limits::VALUE_BYTES;
        let more_text = if is_tight { 2 * limits::VALUE_BYTES + text.len() / 16 } else { 0 };
        let reserved = nodes.try_reserve_exact(more_nodes).and(text.try_reserve_exact(more_text));
        reserved.map_err(|_| ConfigError::new("there is too little memory to read on from here"))
    }

    /// Gives the map that has just ended the entries of its `<<`, where it has none of their keys.
    fn merge(&mut self, map: usize) -> Result<(), ConfigError> {
        let entries = || Place { document: &self.document, index: map as u32 }.entries();
        let merges = Vec::from_iter(entries().filter(|(key, _)| key.text() == Some(MERGE)));
        if merges.is_empty() {
            return Ok(());
        }
        let spelling = |key: Place<'_>| key.text().map(|key| key.to_lowercase().replace('-', "_"));
        let (mut keys, mut aliases) = (HashSet::<_>::from_iter(entries().map(|(key, _)| spelling(key))), Vec::new());
        for (_, value) in &merges {
            for from in if value.kind() == Kind::List { value.items().collect() } else { vec![*value] } {
                if from.kind() != Kind::Map {
                    return Err(from.error("`<<` takes the alias of a map, such as `*defaults`, or a list of them"));
                }
                let taken = from.entries().filter(|(key, _)| keys.insert(spelling(*key))).flat_map(<[_; 2]>::from);
                aliases.extend(taken.map(|it| {
                    let start = if it.written().kind == Kind::Alias { it.written().start } else { it.index };
                    Node { kind: Kind::Alias, start, ..*it.written() }
                }));
            }
        }
        let merges = Vec::from_iter(merges.iter().map(|(key, value)| (key.index, value.index)));
        merges.into_iter().for_each(|(key, value)| self.document.remove(key, value));
        self.size += aliases.len();
        self.document.nodes.extend(aliases);
        self.document.nodes[map].end = self.document.nodes.len() as u32;
        Ok(())
    }
}

fn is_null(value: &str, style: ScalarStyle) -> bool {
    style == ScalarStyle::Plain && matches!(value, "" | "~" | "null")
}
