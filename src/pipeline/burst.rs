//! The packets that go through the stages together, and the lists of what each needs next.

use std::ops::Range;

use super::{Aside, BURST, Drop, List, Packet, Tracer, packet::Visit};
use crate::{
    config::PortId,
    fib::{Action, Fib, Kind},
    support::{buffer::Buffer, time::Nanos},
};

/// Runs a stage, unless its list is empty.
macro_rules! stage {
    ($($stage:ident)::+ $(<$header:ty $(, $quick:literal)?>)?, $burst:ident, $list:expr $(, $tables:expr)*) => {
        match $list {
            list if list.is_empty() => Default::default(),
            list => $($stage)::+ $(::<$header $(, $quick)?>)? ($burst, list $(, $tables)*),
        }
    };
}

/// Runs both loops of a stage that uses `Packets::each_of`, and joins the lists that they give.
macro_rules! both_loops {
    ($($stage:ident)::+ $(<$header:ty>)?, $burst:ident, $list:expr $(, $tables:expr)*) => {
        match $list {
            list if list.is_empty() => List::EMPTY,
            list => {
                let quick = $($stage)::+::<$($header,)? true>($burst, list $(, $tables)*);
                match $burst.packets.again.take() {
                    again if again.is_empty() => quick,
                    again => quick | $($stage)::+::<$($header,)? false>($burst, again $(, $tables)*),
                }
            }
        }
    };
}

pub(super) use {both_loops, stage};

/// A worker uses one again and again. Between bursts its lists are empty, and its packets have no buffers.
#[derive(Default)]
pub struct Burst {
    pub(super) packets: Packets,
    pub(super) needs: Needs,
    pub(super) ipv4: List,
    /// Their hop through this node is paid for: a SID has taken it, or this node made them.
    pub(super) paid: List,
    /// About to enter a bridge.
    pub(super) bridged: List,
    /// About to enter a tunnel, and those of them that need a return address.
    pub(super) entering: List,
    pub(super) relayed: List,
    pub(super) dropped: List,
    pub(super) traced: List,
    pub(super) visits: Visits,
}

#[derive(Default)]
pub(super) struct Visits {
    /// The packets that hold a `Visit`.
    pub latest: List,
    /// Of those that have come to another SID since.
    pub earlier: Vec<(List, Visit)>,
}

impl Burst {
    /// Takes `BURST` frames at most.
    #[inline(always)]
    pub fn fill(&mut self, frames: impl Iterator<Item = Buffer>) {
        let mut len = 0;
        for (packet, frame) in self.packets.all.iter_mut().zip(frames) {
            // What it replaces is empty.
            std::mem::forget(std::mem::replace(&mut packet.buffer, frame));
            len += 1;
        }
        self.packets.len = len;
        [self.ipv4, self.paid, self.dropped] = [List::EMPTY; 3];
    }

    /// Takes back what `fill` has put in.
    pub fn drain(&mut self) -> impl Iterator<Item = &mut Buffer> {
        let len = std::mem::take(&mut self.packets.len);
        self.packets.range(0..len).iter_mut().map(|packet| &mut packet.buffer)
    }

    /// Why a packet was dropped, once the burst has come to its end.
    pub(super) fn drop_of(&self, index: usize) -> Option<Drop> {
        let Aside::Reject(reject) = self.packets.why[index] else { return None };
        self.dropped.has(List::only(index)).then_some(reject.reason)
    }

    /// Begins a trace for each frame of a new burst that `tracer` wants.
    #[cold]
    pub(super) fn begin_traces(&mut self, tracer: &Tracer, device: PortId, fib: &Fib, now: Nanos) {
        for (index, this) in List::up_to(self.packets.len).iter() {
            let packet = &mut self.packets.all[index];
            packet.trace = tracer.begin(device, packet.bytes(), fib, now);
            self.traced |= this.when(packet.trace.is_on());
        }
    }

    #[cold]
    pub(super) fn finish_traces(&mut self, tracer: &Tracer) {
        for (index, _) in self.traced.take().iter() {
            tracer.finish(std::mem::take(&mut self.packets.all[index].trace));
        }
    }

