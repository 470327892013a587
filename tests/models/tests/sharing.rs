use std::{net::Ipv6Addr, sync::Arc};

use loom::{cell::UnsafeCell, thread};
use models::{
    relay::{Lifetime, Pressure, RelayTable, Shard, Store},
    support::{
        keys::Secret,
        publish::{Published, Twin},
        time::SECOND,
    },
};

/// Both halves of each address differ, so that a mix of two is neither.
const SOURCES: [Ipv6Addr; 2] = [Ipv6Addr::new(1, 0, 0, 0, 0, 0, 0, 1), Ipv6Addr::new(2, 0, 0, 0, 0, 0, 0, 2)];

fn life() -> Lifetime {
    Lifetime::new(SECOND)
}

/// With one slot, so that every new source recycles it.
fn table() -> Arc<RelayTable> {
    let store = Arc::new(Store::new(16, Secret::from_seed(1)).unwrap());
    Arc::new(RelayTable::new(&store, 64, 1, Secret::from_seed(1)))
}

fn data(table: &RelayTable, shard: &mut Shard, source: usize, now: u64) -> Option<u64> {
    table.arg_for(shard, &SOURCES[source].octets(), now, life(), Pressure::Evict)
}

#[test]
fn a_reader_never_goes_back_and_never_frees_a_snapshot() {
    struct Snapshot(u32, thread::ThreadId);

    impl Twin for Snapshot {
        fn blank(&self) -> Self {
            Self(0, self.1)
        }

        fn catch_up(&mut self, newer: &Self) {
            self.0 = newer.0;
        }
    }

    impl Drop for Snapshot {
        fn drop(&mut self) {
            assert!(thread::current().id() == self.1, "a reader freed snapshot {}", self.0);
        }
    }

    loom::model(|| {
        let published = Arc::new(Published::new(Snapshot(0, thread::current().id())));
        let shared = published.clone();
        let worker = thread::spawn(move || {
            let mut reader = shared.reader();
            assert!([(); 2].map(|()| reader.get().0).is_sorted());
        });
        for version in 1..=2 {
            published.change(|snapshot| snapshot.0 = version);
            published.reclaim();
        }
        worker.join().unwrap();
        assert!(published.reclaim());
    });
}

#[test]
fn no_reader_is_at_a_twin_while_it_is_changed() {
    /// Loom fails if a read and a write of the cell can overlap, or are not ordered.
    struct Record(UnsafeCell<u32>);

    // SAFETY: it is written only through `&mut`, which is what the test checks.
    unsafe impl Sync for Record {}

    impl Record {
        fn get(&self) -> u32 {
            // SAFETY: as above.
            self.0.with(|value| unsafe { *value })
        }

        fn set(&mut self, new: u32) {
            // SAFETY: as above.
            self.0.with_mut(|value| unsafe { *value = new });
        }
    }

    impl Twin for Record {
        fn blank(&self) -> Self {
            Self(UnsafeCell::new(0))
        }

        fn catch_up(&mut self, newer: &Self) {
            self.set(newer.get());
        }
    }

    loom::model(|| {
        let published = Arc::new(Published::new(Record(UnsafeCell::new(0))));
        let shared = published.clone();
        let worker = thread::spawn(move || {
            let mut reader = shared.reader();
            assert!([(); 2].map(|()| reader.get().get()).is_sorted());
        });
        (0..2).for_each(|_| published.change(|record| record.set(record.get() + 1)));
        worker.join().unwrap();
        assert_eq!(published.current().get(), 2);
    });
}

#[test]
fn two_workers_give_a_new_source_one_arg() {
    loom::model(|| {
        let (table, shard) = (table(), &mut Shard::default());
        let shared = table.clone();
        let other = thread::spawn(move || data(&shared, &mut Shard::default(), 0, 0));
        assert_eq!(data(&table, shard, 0, 0).unwrap(), other.join().unwrap().unwrap());
    });
}

#[test]
fn an_error_finds_its_own_source_or_none_while_the_slot_changes_hands() {
    loom::model(|| {
        let (table, shard) = (table(), &mut Shard::default());
        let (old, shared) = (data(&table, shard, 0, 0).unwrap(), table.clone());
        let evicting = thread::spawn(move || data(&shared, &mut Shard::default(), 1, 0));
        assert!(table.find(old, 0, life()).is_none_or(|mapping| mapping.source == SOURCES[0]));
        assert_ne!(evicting.join().unwrap(), Some(old));
    });
}

#[test]
fn data_never_gets_the_arg_of_the_source_that_replaces_it() {
    loom::model(|| {
        let (table, shard) = (table(), &mut Shard::default());
        let (_, shared) = (data(&table, shard, 0, 0), table.clone());
        let replacing = thread::spawn(move || {
            shared.expire(9 * SECOND, life(), 4);
            data(&shared, &mut Shard::default(), 1, 9 * SECOND)
        });
        assert_ne!(data(&table, shard, 0, 0), replacing.join().unwrap());
    });
}
