//! The records of SIDs.

use std::sync::Arc;

use super::Writer;
use crate::{
    config::{self, DEFAULT_TABLE, Verb},
    fib::{Behavior, Fib, Layer2, Onward, Settings, Sid},
    wire::ip::Family,
};

impl Writer {
    pub(super) fn write_sid(&mut self, fib: &mut Fib, old: &Settings, id: usize, verb: Verb) {
        if verb == Verb::Deleted {
            // That frees a relay's table.
            fib.sids.write_one(id).behavior = Behavior::End;
        } else {
            let record = self.sid(fib, id);
            fib.sids.put(id, record);
        }
        if verb != Verb::Added {
            old.config.sids[id].adjacency().inspect(|path| self.let_go(fib, path));
        }
    }

    fn sid(&mut self, fib: &mut Fib, id: usize) -> Sid {
        let settings = fib.settings.clone();
        let sid = &settings.config.sids[id];
        let onward = match sid.onward() {
            None => Onward::table(DEFAULT_TABLE),
            Some(config::Onward::Table(table)) => Onward::table(*table),
            Some(config::Onward::Adjacency(path)) => {
                Onward::adjacency(self.hold(fib, path), path.hops[0].port, path.table)
            }
        };
        let decapsulates = [Family::V4, Family::V6].map(|family| match sid.behavior {
            config::Behavior::End(_) => sid.flavors.usd,
            config::Behavior::Decapsulate(only, _) => only.is_none_or(|only| only == family),
            _ => false,
        });
        let behavior = match sid.behavior {
            config::Behavior::End(_) => Behavior::End,
            config::Behavior::Decapsulate(..) => Behavior::Decapsulate,
            config::Behavior::Layer2(config::Layer2::Port(port)) => Behavior::CrossConnect(fib.port(port).link),
            config::Behavior::Layer2(config::Layer2::Vlans(ref ports)) => {
                Behavior::Layer2(Layer2::Vlans(Arc::new(ports.clone().into_iter().collect())))
            }
            config::Behavior::Layer2(config::Layer2::Bridge { bridge, floods }) => {
                Behavior::Layer2(Layer2::Bridge { bridge, floods })
            }
            config::Behavior::Binding { policy, reduced } => Behavior::Binding { policy, reduced },
            config::Behavior::Relay { .. } => Behavior::Relay(settings.relay_of(id).expect("it is a relay").clone()),
        };
        Sid { tally_id: settings.sids[id].tally.id, flavors: sid.flavors, onward, decapsulates, behavior }
    }
}
