use std::{net::Ipv6Addr, sync::Arc};

use loom::thread;
use models::{
    relay::{Lifetime, Pressure, RelayTable},
    support::{keys::Secret, publish::Published, time::SECOND},
};

/// Both halves of each address differ, so that a mix of two is neither.
const SOURCES: [Ipv6Addr; 2] = [Ipv6Addr::new(1, 0, 0, 0, 0, 0, 0, 1), Ipv6Addr::new(2, 0, 0, 0, 0, 0, 0, 2)];

fn life() -> Lifetime {
    Lifetime::new(SECOND)
}

/// With one slot, so that every new source recycles it.
fn table() -> Arc<RelayTable> {
    Arc::new(RelayTable::new(64, 1, 2, Secret::from_seed(1)).unwrap())
}

fn data(table: &RelayTable, worker: usize, source: usize, now: u64) -> Option<u64> {
    table.arg_for(worker, SOURCES[source], now, life(), Pressure::Evict)
}

#[test]
fn a_reader_never_goes_back_and_never_frees_a_snapshot() {
    struct Snapshot(u32, thread::ThreadId);

    impl Drop for Snapshot {
        fn drop(&mut self) {
            assert!(self.0 == 2 || thread::current().id() == self.1, "a reader freed snapshot {}", self.0);
        }
    }

    loom::model(|| {
        let snapshot = |version| Snapshot(version, thread::current().id());
        let published = Arc::new(Published::new(snapshot(0)));
        let shared = published.clone();
        let worker = thread::spawn(move || {
            let mut reader = shared.reader();
            assert!([(); 2].map(|()| reader.get().0).is_sorted());
        });
        for version in 1..=2 {
            published.publish(snapshot(version));
            published.reclaim();
        }
        worker.join().unwrap();
        assert!(published.reclaim());
    });
}

#[test]
fn two_workers_give_a_new_source_one_arg() {
    loom::model(|| {
        let table = table();
        let shared = table.clone();
        let other = thread::spawn(move || data(&shared, 1, 0, 0));
        assert_eq!(data(&table, 0, 0, 0).unwrap(), other.join().unwrap().unwrap());
    });
}

#[test]
fn an_error_finds_its_own_source_or_none_while_the_slot_changes_hands() {
    loom::model(|| {
        let table = table();
        let (old, shared) = (data(&table, 0, 0, 0).unwrap(), table.clone());
        let evicting = thread::spawn(move || data(&shared, 1, 1, 0));
        assert!(table.find(old, 0, life()).is_none_or(|mapping| mapping.source == SOURCES[0]));
        assert_ne!(evicting.join().unwrap(), Some(old));
    });
}

#[test]
fn data_never_gets_the_arg_of_the_source_that_replaces_it() {
    loom::model(|| {
        let table = table();
        let (_, shared) = (data(&table, 0, 0, 0), table.clone());
        let replacing = thread::spawn(move || {
            shared.expire(9 * SECOND, life(), 4);
            data(&shared, 1, 1, 9 * SECOND)
        });
        assert_ne!(data(&table, 0, 0, 0), replacing.join().unwrap());
    });
}
