//! Changes a trie in place.
//!
//! A change repaints the slots of its prefix. A small node that it does not fit, or whose prefixes
//! have doubled or dwindled, is built anew, which keeps the trie shallow in whatever order they
//! come. A large node stays, so a change costs what lies under its prefix and not what the table holds.

use std::collections::BTreeMap;

use super::{ALIGNMENT, HEADER, Prefix, Shape};
use crate::{
    fib::{Action, Kind},
    support::records::{Records, Vacancies},
};

const MAX_STRIDE: u8 = 16;
/// A node above this many prefixes would take more than a millisecond or two to build anew.
const LARGE: u32 = if cfg!(test) { 64 } else { 16_384 };

pub type Entry = (Prefix, Action);

/// All that a trie is to hold, in order.
pub trait Entries {
    fn starting_at(&self, first: Prefix) -> impl Iterator<Item = Entry>;

    fn within(&self, prefix: Prefix) -> Vec<Entry> {
        self.starting_at(prefix).take_while(|(other, _)| prefix.covers(*other)).collect()
    }

    /// That of the longest one that covers `prefix` and is shorter, unless it has fewer than `shortest` bits.
    fn cover(&self, prefix: Prefix, shortest: u8) -> Option<Action> {
        let at = |cover: Prefix| self.starting_at(cover).next().filter(|(first, _)| *first == cover);
        (shortest..prefix.len).rev().find_map(|len| at(prefix.cut_to(len))).map(|(_, action)| action)
    }
}

impl Entries for BTreeMap<Prefix, Action> {
    fn starting_at(&self, first: Prefix) -> impl Iterator<Item = Entry> {
        self.range(first..).map(|(prefix, action)| (*prefix, *action))
    }
}

#[derive(Clone, Copy)]
struct Node {
    at: usize,
    shape: Shape,
    /// How many prefixes are in and below it, and how many were when it was built.
    population: u32,
    built_for: u32,
}

impl Node {
    fn read(words: &[u32], node: Action) -> Self {
        let at = node.index() * ALIGNMENT;
        let shape = Shape::read(&std::array::from_fn(|word| words[at + word]));
        Self { at, shape, population: words[at + 4], built_for: words[at + 5] }
    }

    fn write(self, words: &mut Records<u32>) {
        let header = words.write(self.at..self.at + HEADER);
        header[..4].copy_from_slice(&self.shape.words());
        header[4..].copy_from_slice(&[self.population, self.built_for]);
    }

    fn action(self) -> Action {
        Action::new(Kind::Node, (self.at / ALIGNMENT) as u32)
    }

    fn size(slots: u32) -> usize {
        (HEADER + slots as usize + 1).next_multiple_of(ALIGNMENT)
    }

    /// The length of the prefix that one slot stands for.
    fn end(self) -> u8 {
        64 * (self.shape.word + 1) - self.shape.shift
    }

    /// What all its slots stand for. Of the words before its own, `near` has the right ones.
    fn prefix(self, near: Prefix) -> Prefix {
        let mut key = near.key;
        key[usize::from(self.shape.word)] = self.shape.first << self.shape.shift;
        Prefix { key, len: 128 }.cut_to(self.end() - self.shape.slots.ilog2() as u8)
    }

    fn place_of(self, prefix: Prefix) -> usize {
        self.at + HEADER + self.shape.slot_of(&{ prefix.key })
    }

    /// The slots of a prefix that ends in this node.
    fn span_of(self, prefix: Prefix) -> std::ops::Range<usize> {
        self.place_of(prefix)..self.place_of(prefix) + (1 << (self.end() - prefix.len))
    }

    fn outside(self, words: &[u32]) -> Action {
        Action(words[self.at + HEADER + self.shape.slots as usize])
    }
}

#[derive(Default)]
pub struct TrieWriter {
    vacancies: Vacancies,
    /// Gives a root that is made from now on the widest stride, however few its prefixes are. That saves most
    /// lookups a level or two, for 256 KiB.
    pub wide_root: bool,
}

impl TrieWriter {
    /// Follows changes within `prefix` of `entries`, which have added `growth` to their number. Keys that
    /// match none of them get `otherwise`. Gives the new root.
    pub fn update(
        &mut self,
        words: &mut Records<u32>,
        root: Action,
        otherwise: Action,
        entries: &impl Entries,
        (prefix, growth): (Prefix, i32),
    ) -> Action {
        let (mut root, mut here, mut place, mut start) = (root, root, None, 0);
        let mut point = |words: &mut Records<u32>, place: Option<usize>, to: Action| match place {
            Some(place) => *words.write_one(place) = to.0,
            None => root = to,
        };
        loop {
            let kept = (here.kind() == Kind::Node && prefix.len > start)
                .then(|| self.admit(words, Node::read(words, here), prefix, growth))
                .flatten();
            let Some(node) = kept else {
                let cover = if start == 0 { otherwise } else { cover_of(words, here) };
                self.release(words, here);
                let rebuilt = self.subtree(words, &entries.within(prefix.cut_to(start)), start, cover);
                point(words, place, rebuilt);
                break;
            };
            if node.action() != here {
                point(words, place, node.action());
            }
            if prefix.len <= node.end() {
                self.repaint(words, node, prefix, start, entries);
                break;
            }
            (place, start, here) = (Some(node.place_of(prefix)), node.end(), Action(words[node.place_of(prefix)]));
        }
        root
    }

