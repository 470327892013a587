//! Local SIDs.

use std::{hint::select_unpredictable, sync::Arc};

use super::{Action, GroupId, Kind, Relay};
use crate::{
    config::{self, BridgeId, Flavors, PolicyId, PortId, TableId},
    support::tally::TallyId,
};

/// Two cache lines, of which only a relay needs the second.
#[derive(Clone)]
#[repr(C, align(64))]
pub struct Sid {
    pub tally_id: TallyId,
    pub flavors: Flavors,
    pub onward: Onward,
    /// For each `Family`, whether it takes such a packet out of a tunnel that ends here.
    pub decapsulates: [bool; 2],
    pub behavior: Behavior,
}

/// Where a SID sends a packet that it has advanced or decapsulated.
#[derive(Clone, Copy)]
pub struct Onward {
    /// Of End.X and End.DX, it is the table of their port.
    pub table: TableId,
    /// Of End.X and End.DX: their group, and the port of its first next hop. Else `NO_ROUTE`.
    via: Action,
    port: PortId,
}

impl Onward {
    pub(super) fn table(table: TableId) -> Self {
        Self { table, via: Action::NO_ROUTE, port: 0 }
    }

    pub(super) fn adjacency(via: Action, port: PortId, table: TableId) -> Self {
        Self { table, via, port }
    }

    /// The SID's adjacency, or else what its table says.
    #[inline(always)]
    pub fn or(&self, in_table: Action) -> Action {
        select_unpredictable(self.via == Action::NO_ROUTE, in_table, self.via)
    }

    #[inline(always)]
    pub fn port_or(&self, port: PortId) -> PortId {
        select_unpredictable(self.via == Action::NO_ROUTE, port, self.port)
    }
}

#[derive(Clone)]
pub enum Behavior {
    /// End, End.T and End.X.
    End,
    /// End.DT and End.DX.
    Decapsulate,
    /// End.DX2, with the `link` of its port.
    CrossConnect(GroupId),
    Layer2(Layer2),
    Binding {
        policy: PolicyId,
        reduced: bool,
    },
    Relay(Relay),
}

/// Where a SID looks frames up.
#[derive(Clone)]
pub enum Layer2 {
    Vlans(Arc<hashbrown::HashMap<u16, PortId>>),
    Bridge { bridge: BridgeId, floods: bool },
}

/// The stage that a SID's packets go to.
pub fn kind_of(sid: &config::Sid) -> Kind {
    match (&sid.behavior, sid.flavors.csid) {
        (config::Behavior::End(_), None) => Kind::End,
        (config::Behavior::End(_), Some(_)) => Kind::Compressed,
        (config::Behavior::Decapsulate(..), _) => Kind::Decapsulate,
        (config::Behavior::Layer2(config::Layer2::Port(_)), _) => Kind::CrossConnect,
        (config::Behavior::Layer2(_), _) => Kind::Layer2,
        (config::Behavior::Binding { .. }, _) => Kind::Binding,
        (config::Behavior::Relay { .. }, None) => Kind::Relay,
        (config::Behavior::Relay { .. }, Some(_)) => Kind::CompressedRelay,
    }
}

impl Sid {
    #[inline(always)]
    pub fn relay(&self) -> Option<&Relay> {
        if let Behavior::Relay(relay) = &self.behavior { Some(relay) } else { None }
    }
}

const _: () = assert!(size_of::<Sid>() == 128);
