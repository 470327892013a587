//! `linux:`, and the names and numbers that it needs of ports and VRFs.

use std::collections::HashSet;

use super::{Result, Validator, routable};
use crate::{
    config::{Device, HopLimit, Is, Source, Tap, Word, model::*, schema, yaml::Place},
    support::time::SECOND,
    wire::DEFAULT_HOP_LIMIT,
};

pub fn section(linux: schema::Linux, at: Place<'_>) -> Result<Linux> {
    let listen = linux.listen.map_or(([127, 0, 0, 1], 2620).into(), |Is(listen)| listen);
    if !listen.ip().is_loopback() {
        return Err(at
            .key("listen")
            .error("FPM has no authentication; write a loopback address, such as 127.0.0.1:2620"));
    }
    if linux.distance == Some(0) {
        return Err(at.key("distance").error("write a `distance` from 1 to 255; 0 is for connected routes"));
    }
    let tunnels = linux.tunnels.unwrap_or_default();
    if let Some(Is(Source::Address(address))) = tunnels.source {
        routable(address, at.key("tunnels").key("source"))?;
    }
    Ok(Linux {
        fpm: (linux.routes != Some(schema::RouteSource::Kernel)).then_some(listen),
        distance: linux.distance.unwrap_or(20),
        hold: linux.hold.map_or(60 * SECOND, |Is(hold)| hold.0),
        announce: linux.announce.unwrap_or(true),
        source: tunnels.source.map(|Is(source)| source),
        hop_limit: tunnels.hop_limit.map_or(HopLimit::Pipe(DEFAULT_HOP_LIMIT), |Is(setting)| setting),
    })
}

impl Validator<'_> {
    /// The name of the twin of `port`, if it is to have one.
    pub(super) fn tap(&self, port: &str, written: Option<Is<Tap>>, is_routed: bool) -> Option<String> {
        let name = match written {
            Some(Is(Tap::Off)) => None,
            Some(Is(Tap::Named(name))) => Some(name),
            Some(Is(Tap::On)) | None => Some(port.to_owned()),
        };
        name.filter(|_| is_routed && self.config.linux.is_some())
    }

    /// After the ports.
    pub(super) fn linux_names(&mut self, at: Place<'_>) -> Result<()> {
        let config = &self.config;
        if config.linux.is_none() {
            return Ok(());
        }
        for (id, table) in config.tables.with_ids() {
            let is_reserved =
                |number| if id == 0 { number != crate::config::MAIN_TABLE } else { matches!(number, 0 | 253..=255) };
            if table.number.is_some_and(is_reserved) {
                let at = at.key("vrfs").key(&table.name).key("table");
                return Err(at.error("Linux keeps 0, 253 and 255, and 254 is the default VRF's; write another `table`"));
            }
        }
        let devices = config.ports.iter().filter_map(|port| port.device.as_ref()).flat_map(Device::claims);
        let vrfs = config.tables.iter().filter(|table| table.number.is_some()).map(|table| table.name.clone());
        let mut taken: HashSet<_> =
            devices.chain(vrfs).chain(["lo", Linux::SR0, Linux::TUN].map(String::from)).collect();
        for (port, name) in config.ports.iter().filter_map(|port| Some((port, port.tap.as_ref()?))) {
            let why = match Tap::parse(name) {
                Some(Tap::Named(_)) if taken.insert(name.clone()) => continue,
                Some(Tap::Named(_)) => "another interface has that name",
                _ => "Linux takes no such name",
            };
            let message =
                format!("port `{}` cannot be `{name}` in Linux: {why}; give it another with `tap`", port.name);
            return Err(at.key("ports").key(&port.name).key("tap").error(message));
        }
        Ok(())
    }
}
