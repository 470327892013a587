use std::collections::{HashMap, HashSet};

use proptest::prelude::*;

use super::{Pressure::*, *};

fn table(arg_bits: u8, max_entries: u32) -> RelayTable {
    RelayTable::new(arg_bits, max_entries, 2, Secret::from_seed(1)).unwrap()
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
        let (table, count) = (table(bits, 1 << 20), (1 << bits) - 1);
        let args: HashSet<_> = (0..=count).filter_map(|n| table.arg_for(0, source(n), 0, life(), Refuse)).collect();
        assert_eq!(args, (1..=u64::from(count)).collect(), "{bits} bits");
    }
}

#[test]
fn a_freed_arg_comes_back_last() {
    let table = table(4, 2);
    let kept = table.arg_for(0, source(0), 0, life(), Evict);
    let args: Vec<_> = (1..=28)
        .map(|n| {
            let now = u64::from(n) * SECOND;
            assert_eq!(table.arg_for(0, source(0), now, life(), Evict), kept);
            table.arg_for(0, source(n), now + SECOND / 2, life(), Evict).unwrap()
        })
        .collect();
    assert_eq!(args[..14].iter().collect::<HashSet<_>>().len(), 14);
    assert_eq!(args[..14], args[14..]);
}

#[test]
fn a_recycled_slot_does_not_answer_to_its_old_arg() {
    let table = table(64, 1);
    let [old, new] = [1, 2].map(|n| table.arg_for(0, source(n), 0, life(), Evict).unwrap());
    assert!(table.find(old, 0, life()).is_none());
    assert_eq!(table.find(new, 0, life()).unwrap().source, source(2));
}

#[test]
fn two_workers_at_once_agree_on_every_arg() {
    let table = table(64, 20_000);
    let args = |worker| (0..20_000).map(|n| table.arg_for(worker, source(n), 0, life(), Refuse)).collect::<Vec<_>>();
    let (first, second) = std::thread::scope(|scope| {
        let other = scope.spawn(|| args(1));
        (args(0), other.join().unwrap())
    });
    assert!(first == second && !first.contains(&None));
    assert_eq!(table.len(), 20_000);
}

#[test]
fn expiry_keeps_to_its_budget() {
    let table = table(64, 100);
    (0..100).for_each(|n| assert!(table.arg_for(0, source(n), 0, life(), Refuse).is_some()));
    table.expire(60 * SECOND, life(), 30);
    assert_eq!(table.len(), 70);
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
        let live = |source: &Ipv6Addr| table.slots.iter().take(16).any(|slot| slot.arg_of(*source).is_some());
        for (worker, n, gap) in steps {
            now += gap;
            table.expire(now, life(), usize::MAX);
            for (source, (_, used)) in &model {
                let allowed = if live(source) { 0..=11 * SECOND } else { 10 * SECOND..=Nanos::MAX };
prop_assert!(allowed.contains(&(now - used)));
            }
            model.retain(|source, _| live(source));

            let (known, full) = (model.get(&source(n)).map(|(arg, _)| *arg), model.len() == 8);
            let arg = table.arg_for(worker, source(n), now, life(), if evict { Evict } else { Refuse });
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
