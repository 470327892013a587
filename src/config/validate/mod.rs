//! Checks the parts of a file against each other, and makes the model.
//!
//! It may use `config::yaml`, `support` and `wire`.

mod flavors;
mod layer2;
mod learned;
mod linux;
pub mod loops;
mod policies;
mod ports;
mod relay;
mod routes;
mod sids;
mod sources;
mod vrfs;

use std::net::IpAddr;

pub use self::routes::Listed;
use super::{
    ConfigError, Description, Hugepages, Is, Learned, Name, Slots, Word, limits, model::*, schema, unknown, yaml::Place,
};
use crate::{support::time::Rate, wire};

type Result<T> = std::result::Result<T, ConfigError>;

/// The model so far, and the one whose indices it keeps.
struct Validator<'a> {
    config: Config,
    previous: &'a Config,
}

/// Checks all but the routes, which name the VRFs `of_routes`.
pub fn validate<'a>(
    file: schema::File,
    at: Place<'_>,
    lists_vrfs: bool,
    of_routes: impl Iterator<Item = (&'a str, Option<Place<'a>>)>,
    learned: &Learned,
    previous: &Config,
) -> Result<Config> {
    let icmp = file.icmp.unwrap_or_default();
    let config = Config {
        node: node(file.node, at.key("node"))?,
        dpdk: dpdk(file.dpdk.unwrap_or_default(), at.key("dpdk"))?,
        ports: Slots::after(&previous.ports),
        tables: Slots::after(&previous.tables),
        policies: Slots::after(&previous.policies),
        sids: Slots::after(&previous.sids),
        bridges: Slots::after(&previous.bridges),
        icmp: Icmp {
            rate: Rate::new(icmp.rate.unwrap_or(1000), icmp.burst.unwrap_or(100)),
            answer: icmp.answer.unwrap_or(true),
            tunnel: icmp.tunnel.map(|tunnel| TunnelledErrors {
                blocks: Some(list(tunnel.blocks)).filter(|blocks| !blocks.is_empty()),
                from_node: tunnel.source == Some(schema::OuterSource::Node),
            }),
        },
        linux: file.linux.map(|section| linux::section(section, at.key("linux"))).transpose()?,
        metrics: file.metrics.map(|metrics| metrics.listen.map_or(([127, 0, 0, 1], 9464).into(), |Is(listen)| listen)),
        undeployable: Vec::new(),
        index: Index::default(),
        lists_vrfs,
    };
    let mut validator = Validator { config, previous };
    validator.vrfs(file.vrfs.unwrap_or_default(), at.key("vrfs"))?;
    validator.cores(at.key("dpdk").key("cores"));
    validator.policies(file.policies.unwrap_or_default(), at.key("policies"))?;
    validator.bridges(file.bridges.unwrap_or_default(), at.key("bridges"))?;
    validator.ports(file.ports, at.key("ports"))?;
    validator.sids(file.sids.unwrap_or_default(), at.key("sids"))?;
    validator.frame_sources(at)?;
    for (vrf, at) in of_routes {
        validator.table_of_routes(vrf, at)?;
    }
    validator.linux_names(at)?;
    validator.learned(learned);
    validator.sid_sources(at.key("sids"))?;

    let mut config = validator.config;
    config.node.locators.iter().for_each(|locator| config.index.locators.insert((*locator).into(), ()));
    config.ports.finish(&previous.ports);
    config.tables.finish(&previous.tables);
    config.policies.finish(&previous.policies);
    config.sids.finish(&previous.sids);
    config.bridges.finish(&previous.bridges);
    Ok(config)
}

fn node(node: schema::Node, at: Place<'_>) -> Result<Node> {
    Ok(Node {
        name: node.name.map(|Is(Name(name))| name),
        address: routable(node.address.0, at.key("address"))?,
        address4: node.address4.map(|Is(address)| routable(address, at.key("address4"))).transpose()?,
        locators: list(node.locators),
        blocks: list(node.blocks),
    })
}

fn dpdk(dpdk: schema::Dpdk, at: Place<'_>) -> Result<Dpdk> {
    if dpdk.max_mtu.is_some_and(|mtu| mtu > limits::MAX_MTU) {
        return Err(at.key("max_mtu").error(format!("write a `max_mtu` of {} at most", limits::MAX_MTU)));
    }
    Ok(Dpdk {
        max_mtu: dpdk.max_mtu,
        cores: dpdk.cores,
        hugepages: dpdk.hugepages.map_or(Hugepages::Auto, |Is(setting)| setting),
        mbufs: dpdk.mbufs,
        idle: dpdk.idle.unwrap_or(schema::Idle::Sleep),
    })
}

impl Validator<'_> {
    fn cores(&mut self, at: Place<'_>) {
        if let Some(mut cores) = self.config.dpdk.cores.clone() {
            cores.sort_unstable();
            if cores.is_empty() || cores.windows(2).any(|pair| pair[0] == pair[1]) {
                self.undeployable(at.error("`cores` needs one or more CPUs, each once, such as [2, 3]"));
            }
        }
    }

    fn undeployable(&mut self, error: ConfigError) {
        self.config.undeployable.push(error);
    }
}

/// The key of an entry.
fn name(key: &str, at: Place<'_>) -> Result<String> {
    Name::parse(key).map(|Name(name)| name).ok_or_else(|| at.error(format!("expected {}", Name::EXPECTED)))
}

fn find<T: Clone>(kind: &str, known: &Slots<String, T>, Is(Name(name)): &Is<Name>, at: Place<'_>) -> Result<usize> {
    known.find(name).ok_or_else(|| at.error(unknown(kind, name, known)))
}

fn origin(at: Place<'_>) -> Origin {
    if at.is_applied() { Origin::Apply } else { Origin::File }
}

fn text(description: Option<Is<Description>>) -> Option<String> {
    description.map(|Is(Description(text))| text)
}

fn list<T>(words: Option<Vec<Is<T>>>) -> Vec<T> {
    words.into_iter().flatten().map(|Is(word)| word).collect()
}

fn at_most(limit: usize, count: usize, what: &str, at: Place<'_>) -> Result<()> {
    if count > limit { Err(at.error(limits::exceeded(limit, count, what))) } else { Ok(()) }
}

fn routable<A: Into<IpAddr> + Copy>(address: A, at: Place<'_>) -> Result<A> {
    match address.into() {
        ip if wire::is_routable(ip) => Ok(address),
        ip => Err(at.error(format!("{ip} cannot be routed; write a global unicast address"))),
    }
}
