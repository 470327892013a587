//! Named things whose indices outlast a change, so that what refers to them need not be touched.

use std::{
    borrow::Borrow,
    hash::Hash,
    ops::{Index, IndexMut},
};

use indexmap::IndexMap;

/// What has become of one thing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verb {
    Added,
    Changed,
    Deleted,
}

/// What was deleted stays in its slot, since routes and waiting packets may still name it. A later
/// change may reuse the slot.
#[derive(Debug)]
pub struct Slots<K, T> {
    items: Vec<Option<T>>,
    /// In the order in which they were defined.
    ids: IndexMap<K, usize>,
    /// Until `finish`: the slots that the previous configuration had no use for.
    free: Vec<usize>,
}

impl<K, T> Default for Slots<K, T> {
    fn default() -> Self {
        Self { items: Vec::new(), ids: IndexMap::new(), free: Vec::new() }
    }
}

impl<K: Hash + Eq + Clone, T: Clone> Slots<K, T> {
    pub(super) fn after(previous: &Self) -> Self {
        let mut is_free = vec![true; previous.items.len()];
        previous.ids.values().for_each(|id| is_free[*id] = false);
        let free = (0..is_free.len()).rev().filter(|id| is_free[*id]).collect();
        Self { items: vec![None; is_free.len()], ids: IndexMap::new(), free }
    }

    /// Gives `key` the slot that it had, or another. It is to be filled with `put`.
    pub(super) fn define(&mut self, key: K, previous: &Self) -> usize {
        let id = previous.find(&key).or_else(|| self.free.pop()).unwrap_or_else(|| {
            self.items.push(None);
            self.items.len() - 1
        });
        self.ids.insert(key, id);
        id
    }

    pub(super) fn put(&mut self, id: usize, item: T) {
        self.items[id] = Some(item);
    }

    pub(super) fn finish(&mut self, previous: &Self) {
        let vacant = self.items.iter_mut().zip(&previous.items).filter(|(item, _)| item.is_none());
        vacant.for_each(|(item, old)| item.clone_from(old));
        self.free = Vec::new();
    }

    pub fn find<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<usize>
    where
        K: Borrow<Q>,
    {
        self.ids.get(key).copied()
    }

    pub fn named<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<&T>
    where
        K: Borrow<Q>,
    {
        self.find(key).map(|id| &self[id])
    }

    /// The slots that differ from those of `old`, which this was made after.
    pub fn changes(&self, old: &Self) -> Vec<(usize, Verb)>
    where
        T: PartialEq,
    {
        let deleted =
            old.ids.iter().filter(|(key, _)| !self.ids.contains_key(*key)).map(|(_, id)| (*id, Verb::Deleted));
        let others = self.ids.iter().filter_map(|(key, &id)| match old.named(key) {
            None => Some((id, Verb::Added)),
            Some(old) => (*old != self[id]).then_some((id, Verb::Changed)),
        });
        deleted.chain(others).collect()
    }

    /// Something for every slot. `make` is also given what `old` had under that key.
    pub fn carry_over<S: Clone, E>(
        &self,
        (old, kept): (&Self, &[S]),
        mut make: impl FnMut(usize, &T, Option<(&T, &S)>) -> Result<S, E>,
    ) -> Result<Vec<S>, E> {
        let mut all: Vec<_> = (0..self.items.len()).map(|id| kept.get(id).cloned()).collect();
        for (key, &id) in &self.ids {
            all[id] = Some(make(id, &self[id], old.named(key).zip(kept.get(id)))?);
        }
        Ok(all.into_iter().flatten().collect())
    }
}

impl<K, T> Slots<K, T> {
    pub fn len(&self) -> usize {
        self.ids.len()
    }

    pub fn keys(&self) -> impl Iterator<Item = &K> {
        self.ids.keys()
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.with_ids().map(|(_, item)| item)
    }

    pub fn with_ids(&self) -> impl Iterator<Item = (usize, &T)> {
        self.ids.values().map(|id| (*id, &self[*id]))
    }

    /// Before `finish`.
    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.items.iter_mut().flatten()
    }

    #[inline(always)]
    pub fn get(&self, id: usize) -> Option<&T> {
        self.items.get(id)?.as_ref()
    }
}

impl<K, T> Index<usize> for Slots<K, T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, id: usize) -> &T {
        self.get(id).expect("a slot that was given out is filled")
    }
}

impl<K, T> IndexMut<usize> for Slots<K, T> {
    fn index_mut(&mut self, id: usize) -> &mut T {
        self.items[id].as_mut().expect("a slot that was given out is filled")
    }
}
