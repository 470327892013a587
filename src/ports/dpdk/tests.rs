//! Buffers and queues at their limits.

use std::sync::LazyLock;

use super::*;
use crate::ports::{
    Handover, Order, devices,
    ethdev::{PortSettings, Rings},
};

const MBUFS: u32 = 127;

/// It starts once in a process.
pub static EAL: LazyLock<Eal> =
    LazyLock::new(|| Eal::start(&devices::arguments_without_devices(200 << 20).unwrap()).unwrap());

#[test]
fn buffers_and_queues_at_their_limits() {
    let eal = &*EAL;
    let pool = Pool::new(eal, MBUFS, 2048, None).unwrap();

    // An empty pool says so, and recovers.
    let all: Vec<_> = std::iter::from_fn(|| pool.alloc(b"x")).collect();
    assert_eq!(all.len(), MBUFS as usize);
    drop(all);
    assert!(pool.alloc(&[0; 2049]).is_none());

    // A packet moves back for headers that its headroom cannot hold, as far as the buffer goes.
    let mut buffer = pool.alloc(&testkit::filler(1000)).unwrap().lend();
    assert!(buffer.prepend(1000).is_some() && buffer.prepend(177).is_none() && buffer.prepend(176).is_some());
    assert_eq!(Mbuf::take_back(&mut buffer).unwrap().bytes()[1176..], testkit::filler(1000));

    // A full transmit ring takes the first frames. The others are counted and freed, and it recovers.
    let (mut rings, device) = Rings::new(eal, &pool, 0, 15).unwrap();
    let (port, handover) = (device.start(pool, &PortSettings::new(1, 1)).unwrap(), Handover::new(1));
    handover.attach(0, 0, port.receivers, port.senders);
    let Some(Order::Attach { tx: mut queue, .. }) = handover.inboxes[0].pop() else { panic!("no queue") };
    for _ in 0..2 {
        (0..100).for_each(|n| queue.push(&mut pool.alloc(&[n, 0]).unwrap().lend()));
        let sent = queue.flush().unwrap();
        assert_eq!((sent.frames, sent.bytes, queue.refused.drain(..).count()), (15, 30, 85));
        assert!(std::iter::from_fn(|| rings.take()).map(|frame| frame.bytes()[0]).eq(0..15));
    }
    assert_eq!(pool.in_use(), 0);
}
