//! A parsed YAML document that remembers its lines, in bounded memory.

use std::{collections::HashMap, fmt};

use saphyr_parser::{Event, Parser, ScalarStyle};

use super::{ConfigError, limits};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Null,
    Text,
    List,
    Map,
    Alias,
}

/// Nodes are stored in document order, each collection followed by its contents.
struct Node {
    kind: Kind,
    line: u32,
    /// Of a text: its bytes. Of a collection: its contents. Of an alias: its anchor, in `start`.
    start: u32,
    end: u32,
}

#[derive(Default)]
pub struct Document {
    nodes: Vec<Node>,
    text: String,
}

impl Document {
    pub fn parse(source: &str) -> Result<Self, ConfigError> {
        let mut builder = Builder::default();
        for event in Parser::new_from_str(source) {
            let (event, span) = event.map_err(|error| {
                ConfigError::new(format!("this is not valid YAML: {}", error.info()))
                    .on_line(error.marker().line() as u32)
            })?;
            let line = span.start.line() as u32;
            builder.add(event, line).map_err(|message| ConfigError::new(message).on_line(line))?;
        }
        match builder.document.nodes.first() {
            Some(root) if root.kind != Kind::Null => Ok(builder.document),
            _ => Err(ConfigError::new("the file is empty; it needs at least `node.address` and `ports`").on_line(1)),
        }
    }

    pub fn root(&self) -> Place<'_> {
        Place { document: self, index: 0 }
    }
}

#[derive(Default)]
struct Builder {
    document: Document,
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
        nodes.push(Node { kind, line, start: start as u32, end: end as u32 });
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

    pub fn error(self, message: impl fmt::Display) -> ConfigError {
        ConfigError::new(message).on_line(self.line())
    }
}
