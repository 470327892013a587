//! The thread that carries frames between the workers' queues and the twins, so that no worker makes a system call.

use std::{
    collections::BTreeMap,
    io,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use parking_lot::FairMutex;

use crate::{
    config::DEFAULT_TABLE,
    fib::{Class, Reach},
    node::Node,
    pipeline::{Drop, Errand, Event},
    ports::linux::Tun,
    support::tally::Count,
    wire::{self, ip::Ip},
};

/// Of each class or twin, before the others get their turn.
const TURN: usize = 32;
const CARRIERS_EVERY: Duration = Duration::from_millis(10);
/// Workers cannot wake it, so it looks every millisecond while there is traffic, and less often after this.
const BUSY_FOR: Duration = Duration::from_millis(20);
const IDLE_MILLISECONDS: u8 = 4;
const LONGEST_FRAME: usize = 66_000;

pub struct Pump {
    epoll: Epoll,
    /// By their index in Linux.
    ends: FairMutex<BTreeMap<u32, End>>,
    delivered: [Count; Class::ALL.len()],
}

struct End {
    tun: Tun,
    /// It is no twin, and gives packets to be routed.
    is_routed: bool,
    has_carrier: Option<bool>,
}

impl Pump {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            epoll: Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?,
            ends: FairMutex::default(),
            delivered: Default::default(),
        })
    }

    pub(super) fn add(&self, index: u32, tun: Tun, is_routed: bool) -> io::Result<()> {
        self.epoll.add(&tun, EpollEvent::new(EpollFlags::EPOLLIN, index.into()))?;
        self.ends.lock().insert(index, End { tun, is_routed, has_carrier: None });
        Ok(())
    }

    pub(super) fn remove(&self, index: u32) {
        self.ends.lock().remove(&index).inspect(|end| _ = self.epoll.delete(&end.tun));
    }

    /// Packets of each class that Linux has got.
    pub fn delivered(&self) -> BTreeMap<String, u64> {
        Class::ALL.iter().zip(&self.delivered).map(|(class, count)| (class.name().into(), count.get())).collect()
    }

    pub fn run(&self, node: &Node, stop: &AtomicBool) {
        let (mut events, mut frame) = ([EpollEvent::empty(); 64], vec![0; LONGEST_FRAME]);
        let (mut busy_at, mut carriers_at) = (Instant::now(), Instant::now());
        while !stop.load(Relaxed) {
            let delivered = self.deliver(node);
            let wait = match delivered {
                TURN.. => 0,
                _ if busy_at.elapsed() < BUSY_FOR => 1,
                _ if self.ends.lock().is_empty() => 20,
                _ => IDLE_MILLISECONDS,
            };
            let ready = self.epoll.wait(&mut events, wait).unwrap_or(0);
            let collected: usize =
                events[..ready].iter().map(|event| self.collect(event.data() as u32, node, &mut frame)).sum();
            if delivered + collected > 0 {
                busy_at = Instant::now();
            } else if ready > 0 {
                // The workers have no room, or a twin has been deleted.
                thread::sleep(Duration::from_millis(1));
            }
            if carriers_at.elapsed() >= CARRIERS_EVERY {
                carriers_at = Instant::now();
                self.follow_carriers(node);
            }
        }
    }

    fn deliver(&self, node: &Node) -> usize {
        let (ends, counters, mut taken) = (self.ends.lock(), &node.twin_counters, 0);
        for (queue, delivered) in node.mailbox.for_linux.iter().zip(&self.delivered) {
            for item in std::iter::from_fn(|| queue.pop()).take(TURN) {
                let has_arrived = ends.get(&item.twin).is_some_and(|end| end.tun.write(&item.frame).is_ok());
                let count = if has_arrived { counters.event(Event::ToLinux) } else { counters.drop(Drop::TwinDown) };
                count.add((!item.is_copy).into());
                delivered.add(has_arrived.into());
                taken += 1;
            }
        }
        taken
    }

    fn collect(&self, index: u32, node: &Node, room: &mut [u8]) -> usize {
        let (ends, errands) = (self.ends.lock(), &node.mailbox.errands);
        // What a new twin sends waits until its port knows it.
        let Some(end) = ends.get(&index).filter(|end| end.is_routed || end.has_carrier.is_some()) else { return 0 };
        // The other half is for the control thread. What does not fit waits in Linux.
        let mut next = || end.tun.read(room).ok().map(|len| room[..len].to_vec());
        let frames = std::iter::from_fn(|| (errands.len() < errands.capacity() / 2).then(&mut next)?).take(TURN);
        let is_wanted =
            |packet: &Vec<u8>| !end.is_routed || Ip::of(packet).is_some_and(|ip| wire::is_routable(ip.destination()));
        let post = |frame| {
            node.twin_counters.event(Event::FromLinux).add(1);
            let errand =
                if end.is_routed { Errand::Route(DEFAULT_TABLE, frame) } else { Errand::FromTwin(index, frame) };
            node.twin_counters.drop(Drop::TxFull).add(errands.push(errand).is_err().into());
        };
        frames.filter(is_wanted).map(post).count()
    }

    fn follow_carriers(&self, node: &Node) {
        let mut ends = self.ends.lock();
        // Whoever holds the FIB for long costs the next change a copy of it, so no system call is made meanwhile.
        let fib = node.fib.current();
        let is_up = |index: &u32| Some(fib.link(fib.config().port_of_twin(*index)?).state != Reach::LinkDown);
        let links = Vec::from_iter(ends.keys().map(is_up));
        drop(fib);
        for (end, up) in ends.values_mut().zip(links).filter_map(|(end, up)| Some((end, up?))) {
            if end.has_carrier.replace(up) != Some(up) {
                _ = end.tun.set_carrier(up);
            }
        }
    }
}