    /// Adds a step to the trace of those in `list` that have one.
    #[inline(always)]
    pub(super) fn note(&self, list: List, step: impl Fn(&Packet) -> Option<String>) {
        if self.traced.has(list) {
            std::hint::cold_path();
            for packet in list.iter().map(|(index, _)| &self.packets.all[index]) {
                step(packet).into_iter().for_each(|step| packet.trace.note(|| step));
            }
        }
    }
}

pub struct Packets {
    pub all: [Packet; BURST],
    pub len: usize,
    pub again: List,
    /// Those that wait for their turn, and why.
    pub aside: List,
    pub why: [Aside; BURST],
}

impl Default for Packets {
    fn default() -> Self {
        let all = std::array::from_fn(|_| Packet::default());
        Self { all, len: 0, again: List::EMPTY, aside: List::EMPTY, why: [Aside::Egress; BURST] }
    }
}

impl Packets {
    /// The loop of a stage. A packet that fails `step` is set aside. Gives those that passed.
    #[inline(always)]
    pub fn each(&mut self, list: List, mut step: impl FnMut(&mut Packet, List) -> Result<(), Aside>) -> List {
        for (index, this) in list.iter() {
            if let Err(why) = step(&mut self.all[index], this) {
                self.set_aside(index, why);
            }
        }
        list - self.aside
    }

    /// The same for a stage that is compiled twice. Its `QUICK` loop takes only the usual packets,
    /// and does not ask why one fails, which makes it short. Those that fail are left in `again`
    /// for the other loop, so `step` must not change a packet before it has checked all.
    #[inline(always)]
    pub fn each_of<const QUICK: bool>(
        &mut self,
        list: List,
        mut step: impl FnMut(&mut Packet, List) -> Result<(), Aside>,
    ) -> List {
        if !QUICK {
            return self.each(list, step);
        }
        for (index, this) in list.iter() {
            if step(&mut self.all[index], this).is_err() {
                std::hint::cold_path();
                self.again |= this;
            }
        }
        list - self.again
    }

    /// Stops at the first packet that fails `step`, and gives it with those after it.
    #[inline(always)]
    pub fn each_while(&mut self, mut list: List, mut step: impl FnMut(&mut Packet) -> Option<()>) -> List {
        while let Some(index) = list.first()
            && step(&mut self.all[index % BURST]).is_some()
        {
            list = list.rest();
        }
        list
    }

    /// The loop of a stage whose outcome depends on earlier packets. It goes only as far as the first
    /// packet that is or gets set aside, and takes those that it has seen off `waiting`.
    #[inline(always)]
    pub fn each_in_turn(
        &mut self,
        waiting: &mut List,
        mut step: impl FnMut(&mut Packet, List) -> Result<(), Aside>,
    ) -> List {
        for (index, this) in waiting.before(self.aside).iter() {
            if let Err(why) = step(&mut self.all[index], this) {
                self.set_aside(index, why);
                break;
            }
        }
        let passed = waiting.before(self.aside);
        *waiting -= passed | self.aside;
        passed
    }

    #[inline(always)]
    pub fn set_aside(&mut self, index: usize, why: Aside) {
        std::hint::cold_path();
        self.why[index] = why;
        self.aside |= List::only(index);
    }

    pub fn range(&mut self, range: Range<usize>) -> &mut [Packet] {
        self.all.get_mut(range).unwrap_or_default()
    }
}

/// A list for each `Kind` of action.
#[derive(Default)]
pub struct Needs([List; Action::KINDS]);

impl Needs {
    #[inline(always)]
    pub fn add(&mut self, action: Action, packets: List) {
        self.0[action.list()] |= packets;
    }

    #[inline(always)]
    pub fn of(&mut self, kind: Kind) -> &mut List {
        &mut self.0[kind as usize]
    }

    #[inline(always)]
    pub fn take(&mut self, kind: Kind) -> List {
        self.of(kind).take()
    }

    #[inline(always)]
    pub fn any_of<const N: usize>(&self, kinds: [Kind; N]) -> List {
        kinds.into_iter().fold(List::EMPTY, |all, kind| all | self.0[kind as usize])
    }
}
