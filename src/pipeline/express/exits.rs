//! The second lookup of a SID.

use std::net::IpAddr;

use crate::{
    config::Onward,
    fib::{Action, Adjacencies, Adjacency, Table},
    pipeline::{Io, Pass},
};

/// The ways out to the destination that was last asked for, which a train of packets asks again.
pub struct Exits<'a, A> {
    /// None at End.X and End.DX, whose way out is always the same.
    table: Option<&'a Table>,
    adjacencies: &'a Adjacencies,
    /// At first all zeros, which no shortcut asks for.
    destination: A,
    found: &'a [Adjacency],
}

impl<'a, I: Io> Pass<'a, I> {
    #[inline(always)]
    pub(super) fn exits<A: Default>(&self, onward: Onward) -> Exits<'a, A> {
        let (table, found) = match onward {
            Onward::Table(table) => (Some(self.tables.table(table)), &[][..]),
            Onward::Adjacency(path, _) => (None, self.adjacencies.towards(Action::Via(path), || None)),
        };
        Exits { table, adjacencies: self.adjacencies, destination: A::default(), found }
    }
}

impl<'a, A: Copy + Eq + Into<IpAddr>> Exits<'a, A> {
    #[inline(always)]
    pub fn to(&mut self, destination: &A) -> &'a [Adjacency] {
        if *destination != self.destination {
            self.destination = *destination;
            if let Some(table) = self.table {
                self.found = look_up(table, self.adjacencies, destination);
            }
        }
        self.found
    }
}

#[inline(never)]
fn look_up<'a>(
    table: &Table,
    adjacencies: &'a Adjacencies,
    destination: &(impl Copy + Into<IpAddr>),
) -> &'a [Adjacency] {
    adjacencies.towards(table.lookup((*destination).into()), || Some((*destination).into()))
}
