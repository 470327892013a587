//! Hands snapshots from the control thread to the workers, as RCU does.
//!
//! A worker reads one shared counter a burst, never waits, and never frees a snapshot.
//!
//! A snapshot has a twin. A change is made in place in the one that no worker reads, and then the
//! two change roles. So workers read plain memory, and see all of a change or none of it.

use std::sync::{PoisonError, atomic::Ordering::Relaxed};

use crate::support::sync::{Arc, AtomicU64, Mutex, MutexGuard};

/// What can be brought up to date at the cost of what has changed.
pub trait Twin {
    fn blank(&self) -> Self;
    /// Becomes equal to `newer`. It is either blank, or what `newer` was before its last change.
    fn catch_up(&mut self, newer: &Self);
}

pub struct Published<T> {
    /// Only a hint that `state` is worth a look; the lock orders the rest.
    version: AtomicU64,
    state: Mutex<State<T>>,
}

struct State<T> {
    current: Arc<T>,
    /// The one that `current` was made from by a change.
    twin: Option<Arc<T>>,
    /// Kept until no reader has them, so that the last reference is never a reader's.
    retired: Vec<Arc<T>>,
}

impl<T> Published<T> {
    pub fn new(first: T) -> Self {
        Self {
            version: AtomicU64::new(0),
            state: Mutex::new(State { current: Arc::new(first), twin: None, retired: Vec::new() }),
        }
    }

    fn state(&self) -> MutexGuard<'_, State<T>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn current(&self) -> Arc<T> {
        self.state().current.clone()
    }

    /// Whether every reader has left the twin.
    pub fn is_settled(&self) -> bool {
        self.state().twin.as_ref().is_none_or(|twin| Arc::strong_count(twin) == 1)
    }

    /// Publishes the snapshot as `edit` leaves it. Only one thread at a time may do so.
    pub fn change<R>(&self, edit: impl FnOnce(&mut T) -> R) -> R
    where
        T: Twin,
    {
        let twin = self.state().twin.take();
        // A reader that is still at the twin keeps it, and costs a whole copy.
        let free = twin.and_then(|twin| Arc::try_unwrap(twin).map_err(|busy| self.state().retired.push(busy)).ok());
        let current = self.current();
        let mut next = free.unwrap_or_else(|| current.blank());
        next.catch_up(&current);
        drop(current);
        let outcome = edit(&mut next);
        let mut state = self.state();
        self.version.fetch_add(1, Relaxed);
        state.twin = Some(std::mem::replace(&mut state.current, Arc::new(next)));
        outcome
    }

    /// Frees the snapshots that every reader has left. Says whether that was all of them.
    pub fn reclaim(&self) -> bool {
        let mut state = self.state();
        let unused: Vec<_> = state.retired.extract_if(.., |old| Arc::strong_count(old) == 1).collect();
        let all = state.retired.is_empty();
        // Large tables take a while to free: not under the lock.
        drop(state);
        drop(unused);
        all
    }

    pub fn reader(&self) -> Reader<'_, T> {
        let state = self.state();
        Reader { source: self, version: self.version.load(Relaxed), snapshot: state.current.clone() }
    }
}

pub struct Reader<'a, T> {
    source: &'a Published<T>,
    version: u64,
    snapshot: Arc<T>,
}

impl<T> Reader<'_, T> {
    /// The newest snapshot, or the one before if the lock is taken just now.
    #[inline]
    pub fn get(&mut self) -> &T {
        if self.source.version.load(Relaxed) != self.version
            && let Ok(state) = self.source.state.try_lock()
        {
            self.version = self.source.version.load(Relaxed);
            self.snapshot = state.current.clone();
        }
        &self.snapshot
    }

    /// The newest, even if that means waiting a moment.
    pub fn newest(&mut self) -> &T {
        let state = self.source.state();
        (self.version, self.snapshot) = (self.source.version.load(Relaxed), state.current.clone());
        &self.snapshot
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Twin for Arc<u32> {
        fn blank(&self) -> Self {
            Self::default()
        }

        fn catch_up(&mut self, newer: &Self) {
            self.clone_from(newer);
        }
    }

    #[test]
    fn a_snapshot_that_a_reader_stays_at_is_kept_and_then_freed_by_the_publisher() {
        let first = Arc::new(1);
        let published = Published::new(first.clone());
        let mut reader = published.reader();
        (2..=3).for_each(|next| published.change(|snapshot| *snapshot = Arc::new(next)));
        assert!(!published.reclaim());
        assert_eq!(**reader.get(), 3);
        assert_eq!(Arc::strong_count(&first), 2, "the reader must not free it");
        assert!(published.reclaim());
        assert_eq!(Arc::strong_count(&first), 1);
    }
}
