//! ARGs as a keyed permutation of (generation, slot).
//!
//! The numbers 1 to 2^bits - 1 are dealt out to the slots in turn, and each slot goes through its
//! own in order. So an ARG names its slot without a search, and comes back as late as it can.

use aes::{
    Aes128Enc,
    cipher::{BlockEncrypt, KeyInit},
};

use crate::support::keys::Secret;

/// Up to this many ARGs, each has a slot to itself, and a freed one waits for all the others.
const NARROW: u64 = 0xffff;

pub struct ArgCodec {
    cipher: Aes128Enc,
    bits: u8,
    rounds: u8,
    slots: u32,
}

impl ArgCodec {
    pub fn new(bits: u8, max_entries: u32, secret: Secret) -> Self {
        let count = ones(bits);
        let slots = if count <= NARROW { count } else { count.min(max_entries.into()) } as u32;
        // Four Feistel rounds make a strong permutation if the halves are wide. Narrow ones need more.
        let rounds = if bits >= 48 { 4 } else { 10 };
        Self { cipher: Aes128Enc::new(&secret.bytes().into()), bits, rounds, slots }
    }

    pub fn slots(&self) -> u32 {
        self.slots
    }

    pub fn first_number(slot: u32) -> u64 {
        u64::from(slot) + 1
    }

    /// The next number of the slot that has had `number`.
    pub fn next_number(&self, number: u64) -> u64 {
        let later = number.checked_add(self.slots.into()).filter(|later| *later <= ones(self.bits));
        later.unwrap_or_else(|| Self::first_number(self.dealt_to(number)))
    }

    fn dealt_to(&self, number: u64) -> u32 {
        ((number - 1) % u64::from(self.slots)) as u32
    }

    pub fn slot_of(&self, arg: u64) -> Option<u32> {
        (1..=ones(self.bits)).contains(&arg).then(|| self.dealt_to(self.decode(arg)))
    }

    pub fn encode(&self, number: u64) -> u64 {
        skipping_zero(number, |value| (0..self.rounds).fold(value, |value, round| self.round(value, round)))
    }

    fn decode(&self, arg: u64) -> u64 {
        skipping_zero(arg, |value| (0..self.rounds).rfold(value, |value, round| self.round(value, round)))
    }

    /// Changes one half of `value` by a function of the other. Each round undoes itself.
    fn round(&self, value: u64, round: u8) -> u64 {
        let half = self.bits.div_ceil(2);
        let low = ones(half);
        let (kept, changed) =
            if round.is_multiple_of(2) { (value >> half, low) } else { (value & low, ones(self.bits) & !low) };
        let mut block = (u128::from(round) << 64 | u128::from(kept)).to_le_bytes().into();
        self.cipher.encrypt_block(&mut block);
        value ^ (u128::from_le_bytes(block.into()) as u64 & changed)
    }
}

/// Makes a permutation of 0..n one of 1..n.
fn skipping_zero(value: u64, permute: impl Fn(u64) -> u64) -> u64 {
    match permute(value) {
        0 => permute(0),
        other => other,
    }
}

fn ones(bits: u8) -> u64 {
    u64::MAX >> (64 - bits)
}
