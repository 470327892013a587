//! A parsed YAML document that remembers its lines, in bounded memory.
//!
//! It may use only the files beside it.

mod parse;

use std::fmt;

use serde_json::Value;

use super::ConfigError;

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
    /// An item, or a key with its value, that is passed over.
    Removed,
}

pub type NodeId = u32;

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
    pub fn root(&self) -> Place<'_> {
        Place { document: self, index: 0 }
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// The entries and items that lead from the root to a node. An item stands as its own key.
    pub fn path_to(&self, id: NodeId) -> Vec<(Place<'_>, Place<'_>)> {
        fn step(from: Place<'_>, id: NodeId) -> Option<(Place<'_>, Place<'_>)> {
            let holds = |(key, value): &(Place<'_>, Place<'_>)| (key.index..value.end()).contains(&id);
            if from.kind() == Kind::Map {
                from.entries().find(holds)
            } else {
                from.items().map(|it| (it, it)).find(holds)
            }
        }
        std::iter::successors(step(self.root(), id), |(_, value)| step(*value, id)).collect()
    }

    /// Takes out a `key` and its `value`, or an item, which is both.
    pub fn remove(&mut self, key: NodeId, value: NodeId) {
        let end = Place { document: self, index: value }.end();
        (self.nodes[key as usize].kind, self.nodes[key as usize].end) = (Kind::Removed, end);
    }

    pub fn replace(&mut self, id: NodeId, word: &str) {
        let node = &mut self.nodes[id as usize];
        (node.kind, node.start) = (Kind::Text, self.text.len() as u32);
        self.text.push_str(word);
        node.end = self.text.len() as u32;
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

/// A node of a document.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    document: &'a Document,
    index: NodeId,
}

impl<'a> Place<'a> {
    fn written(self) -> &'a Node {
        &self.document.nodes[self.index as usize]
    }

    fn node(self) -> &'a Node {
        let node = self.written();
        if node.kind == Kind::Alias { &self.document.nodes[node.start as usize] } else { node }
    }

    pub fn id(self) -> NodeId {
        self.index
    }

    /// The first node after it and its contents.
    fn end(self) -> NodeId {
        if matches!(self.written().kind, Kind::List | Kind::Map | Kind::Removed) {
            self.written().end
        } else {
            self.index + 1
        }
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
        let node = self.node();
        let (mut next, end) = if matches!(node.kind, Kind::List | Kind::Map) { (node.start, node.end) } else { (0, 0) };
        let all = std::iter::from_fn(move || {
            let item = (next < end).then_some(Self { index: next, ..self })?;
            next = item.end();
            Some(item)
        });
        all.filter(|item| item.written().kind != Kind::Removed)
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
        ConfigError { node: Some(self.index), ..self.error_on(self.line(), message) }
    }

    /// About another line of the same text.
    pub fn error_on(self, line: u32, message: impl fmt::Display) -> ConfigError {
        ConfigError { written: self.written().source, ..ConfigError::new(message).on_line(line) }
    }
}
