//! `clear`.

use super::{Shared, protocol::Clearable};

pub fn clear(shared: &Shared, what: Clearable) {
    let settings = shared.node.settings();
    match what {
        Clearable::Counters => shared.node.clear_counters(shared.now()),
        Clearable::Macs => settings.macs.iter().for_each(|macs| macs.forget(|_| true)),
        Clearable::Mappings => settings.relays.iter().for_each(|relay| relay.clear()),
        Clearable::Neighbors => {
            let router = &mut *shared.router.lock();
            router.neighbors.clear();
            shared.publish_neighbors(router);
        }
    }
}
