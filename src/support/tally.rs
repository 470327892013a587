//! Counts that each worker writes alone and a reader sums.

use std::{
    io,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use zerocopy::FromZeros;

use super::memory::Pages;

/// Several times what a configuration can have, since those of the one before may still be alive.
const TALLIES: usize = 1 << 20;

/// A count with one writer, which therefore needs no locked instruction.
#[derive(Default, FromZeros)]
pub struct Count(AtomicU64);

impl Count {
    #[inline(always)]
    pub fn add(&self, amount: usize) {
        self.0.store(self.get().wrapping_add(amount as u64), Relaxed);
    }

    #[inline(always)]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

#[derive(FromZeros)]
struct Line {
    packets: Count,
    bytes: Count,
}

/// One worker's share of every tally, in one array.
#[derive(FromZeros)]
pub struct Sheet([Line; TALLIES]);

/// The place of a tally in the sheets.
#[derive(Clone, Copy, Default)]
pub struct TallyId(u32);

impl Sheet {
    #[inline(always)]
    fn line(&self, id: TallyId) -> &Line {
        &self.0[id.0 as usize % TALLIES]
    }

    #[inline(always)]
    pub fn add(&self, id: TallyId, packets: usize, bytes: usize) {
        let line = self.line(id);
        line.packets.add(packets);
        line.bytes.add(bytes);
    }
}

/// All tallies of a node.
pub struct Ledger {
    sheets: Vec<Pages<Sheet>>,
    unused: Mutex<Unused>,
}

#[derive(Default)]
struct Unused {
    from: u32,
    returned: Vec<TallyId>,
}

impl Ledger {
    pub fn new(workers: usize) -> io::Result<Arc<Self>> {
        let sheets = (0..workers).map(|_| Pages::reserve(1)).collect::<Result<_, _>>()?;
        Ok(Arc::new(Self { sheets, unused: Mutex::default() }))
    }

    pub fn sheet(&self, worker: usize) -> &Sheet {
        &self.sheets[worker][0]
    }

    /// A new tally, at 0.
    pub fn open(self: &Arc<Self>) -> io::Result<Arc<Tally>> {
        let mut unused = self.unused();
        let id = match unused.returned.pop() {
            Some(id) => id,
            None if unused.from as usize == TALLIES => return Err(io::Error::other("all counters are in use")),
            None => {
                unused.from += 1;
                TallyId(unused.from - 1)
            }
        };
        Ok(Arc::new(Tally { id, ledger: self.clone(), cleared: Default::default() }))
    }

    fn unused(&self) -> MutexGuard<'_, Unused> {
        self.unused.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// From when on something is counted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Since {
    Start,
    Clear,
}

/// Packets and bytes. Whatever has its `id` must keep it alive.
pub struct Tally {
    pub id: TallyId,
    ledger: Arc<Ledger>,
    /// What it read at the last `clear`.
    cleared: [AtomicU64; 2],
}

impl Tally {
    fn lines(&self) -> impl Iterator<Item = &Line> {
        self.ledger.sheets.iter().map(|sheet| sheet[0].line(self.id))
    }

    /// Packets and bytes.
    pub fn read(&self, since: Since) -> [u64; 2] {
        let [less_packets, less_bytes] =
            self.cleared.each_ref().map(|it| if since == Since::Clear { it.load(Relaxed) } else { 0 });
        let (packets, bytes): (u64, u64) =
            (self.lines().map(|line| line.packets.get()).sum(), self.lines().map(|line| line.bytes.get()).sum());
        [packets.saturating_sub(less_packets), bytes.saturating_sub(less_bytes)]
    }

    pub fn clear(&self) {
        self.cleared.iter().zip(self.read(Since::Start)).for_each(|(cleared, count)| cleared.store(count, Relaxed));
    }
}

impl Drop for Tally {
    fn drop(&mut self) {
        self.lines().flat_map(|line| [&line.packets, &line.bytes]).for_each(|count| count.0.store(0, Relaxed));
        self.ledger.unused().returned.push(self.id);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tally_sums_its_workers_and_leaves_nothing_to_the_next() {
        let ledger = Ledger::new(2).unwrap();
        let (first, other) = (ledger.open().unwrap(), ledger.open().unwrap());
        (0..2).for_each(|worker| ledger.sheet(worker).add(first.id, 1, 100));
        assert_eq!([first.read(Since::Clear), other.read(Since::Clear)], [[2, 200], [0, 0]]);
        first.clear();
        ledger.sheet(0).add(first.id, 1, 100);
        assert_eq!([first.read(Since::Start), first.read(Since::Clear)], [[3, 300], [1, 100]]);
        let place = first.id.0;
        drop(first);
        let next = ledger.open().unwrap();
        assert_eq!((next.id.0, next.read(Since::Start)), (place, [0, 0]));
    }
}
