//! Compressed SIDs (RFC 9800): how they lie in addresses, and how a list of SIDs is packed.

use std::net::Ipv6Addr;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flavor {
    Next,
    Replace,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Csid {
    pub flavor: Flavor,
    pub block_bits: u32,
    /// Of one CSID: 16 or 32.
    pub bits: u32,
}

/// A SID of a list that is to be packed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment {
    pub sid: Ipv6Addr,
    /// Of its prefix, where it is known to have the NEXT-CSID flavor. It may then be several CSIDs long.
    pub len: Option<u8>,
}

/// The mask of what follows the first `bits` of an address, which are whole bytes. A table is
/// cheaper than a shift of 128 bits.
#[inline(always)]
fn after(bits: u32) -> u128 {
    static MASKS: [u128; 16] = {
        let (mut masks, mut bytes) = ([0; 16], 0);
        while bytes < 16 {
            masks[bytes] = u128::MAX >> (8 * bytes);
            bytes += 1;
        }
        masks
    };
    MASKS[bits as usize / 8 % 16]
}

impl Csid {
    /// What follows the block.
    #[inline(always)]
    fn after_block(self) -> u128 {
        after(self.block_bits)
    }

    #[inline(always)]
    fn argument(self, address: u128) -> u128 {
        address & after(self.block_bits + self.bits)
    }

    /// NEXT-CSID: `destination` with its argument moved up to the block, unless that is 0 (4.1.1).
    #[inline(always)]
    pub fn shifted(self, destination: Ipv6Addr) -> Option<Ipv6Addr> {
        let (address, argument) = (destination.to_bits(), self.argument(destination.to_bits()));
        (argument != 0).then(|| (address & !self.after_block() | argument << (self.bits % 64)).into())
    }

    /// REPLACE-CSID: how many CSIDs a container holds.
    #[inline(always)]
    pub fn positions(self) -> u8 {
        if self.bits == 16 { 8 } else { 4 }
    }

    #[inline(always)]
    pub fn index(self, destination: Ipv6Addr) -> u8 {
        destination.to_bits() as u8 & (self.positions() - 1)
    }

    /// The CSID at `position`, counted from the container's first bit.
    #[inline(always)]
    pub fn at(self, container: Ipv6Addr, position: u8) -> u128 {
        container.to_bits() << (self.bits * u32::from(position)) >> (128 - self.bits)
    }

    /// `destination` with another CSID and index (4.2.1, R20).
    #[inline(always)]
    pub fn replaced(self, destination: Ipv6Addr, csid: u128, index: u8) -> Ipv6Addr {
        let address = destination.to_bits();
        let argument = self.argument(address) & !u128::from(self.positions() - 1) | u128::from(index);
        (address & !self.after_block() | csid << (128 - self.block_bits - self.bits) | argument).into()
    }

    fn first(self, sid: Ipv6Addr) -> u128 {
        (sid.to_bits() & self.after_block()) >> (128 - self.block_bits - self.bits)
    }

    /// Whether `sid` is a block, one CSID and zeros. Such a SID is taken to have the flavor.
    fn is_single(self, sid: Ipv6Addr) -> bool {
        self.first(sid) != 0 && self.argument(sid.to_bits()) == 0
    }

    fn same_block(self, a: Ipv6Addr, b: Ipv6Addr) -> bool {
        (a.to_bits() ^ b.to_bits()) & !self.after_block() == 0
    }

    /// How far a container moves at `segment`, if that has the flavor.
    fn width(self, segment: Segment) -> Option<u32> {
        let written = segment.len.map(|len| u32::from(len) - self.block_bits);
        written.or(self.is_single(segment.sid).then_some(self.bits))
    }

