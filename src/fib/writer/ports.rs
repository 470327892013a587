//! The records of ports.

use std::{io, sync::Arc};

use super::{Sources, Writer};
use crate::{
    config::NextHop,
    fib::{Action, Exit, Fib, GroupId, Kind, Port},
};

impl Writer {
    pub(super) fn add_ports(&mut self, fib: &mut Fib, sources: Sources<'_>) -> io::Result<()> {
        let old = sources.old(|old| old.config().ports.iter().map(|port| &port.name).zip(&old.ports[..]));
        for (port, id) in sources.config.ports.iter().zip(0..) {
            let (device, vlan) = port.parent.map_or((id, None), |(device, vlan)| (device, Some(vlan)));
            let (mac, old) = (sources.hardware.macs[usize::from(device)], old.get(&port.name));
            let stranger = self.next_hops.stranger(Exit { device, port: id }, vlan, mac, port.mtu, true);
            let link = fib.hops.append([stranger]) as GroupId;
            let (rx, tx) = (sources.tally(old.map(|old| &old.rx))?, sources.tally(old.map(|old| &old.tx))?);
            fib.ports.append([Port {
                mac,
                table: port.table,
                outside: port.outside,
                circuit: port.circuit,
                vlans: None,
                link,
                neighbors: [Action::new(Kind::Via, link); 2],
                rx_id: rx.id,
                tx_id: tx.id,
                rx,
                tx,
            }]);
            if let Some(vlan) = vlan {
                let vlans = fib.ports.write_one(device.into()).vlans.get_or_insert_with(|| Arc::new([device; _]));
                Arc::make_mut(vlans)[usize::from(vlan)] = id;
            }
            for &(address, mac) in &port.neighbors {
                self.write_neighbor(fib, NextHop { port: id, address }, Some(mac), true);
            }
        }
        Ok(())
    }
}
