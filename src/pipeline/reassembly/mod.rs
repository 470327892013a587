//! Puts together what comes to this node in pieces (RFC 8200, 4.5; RFC 791, 3.2).
//!
//! Pieces are copied to the heap, so that they hold no mbufs. All workers share them, since ECMP may
//! bring the pieces of one packet to different ports.
//!
//! It may use `config`, `fib`, `support` and `wire`.

mod piece;

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::{Mutex, PoisonError},
};

use self::piece::Identity;
pub use self::piece::Piece;
use crate::{
    config::{PortId, TableId},
    fib::Action,
    pipeline::{Context, Counters, Drop},
    support::time::{Nanos, SECOND},
    wire,
};

const TIMEOUT: Nanos = 60 * SECOND;
const MAX_PACKETS: usize = 1024;
const MAX_PIECES: usize = 64;

/// With the table, and the port where an address is link-local, since others may use the same addresses.
type Key = (Identity, TableId, Option<PortId>);

/// The port that a packet's first piece came in on, its table, and its SID.
type Holder = (PortId, TableId, Option<u32>);

#[derive(Default)]
pub struct Reassembly(Mutex<Waiting>);

#[derive(Default)]
struct Waiting {
    packets: HashMap<Key, Partial>,
    /// By their number, which is in order of arrival.
    oldest: BTreeMap<u64, (Nanos, Key)>,
    /// The numbers of each one's packets. When all room is taken, the one with the most gives way.
    held: HashMap<Holder, BTreeSet<u64>>,
    arrivals: u64,
}

#[derive(Default)]
struct Partial {
    number: u64,
    holder: Holder,
    /// From the first fragment.
    headers: Option<Vec<u8>>,
    pieces: BTreeMap<usize, Vec<u8>>,
    end: Option<usize>,
    congested: bool,
    /// It was given up, and its other pieces are dropped as they come (RFC 5722).
    spoiled: bool,
}

impl Reassembly {
    /// For a `piece` that has come to the address or SID `here`. Gives the whole packet, once it is there.
    pub(super) fn add(
        &self,
        piece: &Piece<'_>,
        (Context { port, table, .. }, here): (Context, Action),
        longest: usize,
        now: Nanos,
        counters: &Counters,
    ) -> Result<Option<Vec<u8>>, Drop> {
        let (source, destination, _) = piece.identity;
        if !wire::is_unicast(source) {
            return Err(Drop::LocalFragment);
        }
        if piece.data.is_empty() {
            return Err(Drop::BadFragment);
        }
        if piece.offset == 0 && !piece.has_more {
            // An atomic fragment has nothing to do with others of its identification (RFC 6946).
            return Partial::default().add(piece, longest);
        }
        let link = (wire::is_link_local(source) || wire::is_link_local(destination)).then_some(port);
        let place = ((piece.identity, table, link), (port, table, here.sid()));
        self.0.lock().unwrap_or_else(PoisonError::into_inner).add(place, piece, longest, now, counters)
    }

    /// Never waits for another worker.
    pub fn expire(&self, now: Nanos, counters: &Counters) {
        let Ok(mut waiting) = self.0.try_lock() else { return };
        while let Some((&number, _)) = waiting.oldest.first_key_value().filter(|(_, (since, _))| now >= since + TIMEOUT)
        {
            counters.drop(Drop::ReassemblyTimeout).add(waiting.remove(number));
        }
    }
}

impl Waiting {
    fn add(
        &mut self,
        (key, holder): (Key, Holder),
        piece: &Piece<'_>,
        longest: usize,
        now: Nanos,
        counters: &Counters,
    ) -> Result<Option<Vec<u8>>, Drop> {
        if self.packets.len() == MAX_PACKETS && !self.packets.contains_key(&key) {
            let largest = self.held.values().max_by_key(|numbers| (numbers.len(), numbers.last()));
            let oldest = largest.and_then(BTreeSet::first).copied();
            counters.drop(Drop::ReassemblyFull).add(oldest.map_or(0, |number| self.remove(number)));
        }
        let partial = self.packets.entry(key).or_insert_with(|| {
            self.arrivals += 1;
            self.oldest.insert(self.arrivals, (now, key));
            self.held.entry(holder).or_default().insert(self.arrivals);
            Partial { number: self.arrivals, holder, ..Partial::default() }
        });
        // Networks do duplicate packets, so an exact copy spoils nothing.
        if partial.spoiled || partial.pieces.get(&piece.offset).is_some_and(|known| known == piece.data) {
            return Err(Drop::BadFragment);
        }
        let whole = partial.add(piece, longest).inspect_err(|reason| {
            counters.drop(*reason).add(std::mem::take(&mut partial.pieces).len());
            partial.spoiled = true;
        })?;
        if whole.is_some() {
            let number = partial.number;
            self.remove(number);
        }
        Ok(whole)
    }

    /// Says how many pieces it had.
    fn remove(&mut self, number: u64) -> usize {
        let Some(partial) = self.oldest.remove(&number).and_then(|(_, key)| self.packets.remove(&key)) else {
            return 0;
        };
        let numbers = self.held.entry(partial.holder).or_default();
        numbers.remove(&number);
        if numbers.is_empty() {
            self.held.remove(&partial.holder);
        }
        partial.pieces.len()
    }
}

impl Partial {
    /// Gives the whole packet, once it is there.
    fn add(&mut self, piece: &Piece<'_>, longest: usize) -> Result<Option<Vec<u8>>, Drop> {
        let (start, end) = (piece.offset, piece.offset + piece.data.len());
        if piece.headers.len() + end > longest || self.pieces.len() == MAX_PIECES {
            return Err(Drop::ReassemblyFull);
        }
        let end_of = |(start, data): (&usize, &Vec<u8>)| start + data.len();
        let overlaps = self.pieces.range(..end).next_back().is_some_and(|before| end_of(before) > start);
        let furthest = self.pieces.last_key_value().map_or(0, end_of);
        if overlaps
            || self.end.is_some_and(|known| end > known)
            || (!piece.has_more && (furthest > end || self.end.is_some()))
        {
            return Err(Drop::BadFragment);
        }

        if !piece.has_more {
            self.end = Some(end);
        }
        if start == 0 {
            self.headers = Some(piece.whole_headers());
        }
        self.congested |= piece.is_congested;
        self.pieces.insert(start, piece.data.to_vec());
        Ok(self.whole())
    }

    fn whole(&self) -> Option<Vec<u8>> {
        let headers = self.headers.as_ref().filter(|_| self.end == Some(self.pieces.values().map(Vec::len).sum()))?;
        piece::join(headers, &Vec::from_iter(self.pieces.values().flatten().copied()), self.congested)
    }
}
