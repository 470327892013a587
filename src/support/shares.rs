//! Rations something so that no port or VRF can use up another's share.
//!
//! A holder gets more only while it has less than is still free. One alone can so take a good part,
//! and however many are greedy, some is left for a newcomer (dynamic thresholds, as switches have
//! for their buffers).

use hashbrown::HashMap;

/// A VRF, and a port in it.
pub type Holder = (u16, u16);

pub struct Shares {
    free: usize,
    of_vrfs: HashMap<u16, usize>,
    of_ports: HashMap<u16, usize>,
}

impl Shares {
    /// A port that is alone can have `most`.
    pub fn new(most: usize) -> Self {
        Self { free: 3 * most, of_vrfs: HashMap::new(), of_ports: HashMap::new() }
    }

    pub fn take(&mut self, (vrf, port): Holder) -> bool {
        let (of_vrf, of_port) = (self.of_vrfs.entry(vrf).or_default(), self.of_ports.entry(port).or_default());
        let is_due = *of_vrf + *of_port < self.free;
        if is_due {
            (*of_vrf, *of_port, self.free) = (*of_vrf + 1, *of_port + 1, self.free - 1);
        }
        is_due
    }

    pub fn give_back(&mut self, (vrf, port): Holder, count: usize) {
        *self.of_vrfs.entry(vrf).or_default() -= count;
        *self.of_ports.entry(port).or_default() -= count;
        self.free += count;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_greedy_leave_some_for_other_ports_and_much_for_other_vrfs() {
        let mut shares = Shares::new(300);
        let mut grab = |holder| (0..1000).filter(|_| shares.take(holder)).count();
        assert_eq!([grab((0, 0)), grab((0, 1))], [300, 100]);
        (2..100).for_each(|port| _ = grab((0, port)));
        assert_eq!(grab((1, 100)), 150);
        shares.give_back((0, 0), 300);
        assert!(shares.take((0, 0)));
    }
}
