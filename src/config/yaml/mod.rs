//! A parsed YAML document that remembers its lines, in bounded memory.

use std::{collections::HashMap, fmt};

use saphyr_parser::{Event, Parser, ScalarStyle};

use serde_json::Value;

use super::{ConfigError, limits, text};

/// What the lines of a node count in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Source {
    #[default]
    File,
    Request,
    /// An earlier request, whose text is gone. The line is the number of the entry.
    Applied,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Null,
    Text,
    List,
    Map,
    Alias,
}

/// Nodes are stored in document order, each collection followed by its contents.
#[derive(Debug)]
struct Node {
    kind: Kind,
    source: Source,
    line: u32,
    /// Of a text: its bytes. Of a collection: its contents. Of an alias: its anchor, in `start`.
    start: u32,
    end: u32,
}

#[derive(Debug, Default)]
pub struct Document {
    nodes: Vec<Node>,
    text: String,
}

impl Document {
    /// `None` if there is nothing in it.
    pub fn parse(bytes: &[u8], source: Source) -> Result<Option<Self>, ConfigError> {
        let (mut builder, text) =
            (Builder { source, ..Builder::default() }, text::quote_addresses(&text::decode(bytes)?));
        for event in Parser::new_from_str(&text) {
            let (event, span) = event.map_err(|error| {
                ConfigError::new(format!("this is not valid YAML: {}", error.info()))
                    .on_line(error.marker().line() as u32)
            })?;
            let line = span.start.line() as u32;
            builder.add(event, line).map_err(|message| ConfigError::new(message).on_line(line))?;
        }
        Ok(Some(builder.document).filter(|document| document.nodes.first().is_some_and(|root| root.kind != Kind::Null)))
    }

    pub fn root(&self) -> Place<'_> {
        Place { document: self, index: 0 }
    }
}

/// Putting one together from parts of others. What is added takes its line from `like`.
impl Document {
    pub fn map(fill: impl FnOnce(&mut Self)) -> Self {
        let root = Node { kind: Kind::Map, source: Source::File, line: 1, start: 1, end: 1 };
        let mut document = Self { nodes: vec![root], text: String::new() };
        fill(&mut document);
        document.nodes[0].end = document.nodes.len() as u32;
        document
    }

    pub fn applied(place: Place<'_>, number: u32) -> Self {
        let mut document = Self::default();
        document.copy(place);
        document.nodes.iter_mut().for_each(|node| (node.source, node.line) = (Source::Applied, number));
        document
    }

    pub fn copy(&mut self, place: Place<'_>) {
        match place.text() {
            Some(text) => self.word(text, place),
            None => self.collection(place.kind(), place, |items| place.items().for_each(|item| items.copy(item))),
        }
    }

    pub fn copy_entry(&mut self, key: Place<'_>, value: Place<'_>) {
        self.copy(key);
        self.copy(value);
    }

    pub fn word(&mut self, word: &str, like: Place<'_>) {
        let start = self.text.len() as u32;
        self.text.push_str(word);
        self.nodes.push(Node { kind: Kind::Text, start, end: self.text.len() as u32, ..*like.written() });
    }

