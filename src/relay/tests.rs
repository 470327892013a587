use std::collections::{HashMap, HashSet};

use proptest::prelude::*;

use super::{Pressure::*, *};

fn store() -> Arc<Store> {
    Arc::new(Store::new(1 << 18, Secret::from_seed(1)).unwrap())
}

fn table(arg_bits: u8, max_entries: u32) -> RelayTable {
    RelayTable::new(&store(), arg_bits, max_entries, Secret::from_seed(1))
}

/// The ARG that a worker finds for source `n`.
fn data(table: &RelayTable, shard: &mut Shard, n: u32, now: Nanos, pressure: Pressure) -> Option<u64> {
    table.arg_for(shard, &source(n).octets(), now, life(), pressure)
}

fn source(n: u32) -> Ipv6Addr {
    (0x2001_0db8 << 96 | u128::from(n)).into()
}

fn life() -> Lifetime {
    Lifetime::new(10 * SECOND)
}

#[test]
fn a_slot_is_one_cache_line() {
    assert_eq!(size_of::<Slot>(), 64);
}

#[test]
fn every_width_uses_every_arg_once() {
    for bits in 1..=17 {
        let (table, shard, count) = (table(bits, 1 << 20), &mut Shard::default(), (1 << bits) - 1);
        let args: HashSet<_> = (0..=count).filter_map(|n| data(&table, shard, n, 0, Refuse)).collect();
        assert_eq!(args, (1..=u64::from(count)).collect(), "{bits} bits");
    }
}

#[test]
fn a_freed_arg_comes_back_last() {
    let (table, shard) = (table(4, 2), &mut Shard::default());
    let kept = data(&table, shard, 0, 0, Evict);
    let args: Vec<_> = (1..=28)
        .map(|n| {
            let now = u64::from(n) * SECOND;
            assert_eq!(data(&table, shard, 0, now, Evict), kept);
            data(&table, shard, n, now + SECOND / 2, Evict).unwrap()
        })
        .collect();
    assert_eq!(args[..14].iter().collect::<HashSet<_>>().len(), 14);
    assert_eq!(args[..14], args[14..]);
}

#[test]
fn a_recycled_slot_does_not_answer_to_its_old_arg() {
    let (table, shard) = (table(64, 1), &mut Shard::default());
    let [old, new] = [1, 2].map(|n| data(&table, shard, n, 0, Evict).unwrap());
    assert!(table.find(old, 0, life()).is_none());
    assert_eq!(table.find(new, 0, life()).unwrap().source, source(2));
}

#[test]
fn two_workers_at_once_agree_on_every_arg() {
    let table = table(64, 20_000);
    let args = |mut shard| (0..20_000).map(|n| data(&table, &mut shard, n, 0, Refuse)).collect::<Vec<_>>();
    let (first, second) = std::thread::scope(|scope| {
        let other = scope.spawn(|| args(Shard::default()));
        (args(Shard::default()), other.join().unwrap())
    });
    assert!(first == second && !first.contains(&None));
    assert_eq!(table.len(), 20_000);
}

#[test]
fn expiry_keeps_to_its_budget() {
    let (table, shard) = (table(64, 100), &mut Shard::default());
    (0..100).for_each(|n| assert!(data(&table, shard, n, 0, Refuse).is_some()));
    table.expire(60 * SECOND, life(), 30);
    assert_eq!(table.len(), 70);
}

#[test]
fn tables_of_one_store_and_one_shard_keep_their_sources_apart() {
    let (store, shard) = (store(), &mut Shard::default());
    let new = |seed| RelayTable::new(&store, 64, 1000, Secret::from_seed(seed));
    let mut args =
        |table: &RelayTable| (0..100).map(|n| data(table, shard, n, 0, Refuse).unwrap()).collect::<HashSet<_>>();
    let (first, second) = (new(1), new(2));
    assert_eq!(store.taken(), 0, "an idle table has no slots");
    let (of_first, of_second) = (args(&first), args(&second));
    assert!(of_first.is_disjoint(&of_second) && of_first == args(&first));
    assert!(of_first.iter().all(|arg| second.find(*arg, 0, life()).is_none()));

    // The slots of a table that is gone serve the next, and nothing of it is left in them.
    let taken = store.taken();
    drop(first);
    let third = new(3);
    assert!(args(&third).is_disjoint(&of_first) && third.mappings().count() == 100);
    assert_eq!(store.taken(), taken);
}

#[test]
fn a_store_that_has_run_out_is_a_full_table() {
    let (store, shard) = (Arc::new(Store::new(32, Secret::from_seed(1)).unwrap()), &mut Shard::default());
    let table = RelayTable::new(&store, 64, 100, Secret::from_seed(1));
    assert_eq!((0..100).filter_map(|n| data(&table, shard, n, 0, Refuse)).count(), 32);
    assert!(table.take_all_memory().is_err());
    table.expire(60 * SECOND, life(), usize::MAX);
    assert!(data(&table, shard, 99, 60 * SECOND, Refuse).is_some());
}

proptest! {
    #![proptest_config(crate::seeded(128))]

    /// Against a plain map of each source's ARG and last use.
    #[test]
    fn behaves_like_a_map_with_a_timer(
        bits in prop::sample::select(vec![4u8, 20, 64]),
        evict: bool,
        steps in prop::collection::vec((0..2usize, 0..24u32, 0..3 * SECOND / 2), 1..300),
    ) {
        let (table, mut model, mut now) = (table(bits, 8), HashMap::<Ipv6Addr, (u64, Nanos)>::new(), 0);
        let live = |source: &Ipv6Addr| table.mappings().any(|mapping| mapping.source == *source);
        let mut shards = [Shard::default(), Shard::default()];
        for (worker, n, gap) in steps {
            now += gap;
            table.expire(now, life(), usize::MAX);
            for (source, (_, used)) in &model {
                let allowed = if live(source) { 0..=11 * SECOND } else { 10 * SECOND..=Nanos::MAX };
                prop_assert!(allowed.contains(&(now - used)));
            }
            model.retain(|source, _| live(source));

            let (known, full) = (model.get(&source(n)).map(|(arg, _)| *arg), model.len() == 8);
            let arg = data(&table, &mut shards[worker], n, now, if evict { Evict } else { Refuse });
            prop_assert_eq!(arg.is_none(), known.is_none() && full && !evict);
            prop_assert!(known.is_none() || known == arg);
            let oldest = model.values().map(|(_, used)| *used).min();
            for (_, (_, used)) in model.extract_if(|source, _| !live(source)) {
                prop_assert!(evict && full && used - oldest.unwrap() <= SECOND);
            }
            if let Some(arg) = arg {
                model.insert(source(n), (arg, now));
                prop_assert_eq!(table.find(arg, now, life()).unwrap().source, source(n));
            }
            prop_assert_eq!(table.len(), model.len());
        }
    }
}
