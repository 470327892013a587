//! A flat array that remembers what was written, so that its twin can catch up by copying only that.

use std::{
    collections::HashMap,
    ops::{Deref, Range},
};

use super::memory;

pub struct Records<T> {
    items: Vec<T>,
    /// The items from here on are new since it last caught up.
    fresh: usize,
    /// The older ones that were written since.
    written: Vec<Range<usize>>,
}

impl<T> Default for Records<T> {
    fn default() -> Self {
        Self { items: Vec::new(), fresh: 0, written: Vec::new() }
    }
}

impl<T> Deref for Records<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.items
    }
}

impl<T: Clone> Records<T> {
    /// Gives the index of the first of `items`.
    pub fn append(&mut self, items: impl IntoIterator<Item = T, IntoIter: ExactSizeIterator>) -> usize {
        let (first, items) = (self.items.len(), items.into_iter());
        self.make_room(first + items.len());
        self.items.extend(items);
        first
    }

    fn make_room(&mut self, len: usize) {
        if len > self.items.capacity() {
            let mut larger = memory::in_huge_pages(2 * len);
            larger.append(&mut self.items);
            self.items = larger;
        }
    }

    pub fn write(&mut self, range: Range<usize>) -> &mut [T] {
        let old = range.start..range.end.min(self.fresh);
        let is_known = |last: &Range<usize>| last.start <= old.start && old.end <= last.end;
        if !old.is_empty() && !self.written.last().is_some_and(is_known) {
            self.written.push(old);
        }
        &mut self.items[range]
    }

    /// Replaces an item, or adds the next one.
    pub fn put(&mut self, index: usize, item: T) {
        if index == self.items.len() { _ = self.append([item]) } else { *self.write_one(index) = item }
    }

    pub fn write_one(&mut self, index: usize) -> &mut T {
        &mut self.write(index..index + 1)[0]
    }

    /// Becomes equal to `newer`. It is either empty, or what `newer` was when that last caught up.
    pub fn catch_up(&mut self, newer: &Self) {
        let known = self.items.len();
        for range in newer.written.iter().filter(|range| range.end <= known) {
            self.items[range.clone()].clone_from_slice(&newer.items[range.clone()]);
        }
        self.make_room(newer.len());
        self.items.extend_from_slice(&newer.items[known..]);
        (self.fresh, self.written) = (self.items.len(), Vec::new());
    }
}

/// The parts of some `Records` that are no longer used, by their length.
#[derive(Default)]
pub struct Vacancies(HashMap<usize, Vec<usize>>);

impl Vacancies {
    /// Finds room for `len` items in a row, and fills it with `filler`. Gives the index of the first.
    pub fn take<T: Clone>(&mut self, records: &mut Records<T>, len: usize, filler: T) -> usize {
        match self.0.get_mut(&len).and_then(Vec::pop) {
            Some(first) => {
                records.write(first..first + len).fill(filler);
                first
            }
            None => records.append(std::iter::repeat_n(filler, len)),
        }
    }

    pub fn release(&mut self, first: usize, len: usize) {
        self.0.entry(len).or_default().push(first);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(128))]

        #[test]
        fn twins_that_take_turns_stay_equal(
            turns in prop::collection::vec(prop::collection::vec((0..60usize, 0..5usize, any::<u8>()), 0..6), 1..20),
        ) {
            let (mut current, mut spare, mut model) = (Records::default(), Records::default(), Vec::new());
            for edits in turns {
                spare.catch_up(&current);
                for (at, len, value) in edits {
                    if at + len <= model.len() {
                        spare.write(at..at + len).fill(value);
                        model[at..at + len].fill(value);
                    } else {
                        spare.append(vec![value; len]);
                        model.extend(vec![value; len]);
                    }
                }
                prop_assert_eq!(&spare[..], &model);
                std::mem::swap(&mut current, &mut spare);
            }
        }
    }
}
