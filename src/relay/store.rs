//! The slots of all relay SIDs, in one array. A table takes them in small chunks as it fills, so the
//! live entries of many SIDs lie close together, and an idle SID has none.

use std::{
    io,
    sync::{PoisonError, atomic::Ordering::Relaxed},
};

use super::{Lifetime, Slot, shard::Hints};
use crate::support::{
    keys::{HashKey, Secret},
    memory::{Pages, prefetch},
    sync::{AtomicU32, AtomicU64, Mutex, MutexGuard},
    time::Nanos,
};

pub(super) const CHUNK: u32 = 16;

pub struct Store {
    key: HashKey,
    pub(super) slots: Pages<Slot>,
    /// What each slot's last ARG encodes.
    pub(super) numbers: Pages<AtomicU64>,
    /// The slots that tables have.
    taken: AtomicU32,
    books: Mutex<Books>,
}

#[derive(Default)]
struct Books {
    /// Slots from here on have never been taken.
    fresh: u32,
    /// The first slot of each.
    free_chunks: Vec<u32>,
    tables: u32,
}

impl Store {
    /// Sets addresses aside for `slots` entries, or for as many as the process may have.
    pub fn new(slots: u32, secret: Secret) -> io::Result<Self> {
        let reserve = || Ok::<_, io::Error>((Pages::reserve(slots as usize)?, Pages::reserve(slots as usize)?));
        match reserve() {
            Ok((slots, numbers)) => Ok(Self {
                key: HashKey::new(secret),
                slots: slots.in_huge_pages(),
                numbers: numbers.in_huge_pages(),
                taken: AtomicU32::new(0),
                books: Mutex::new(Books::default()),
            }),
            // Much fewer, to leave addresses for the rest of the program.
            Err(_) if slots >= 1 << 20 => Self::new(slots / 16, secret),
            Err(error) => Err(error),
        }
    }

    #[inline(always)]
    pub fn hasher(&self) -> SourceHasher {
        SourceHasher(self.key)
    }

    #[inline(always)]
    pub fn entries(&self) -> Entries<'_> {
        Entries(&self.slots)
    }

    pub(super) fn taken(&self) -> u32 {
        self.taken.load(Relaxed)
    }

    /// A number that no other table has.
    pub(super) fn new_table(&self) -> u32 {
        let mut books = self.books();
        books.tables = books.tables.wrapping_add(1);
        books.tables
    }

    /// The first slot of a chunk that is now the caller's.
    pub(super) fn take_chunk(&self) -> Option<u32> {
        let mut books = self.books();
        let first = books.free_chunks.pop().or_else(|| {
            let end = Some(books.fresh + CHUNK).filter(|end| *end as usize <= self.slots.len())?;
            Some(std::mem::replace(&mut books.fresh, end))
        })?;
        self.taken.fetch_add(CHUNK, Relaxed);
        Some(first)
    }

    /// Their slots must be free.
    pub(super) fn return_chunks(&self, chunks: &[u32]) {
        self.books().free_chunks.extend(chunks.iter().rev());
        self.taken.fetch_sub(chunks.len() as u32 * CHUNK, Relaxed);
    }

    fn books(&self) -> MutexGuard<'_, Books> {
        self.books.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Clone, Copy)]
pub struct SourceHasher(HashKey);

impl SourceHasher {
    /// Of a source in a table.
    #[inline(always)]
    pub fn hash(self, table: u32, source: &[u8; 16]) -> u64 {
        // Without the second product, sources that count up leave a pattern in the buckets.
        self.0.address(*source).wrapping_add(table.into()).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }
}

#[derive(Clone, Copy)]
pub struct Entries<'a>(&'a [Slot]);

impl Entries<'_> {
    /// The slot that most likely holds the source with this hash. It starts to load.
    #[inline(always)]
    pub fn guess(self, hints: Hints<'_>, hash: u64) -> u32 {
        let index = hints.likeliest(hash);
        prefetch(self.0.as_ptr().wrapping_add(index as usize));
        index
    }

    /// The ARG, if that slot is the entry of `source` in `table`. The entry is kept alive.
    #[inline(always)]
    pub fn confirm(self, index: u32, table: u32, source: &[u8; 16], now: Nanos, life: Lifetime) -> Option<u64> {
        let slot = self.0.get(index as usize)?;
        let arg = slot.arg_of(table, source)?;
        slot.touch(now, life.precision);
        Some(arg)
    }
}