    pub fn collection(&mut self, kind: Kind, like: Place<'_>, fill: impl FnOnce(&mut Self)) {
        let index = self.nodes.len();
        self.nodes.push(Node { kind, start: index as u32 + 1, ..*like.written() });
        fill(self);
        self.nodes[index].end = self.nodes.len() as u32;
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
}

impl Builder {
    fn add(&mut self, event: Event<'_>, line: u32) -> Result<(), String> {
        let Document { nodes, text } = &mut self.document;
        let index = nodes.len();
        let (kind, start, end) = match event {
            Event::DocumentStart(_) if index > 0 => return Err("a second document starts here; remove `---`".into()),
            Event::Scalar(value, style, anchor, _) => {
                if value.len() > limits::VALUE_BYTES {
                    return Err(format!("this value is longer than {} bytes", limits::VALUE_BYTES));
                }
                if anchor != 0 {
                    self.anchors.insert(anchor, (index as u32, 1 + value.len() / 16));
                }
                let null = style == ScalarStyle::Plain && matches!(&*value, "" | "~" | "null");
                text.push_str(&value);
                (if null { Kind::Null } else { Kind::Text }, text.len() - value.len(), text.len())
            }
            Event::SequenceStart(anchor, _) | Event::MappingStart(anchor, _) => {
                if self.open.len() == limits::NESTING {
                    return Err(format!("this is nested more than {} deep", limits::NESTING));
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
                }
                return Ok(());
            }
            Event::Alias(anchor) => {
                let (target, size) = *self.anchors.get(&anchor).ok_or("this alias is inside its own anchor")?;
                self.size += size;
                self.aliased += size;
                (Kind::Alias, target as usize, 0)
            }
            _ => return Ok(()),
        };
        nodes.push(Node { kind, source: self.source, line, start: start as u32, end: end as u32 });
        self.size += 1;
        if self.aliased > limits::ALIASED_NODES {
            return Err(format!("aliases stand for more than {} values", limits::ALIASED_NODES));
        }
        if self.size > limits::YAML_NODES {
            return Err(format!("the file has more than {} keys and values", limits::YAML_NODES));
        }
        Ok(())
    }
}

/// A node of a document.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    document: &'a Document,
    index: u32,
}

impl<'a> Place<'a> {
    fn written(self) -> &'a Node {
        &self.document.nodes[self.index as usize]
    }

    fn node(self) -> &'a Node {
        let node = self.written();
        if node.kind == Kind::Alias { &self.document.nodes[node.start as usize] } else { node }
    }

    pub fn kind(self) -> Kind {
        self.node().kind
    }

    /// It is not the file's.
    pub fn is_applied(self) -> bool {
        self.written().source != Source::File
    }

    pub fn line(self) -> u32 {
        self.written().line
    }

    pub fn text(self) -> Option<&'a str> {
        let node = self.node();
        (node.kind == Kind::Text).then(|| &self.document.text[node.start as usize..node.end as usize])
    }

    /// The items of a list, or the keys and values of a map in turn.
    pub fn items(self) -> impl Iterator<Item = Self> {
        let is_collection = |node: &Node| matches!(node.kind, Kind::List | Kind::Map);
        let node = self.node();
        let (mut next, end) = if is_collection(node) { (node.start, node.end) } else { (0, 0) };
        std::iter::from_fn(move || {
            let item = (next < end).then_some(Self { index: next, ..self })?;
            next = if is_collection(item.written()) { item.written().end } else { next + 1 };
            Some(item)
        })
    }

    pub fn entries(self) -> impl Iterator<Item = (Self, Self)> {
        let mut items = self.items();
        std::iter::from_fn(move || Some((items.next()?, items.next()?)))
    }

    /// The value of `key`. Where that is absent, this map stands in for it in errors.
    pub fn key(self, key: &str) -> Self {
        self.entries().find(|(name, _)| name.text() == Some(key)).map_or(self, |(_, value)| value)
    }

    /// The value of `key`, if this is a map that gives it one.
    pub fn get(self, key: &str) -> Option<Self> {
        let (_, value) = self.entries().find(|(name, _)| name.text() == Some(key))?;
        (self.kind() == Kind::Map && value.kind() != Kind::Null).then_some(value)
    }

    /// Text becomes a number or a truth value where it is spelt as JSON spells one.
    pub fn to_json(self) -> Value {
        match (self.text(), self.kind()) {
            (Some(text), _) => match (text.parse::<u32>(), text.parse::<bool>()) {
                (Ok(number), _) if number.to_string() == text => number.into(),
                (_, Ok(truth)) => truth.into(),
                _ => text.into(),
            },
            (_, Kind::List) => self.items().map(Self::to_json).collect(),
            (_, Kind::Map) => {
                self.entries().map(|(key, value)| (key.text().unwrap_or_default(), value.to_json())).collect()
            }
            _ => Value::Null,
        }
    }

    pub fn error(self, message: impl fmt::Display) -> ConfigError {
        self.error_on(self.line(), message)
    }

    /// About another line of the same text.
    pub fn error_on(self, line: u32, message: impl fmt::Display) -> ConfigError {
        ConfigError { written: self.written().source, ..ConfigError::new(message).on_line(line) }
    }
}
