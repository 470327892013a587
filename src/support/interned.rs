//! Values that many share: each is kept once, has a small number, and goes with its last user.

use std::hash::Hash;

use hashbrown::HashMap;

pub struct Interned<K, V> {
    entries: Vec<Option<(K, V, usize)>>,
    ids: HashMap<K, u32>,
    free: Vec<u32>,
}

impl<K, V> Default for Interned<K, V> {
    fn default() -> Self {
        Self { entries: Vec::new(), ids: HashMap::new(), free: Vec::new() }
    }
}

impl<K: Hash + Eq + Clone, V> Interned<K, V> {
    pub fn find(&self, key: &K) -> Option<u32> {
        self.ids.get(key).copied()
    }

    /// Adds a user to `key`, if it is there.
    pub fn share(&mut self, key: &K) -> Option<u32> {
        self.find(key).inspect(|id| self.retain(*id))
    }

    /// With one user.
    pub fn insert(&mut self, key: K, value: V) -> u32 {
        let id = self.free.pop().unwrap_or_else(|| {
            self.entries.push(None);
            self.entries.len() as u32 - 1
        });
        self.ids.insert(key.clone(), id);
        self.entries[id as usize] = Some((key, value, 1));
        id
    }

    pub fn retain(&mut self, id: u32) {
        self.entries[id as usize].iter_mut().for_each(|(_, _, users)| *users += 1);
    }

    /// Gives the entry if that was its last user.
    pub fn release(&mut self, id: u32) -> Option<(K, V)> {
        let (key, value, _) = self.entries[id as usize].take_if(|(_, _, users)| {
            *users -= 1;
            *users == 0
        })?;
        self.ids.remove(&key);
        self.free.push(id);
        Some((key, value))
    }

    pub fn get(&self, id: u32) -> (&K, &V) {
        let (key, value, _) = self.entries[id as usize].as_ref().expect("it has a user");
        (key, value)
    }

    pub fn value_mut(&mut self, id: u32) -> &mut V {
        &mut self.entries[id as usize].as_mut().expect("it has a user").1
    }

    pub fn ids(&self) -> impl Iterator<Item = u32> {
        self.entries.iter().zip(0..).filter(|(entry, _)| entry.is_some()).map(|(_, id)| id)
    }
}
