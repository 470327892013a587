//! Where a bridge has seen each MAC address. All workers read it without a lock.

use std::{
    io,
    sync::{
        Mutex, PoisonError,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use crate::{
    config::PortId,
    support::{
        keys::HashKey,
        memory::Pages,
        time::{Nanos, SECOND},
    },
    wire::ethernet::Mac,
};

const WAYS: usize = 8;
const LOCATION: u64 = 0xffff;
const PEER: u16 = 0x8000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Location {
    Port(PortId),
    Peer(u16),
}

fn location(word: u64) -> Location {
    if word as u16 & PEER == 0 { Location::Port(word as u16) } else { Location::Peer(word as u16 & !PEER) }
}

#[derive(zerocopy::FromZeros)]
struct Entry {
    /// The address and its location in one word, so that no reader sees one without the other. 0 if free.
    word: AtomicU64,
    seen: AtomicU64,
}

pub struct MacTable {
    key: HashKey,
    entries: Pages<Entry>,
    capacity: usize,
    ageing: Nanos,
    /// Held to add, move or free an entry.
    books: Mutex<Books>,
}

#[derive(Default)]
struct Books {
    live: usize,
    /// Where the search for old entries goes on, and when it starts again.
    swept: usize,
    next_sweep: Nanos,
}

impl MacTable {
    pub(super) fn new(capacity: usize, ageing: Nanos, key: HashKey) -> io::Result<Self> {
        // With one entry in each bucket on average, one in a million finds its bucket full.
        Ok(Self { key, entries: Pages::zeroed(capacity * WAYS)?, capacity, ageing, books: Mutex::default() })
    }

    fn bucket(&self, mac: Mac) -> &[Entry] {
        let hash = self.key.mix(self.key.mix(mac.bits(), 0), 0);
        &self.entries[(((hash >> 32) * self.capacity as u64) >> 32) as usize * WAYS..][..WAYS]
    }

    fn entry(&self, mac: Mac) -> Option<(&Entry, u64)> {
        self.bucket(mac)
            .iter()
            .map(|entry| (entry, entry.word.load(Relaxed)))
            .find(|(_, word)| *word != 0 && word & !LOCATION == mac.bits())
    }

    fn is_old(&self, entry: &Entry, now: Nanos) -> bool {
        now >= entry.seen.load(Relaxed) + self.ageing
    }

    pub fn find(&self, mac: Mac, now: Nanos) -> Option<Location> {
        let (_, word) = self.entry(mac).filter(|(entry, _)| !self.is_old(entry, now))?;
        Some(location(word))
    }

    /// Each station, where it is, and for how long it has been silent.
    pub fn stations(&self, now: Nanos) -> impl Iterator<Item = (Mac, Location, Nanos)> {
        let entries = self.in_use().filter(move |(entry, _)| !self.is_old(entry, now));
        entries.map(move |(entry, word)| {
            (Mac::from_bits(word), location(word), now.saturating_sub(entry.seen.load(Relaxed)))
        })
    }

    /// Forgets the stations at the places that are `gone`.
    pub fn forget(&self, gone: impl Fn(Location) -> bool) {
        let mut books = self.books.lock().unwrap_or_else(PoisonError::into_inner);
        if books.live > 0 {
            for (entry, _) in self.in_use().filter(|(_, word)| gone(location(*word))) {
                entry.word.store(0, Relaxed);
                books.live -= 1;
            }
        }
    }

    /// For a station that has been heard from somewhere that cannot be learned.
    pub fn forget_if_local(&self, mac: Mac) {
        let local = || self.entry(mac).filter(|(_, word)| matches!(location(*word), Location::Port(_)));
        // The station's next frame will do as well.
        if let Some(mut books) = local().and_then(|_| self.books.try_lock().ok())
            && let Some((entry, _)) = local()
        {
            entry.word.store(0, Relaxed);
            books.live -= 1;
        }
    }

    fn in_use(&self) -> impl Iterator<Item = (&Entry, u64)> {
        self.entries.iter().map(|entry| (entry, entry.word.load(Relaxed))).filter(|(_, word)| *word != 0)
    }

    /// Says whether there was room.
    pub fn learn(&self, mac: Mac, location: Location, now: Nanos) -> bool {
        let word = mac.bits()
            | u64::from(match location {
                Location::Port(port) => port,
                Location::Peer(peer) => peer | PEER,
            });
        if let Some((entry, _)) = self.entry(mac).filter(|(_, known)| *known == word) {
            // Rarely, so that the cache line stays shared.
            if now > entry.seen.load(Relaxed) + SECOND / 4 {
                entry.seen.store(now, Relaxed);
            }
            return true;
        }
        // The station's next frame will do as well.
        let Ok(mut books) = self.books.try_lock() else { return true };
        let free = || self.bucket(mac).iter().find(|entry| books.live < self.capacity && entry.word.load(Relaxed) == 0);
        let Some(entry) = self.entry(mac).map(|(entry, _)| entry).or_else(free) else { return false };
        entry.seen.store(now, Relaxed);
        books.live += usize::from(entry.word.swap(word, Relaxed) == 0);
        true
    }

    /// Frees old entries among the next `budget`. Says whether there is no more to do for now.
    pub fn expire(&self, now: Nanos, budget: usize) -> bool {
        let Ok(mut books) = self.books.try_lock() else { return false };
        if books.live == 0 || now < books.next_sweep {
            return true;
        }
        for entry in self.entries[books.swept..].iter().take(budget) {
            if entry.word.load(Relaxed) != 0 && self.is_old(entry, now) {
                entry.word.store(0, Relaxed);
                books.live -= 1;
            }
            books.swept += 1;
        }
        if books.swept == self.entries.len() {
            (books.swept, books.next_sweep) = (0, now + SECOND);
        }
        books.swept == 0
    }
}