    /// Gives the nodes of a trie back.
    pub fn release(&mut self, words: &[u32], root: Action) {
        if root.kind() == Kind::Node {
            let node = Node::read(words, root);
            let slots = &words[node.at + HEADER..][..node.shape.slots as usize];
            slots.iter().for_each(|slot| self.release(words, Action(*slot)));
            self.vacancies.release(node.at, Node::size(node.shape.slots));
        }
    }

    /// Counts a change in `node`, or in a new node above it. `None` if it is better built anew.
    fn admit(&mut self, words: &mut Records<u32>, node: Node, prefix: Prefix, growth: i32) -> Option<Node> {
        let (population, own) = (node.population.saturating_add_signed(growth), node.prefix(prefix));
        let worn = population > 2 * node.built_for || 4 * population < node.built_for;
        if population.min(node.built_for) <= LARGE && (worn || !own.covers(prefix)) {
            return None;
        }
        let mut node = node;
        if !own.covers(prefix) {
            let shared = own.shared_len(prefix);
            let end = own.len.min(shared + MAX_STRIDE);
            let above = self.allocate(words, prefix.cut_to(shared), end, node.outside(words));
            *words.write_one(above.place_of(own)) = node.action().0;
            node = Node { built_for: population, ..above };
        }
        node.population = population;
        node.write(words);
        Some(node)
    }

    fn repaint(&mut self, words: &mut Records<u32>, node: Node, prefix: Prefix, start: u8, entries: &impl Entries) {
        words[node.span_of(prefix)].iter().for_each(|slot| self.release(words, Action(*slot)));
        let within = entries.within(prefix);
        if within.first().is_none_or(|(first, _)| *first != prefix) {
            let cover = entries.cover(prefix, start).unwrap_or(node.outside(words));
            words.write(node.span_of(prefix)).fill(cover.0);
        }
        self.paint(words, node, &within);
    }

    /// What goes in a slot that stands for a prefix of `start` bits, with these `entries` and this `cover`.
    fn subtree(&mut self, words: &mut Records<u32>, entries: &[Entry], start: u8, cover: Action) -> Action {
        let (cover, entries) = match entries {
            [(prefix, action), longer @ ..] if prefix.len == start => (*action, longer),
            _ => (cover, entries),
        };
        let (Some((first, _)), Some((last, _))) = (entries.first(), entries.last()) else { return cover };
        // A node looks at one word of the key.
        let word_end = start / 64 * 64 + 64;
        let shared = first.shared_len(*last).min(word_end);
        let stride = if start == 0 && self.wide_root { MAX_STRIDE } else { stride(entries, shared, word_end) };
        let end = (shared + stride).min(word_end);
        let population = entries.len() as u32;
        let node = Node { population, built_for: population, ..self.allocate(words, first.cut_to(shared), end, cover) };
        node.write(words);
        self.paint(words, node, entries);
        node.action()
    }

    /// A node for `prefix` whose slots stand for prefixes of `end` bits, and all hold `cover`.
    fn allocate(&mut self, words: &mut Records<u32>, prefix: Prefix, end: u8, cover: Action) -> Node {
        let (word, slots) = ((end - 1) / 64, 1 << (end - prefix.len));
        let shift = 64 * (word + 1) - end;
        let shape = Shape { first: prefix.key[usize::from(word)] >> shift, slots, shift, word };
        Node { at: self.vacancies.take(words, Node::size(slots), cover.0), shape, population: 0, built_for: 0 }
    }

    fn paint(&mut self, words: &mut Records<u32>, node: Node, mut entries: &[Entry]) {
        while let Some(&(prefix, action)) = entries.first() {
            let taken = if prefix.len <= node.end() {
                words.write(node.span_of(prefix)).fill(action.0);
                1
            } else {
                let place = node.place_of(prefix);
                let longer = entries.iter().take_while(|(other, _)| node.place_of(*other) == place).count();
                *words.write_one(place) = self.subtree(words, &entries[..longer], node.end(), Action(words[place])).0;
                longer
            };
            entries = &entries[taken..];
        }
    }
}

/// What a slot that holds `action` would hold without the prefixes that are longer than its own.
fn cover_of(words: &[u32], action: Action) -> Action {
    if action.kind() == Kind::Node { Node::read(words, action).outside(words) } else { action }
}

/// How many bits a node indexes after the `shared` ones: enough to end most of its prefixes if that
/// takes no more than 32 slots for each, else enough to tell most of them apart.
fn stride(entries: &[Entry], shared: u8, word_end: u8) -> u8 {
    let mut lengths: Vec<_> = entries.iter().map(|(prefix, _)| prefix.len.min(word_end) - shared).collect();
    let most = *lengths.select_nth_unstable(entries.len() * 7 / 8).1;
    let count_bits = entries.len().next_power_of_two().ilog2() as u8;
    if most <= count_bits + 5 { most } else { count_bits + 2 }.min(MAX_STRIDE)
}
