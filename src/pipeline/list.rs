//! Which packets of a burst need something.

use std::ops::{BitAnd, BitOr, BitOrAssign, Sub, SubAssign};

/// The most frames that go through the stages together. Vector drivers want a multiple of 32.
pub const BURST: usize = 64;

/// A bit for each packet. Adding to it takes no branch, and it is always in the order of arrival.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct List(u64);

impl List {
    pub const EMPTY: Self = Self(0);

    #[inline(always)]
    pub fn only(index: usize) -> Self {
        Self(1 << index)
    }

    /// The first `count` packets.
    #[inline(always)]
    pub fn up_to(count: usize) -> Self {
        Self(!u64::MAX.unbounded_shl(count as u32))
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline(always)]
    pub fn has(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    #[inline(always)]
    pub fn first(self) -> Option<usize> {
        (!self.is_empty()).then(|| self.0.trailing_zeros() as usize)
    }

    /// All but the first.
    #[inline(always)]
    pub fn rest(self) -> Self {
        Self(self.0 & self.0.wrapping_sub(1))
    }

    /// Those that came before all of `others`.
    #[inline(always)]
    pub fn before(self, others: Self) -> Self {
        Self(self.0 & others.0.wrapping_sub(1) & !others.0)
    }

    /// The list of a burst that has one more packet in front.
    #[inline(always)]
    pub fn after(self, first: bool) -> Self {
        Self(self.0 << 1 | u64::from(first))
    }

    /// Itself, or nothing.
    #[inline(always)]
    pub fn when(self, wanted: bool) -> Self {
        std::hint::select_unpredictable(wanted, self, Self::EMPTY)
    }

    #[inline(always)]
    pub fn take(&mut self) -> Self {
        std::mem::take(self)
    }

    /// Each packet's index, and a list of it alone.
    #[inline(always)]
    pub fn iter(mut self) -> impl Iterator<Item = (usize, Self)> {
        std::iter::from_fn(move || {
            let (index, this) = (self.first()?, self.0 & self.0.wrapping_neg());
            self = self.rest();
            Some((index % BURST, Self(this)))
        })
    }
}

impl BitAnd for List {
    type Output = Self;

    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl BitOr for List {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl Sub for List {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl BitOrAssign for List {
    #[inline(always)]
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}

impl SubAssign for List {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}