    /// `path` in as few segments as its SIDs allow (6.2). Fails with a SID that nothing could follow.
    pub fn pack(self, mut path: &[Segment]) -> Result<Vec<Ipv6Addr>, Ipv6Addr> {
        let mut segments = Vec::new();
        while let [first, rest @ ..] = path {
            let taken = match (self.width(*first), self.flavor) {
                (None, _) => {
                    segments.push(first.sid);
                    0
                }
                (Some(width), Flavor::Next) => self.pack_next(first.sid, width, rest, &mut segments),
                (_, Flavor::Replace) => {
                    self.pack_replace(first.sid, &Vec::from_iter(rest.iter().map(|it| it.sid)), &mut segments)?
                }
            };
            path = &rest[taken..];
        }
        Ok(segments)
    }

    /// One container, of which `first` has `used` bits. Returns how many of `rest` went into it.
    fn pack_next(self, first: Ipv6Addr, mut used: u32, rest: &[Segment], segments: &mut Vec<Ipv6Addr>) -> usize {
        let (mut container, mut taken) = (first.to_bits(), 0);
        for next in rest.iter().take_while(|it| self.same_block(first, it.sid) && self.first(it.sid) != 0) {
            let (tail, width) = (next.sid.to_bits() & self.after_block(), self.width(*next));
            if tail.trailing_zeros() < used || self.block_bits + used + width.unwrap_or(self.bits) > 128 {
                break;
            }
            (container, taken) = (container | tail >> used, taken + 1);
            // A longer SID, such as a service's, may not shift, and so ends its container.
            let Some(width) = width else { break };
            used += width;
        }
        segments.push(container.into());
        taken
    }

    /// `first` in full, and containers of those of `rest` that can follow it. Returns how many that is.
    fn pack_replace(self, first: Ipv6Addr, rest: &[Ipv6Addr], segments: &mut Vec<Ipv6Addr>) -> Result<usize, Ipv6Addr> {
        let mut taken = rest.iter().take_while(|sid| self.same_block(first, **sid) && self.is_single(**sid)).count();
        // Only a CSID of 0 tells an endpoint that a full SID comes next, so the last container needs
        // room for one (6.4). Two SIDs that are left over start a sequence of their own.
        if taken < rest.len() && taken.is_multiple_of(self.positions().into()) {
            taken = taken.checked_sub(2).ok_or(first)?;
        }
        let container = |sids: &[Ipv6Addr]| {
            Ipv6Addr::from(sids.iter().rfold(0, |packed, sid| packed << self.bits | self.first(*sid)))
        };
        segments.push(first);
        segments.extend(rest[..taken].chunks(self.positions().into()).map(container));
        Ok(taken)
    }
}

/// Every structure that a SID of another node could have.
pub fn structures(flavor: Flavor) -> impl Iterator<Item = Csid> {
    let with_block = move |block_bits| [16, 32].map(|bits| Csid { flavor, block_bits, bits });
    (8..=104).step_by(8).flat_map(with_block).filter(|csid| csid.block_bits + csid.bits < 128)
}

impl Csid {
    /// The destinations that follow `container` while it is a packet's active segment.
    pub fn shifted_forms(self, container: Ipv6Addr) -> impl Iterator<Item = Ipv6Addr> {
        let next = move |form: &Ipv6Addr| self.shifted(*form).filter(|_| self.first(*form) != 0);
        std::iter::successors(Some(container), next).skip(1)
    }

    /// Those that a packet can have on the last CSID of `segments`, if they end in a REPLACE-CSID container.
    pub fn replaced_forms(self, segments: &[Ipv6Addr]) -> Vec<Ipv6Addr> {
        let [earlier @ .., last] = segments else { return Vec::new() };
        // A container does not start with a block.
        if earlier.first().is_none_or(|first| first.segments()[0] == last.segments()[0]) {
            return Vec::new();
        }
        let index = (0..self.positions()).find(|position| self.at(*last, *position) != 0);
        let starts = earlier.iter().filter(|sid| self.is_single(**sid));
        starts.filter_map(|start| index.map(|index| self.replaced(*start, self.at(*last, index), index))).collect()
    }
}
