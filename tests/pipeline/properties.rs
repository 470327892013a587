//! What holds for any packet.

use std::{cell::RefCell, collections::BTreeSet};

use proptest::{prelude::*, test_runner::TestRunner};
use serde_json::json;

use crate::{relay::*, *};

fn total(counts: &Value) -> u64 {
    counts.as_object().unwrap().values().filter_map(Value::as_u64).sum()
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn a_damaged_packet_is_sent_whole_or_counted_once(
        damage in prop::collection::vec((0..4usize, prop::collection::vec((1..200usize, any::<u8>()), 0..4), 30..400usize), 50),
    ) {
        let mut node = relay(json!({"node_id": true}));
        let sent = node.pass("west", &data(HEADEND, 64));
        for (kind, edits, len) in damage {
            let spoil = |packet: &[u8]| {
                let mut packet = packet[..packet.len().min(len)].to_vec();
                edits.iter().for_each(|(at, byte)| packet.get_mut(*at).into_iter().for_each(|old| *old = *byte));
                packet
            };
            let packet = match kind {
                0 => spoil(&data(HEADEND, 64)),
                1 => spoil(&cnp(REPORTER, &source(&sent))),
                2 => spoil(&icmp6(HEADEND, RELAY, 128, 0, 0, &filler(40))),
                _ => icmp6(REPORTER, &source(&sent), 1 + len as u8 % 4, 0, (len as u32 % 32) << 24, &spoil(&sent)),
            };
            let before = node.counters();
            let out = node.send("west", &packet);
            let after = node.counters();
            let errors = node.counter("events", "error-sent") - before["events"]["error-sent"].as_u64().unwrap_or(0);
            prop_assert_eq!(out.len() as u64 - errors + total(&after["drops"]) - total(&before["drops"]), 1);
            prop_assert!(out.iter().all(|(_, packet)| packet.len() <= 1500));
        }
    }

    #[test]
    fn an_error_reaches_the_source_of_its_packet_or_nobody(
        steps in prop::collection::vec((0..2usize, 1..12u8, 0..4u64, any::<prop::sample::Index>()), 1..60),
    ) {
        let (mut node, mut history) = (relay(json!({"max_entries": 4, "when_full": "evict", "idle_timeout": 10})), Vec::new());
        for (worker, n, pause, earlier) in steps {
            node.wait(pause);
            let sender = format!("2001:db8:1::{n}");
            history.push((source(&node.send_on(worker, "west", &data(&sender, 64))[0].1), sender));
            // Without a quote, only the table can tell whose it is.
            for ((back, sender), fresh) in [(earlier.get(&history), false), (&history[history.len() - 1], true)] {
                let out = node.send_on(1 - worker, "east", &icmp6(REPORTER, back, 3, 0, 0, &[]));
                prop_assert!(out.iter().all(|(_, error)| destination(error) == *sender) && (out.len() == 1 || !fresh));
            }
        }
    }
}

#[test]
fn any_traffic_keeps_the_invariants() {
    let (nodes, met) = (RefCell::new(None), RefCell::new(BTreeSet::new()));
    let outcome = TestRunner::new(seeded(128)).run(&prop::collection::vec(any::<u8>(), 0..3000), |script| {
        // Those that a script has failed on are not used again.
        let mut used = nodes.take().unwrap_or_else(invariants::Nodes::new);
        met.borrow_mut().extend(used.check(&script));
        nodes.replace(Some(used));
        Ok(())
    });
    outcome.unwrap();
    // Traffic that died at the door would keep them too.
    let deep = ["relayed", "error-passed-on", "error-tunnelled", "error-ambiguous", "reassembled", "flooded"];
    for name in deep.into_iter().chain(["link-down", "no-neighbor", "blackhole", "port-shut"]) {
        assert!(met.borrow().contains(name), "no script led to `{name}`");
    }
}
