//! Checks the parts of a file against each other, and makes the model.

mod flavors;
mod layer2;
mod loops;
mod policies;
mod ports;
mod relay;
mod routes;
mod sids;
mod sources;

use std::{collections::HashMap, net::IpAddr};

use super::{ConfigError, Hugepages, Is, Name, Word, model::*, schema, suggestion, yaml::Place};
use crate::{support::time::Rate, wire};

type Result<T> = std::result::Result<T, ConfigError>;

/// The model so far, and what is needed to look things up in it.
struct Validator {
    config: Config,
    ports: Names,
    policies: Names,
    bridges: Names,
    tables: HashMap<String, TableId>,
    paths: HashMap<Vec<NextHop>, PathId>,
    links: routes::Links,
}

pub fn validate(file: schema::File, at: Place<'_>) -> Result<Config> {
    let icmp = file.icmp.unwrap_or_default();
    let config = Config {
        node: node(file.node, at.key("node"))?,
        dpdk: dpdk(file.dpdk.unwrap_or_default()),
        ports: Vec::new(),
        tables: vec![Table { name: "default".into(), ..Table::default() }],
        paths: Vec::new(),
        routes: Vec::new(),
        policies: Vec::new(),
        sids: Vec::new(),
        bridges: Vec::new(),
        icmp: Icmp {
            rate: Rate::new(icmp.rate.unwrap_or(1000), icmp.burst.unwrap_or(100)),
            answer: icmp.answer.unwrap_or(true),
            tunnel: icmp.tunnel.map(|tunnel| TunnelledErrors {
                blocks: Some(list(tunnel.blocks)).filter(|blocks| !blocks.is_empty()),
                from_node: tunnel.source == Some(schema::OuterSource::Node),
            }),
        },
        metrics: file.metrics.map(|metrics| metrics.listen.map_or(([127, 0, 0, 1], 9464).into(), |Is(listen)| listen)),
        undeployable: None,
        warnings: Vec::new(),
    };
    let mut validator = Validator {
        config,
        ports: Names::new("port"),
        policies: Names::new("policy"),
        bridges: Names::new("bridge"),
        tables: HashMap::from([("default".into(), DEFAULT_TABLE)]),
        paths: HashMap::new(),
        links: routes::Links::default(),
    };
    validator.cores(at.key("dpdk").key("cores"));
    validator.policies(file.policies.unwrap_or_default(), at.key("policies"))?;
    validator.bridges(file.bridges.unwrap_or_default(), at.key("bridges"))?;
    validator.ports(file.ports, at.key("ports"))?;
    validator.sids(file.sids.unwrap_or_default(), at.key("sids"))?;
    validator.sid_sources(at.key("sids"))?;
    validator.frame_sources(at)?;
    validator.routes(file.routes.unwrap_or_default(), at.key("routes"))?;
    loops::refuse(&validator.config, at.key("policies"))?;
    Ok(validator.config)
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

fn dpdk(dpdk: schema::Dpdk) -> Dpdk {
    Dpdk {
        cores: dpdk.cores,
        hugepages: dpdk.hugepages.map_or(Hugepages::Auto, |Is(setting)| setting),
        mbufs: dpdk.mbufs,
        idle: dpdk.idle.unwrap_or(schema::Idle::Sleep),
    }
}

impl Validator {
    fn cores(&mut self, at: Place<'_>) {
        if let Some(mut cores) = self.config.dpdk.cores.clone() {
            cores.sort_unstable();
            if cores.is_empty() || cores.windows(2).any(|pair| pair[0] == pair[1]) {
                self.undeployable(at.error("`cores` needs one or more CPUs, each once, such as [2, 3]"));
            }
        }
    }

    /// A VRF exists once something names it.
    fn table(&mut self, vrf: Option<&Is<Name>>, at: Place<'_>) -> Result<TableId> {
        let Some(Is(Name(name))) = vrf else { return Ok(DEFAULT_TABLE) };
        if let Some(table) = self.tables.get(name) {
            return Ok(*table);
        }
        let tables = &mut self.config.tables;
        at_most(super::limits::VRFS, tables.len(), "VRFs", at)?;
        tables.push(Table { name: name.clone(), ..Table::default() });
        Ok(*self.tables.entry(name.clone()).or_insert((tables.len() - 1) as TableId))
    }

    fn undeployable(&mut self, error: ConfigError) {
        self.config.undeployable.get_or_insert(error);
    }
}

/// The index of each name of one kind.
struct Names {
    kind: &'static str,
    indices: HashMap<String, usize>,
}

impl Names {
    fn new(kind: &'static str) -> Self {
        Self { kind, indices: HashMap::new() }
    }

    /// Gives `name` the next index.
    fn define(&mut self, name: &str, at: Place<'_>) -> Result<()> {
        let Name(name) = Name::parse(name).ok_or_else(|| at.error(format!("expected {}", Name::EXPECTED)))?;
        self.indices.insert(name, self.indices.len());
        Ok(())
    }

    fn find(&self, Is(Name(name)): &Is<Name>, at: Place<'_>) -> Result<usize> {
        self.indices.get(name).copied().ok_or_else(|| {
            let mut known: Vec<_> = self.indices.keys().map(String::as_str).collect();
            known.sort_unstable();
            at.error(format!("unknown {} `{name}`; {}", self.kind, suggestion(name, known)))
        })
    }
}

fn list<T>(words: Option<Vec<Is<T>>>) -> Vec<T> {
    words.into_iter().flatten().map(|Is(word)| word).collect()
}

fn at_most(limit: usize, count: usize, what: &str, at: Place<'_>) -> Result<()> {
    if count > limit { Err(at.error(format!("{count} {what} are too many; the limit is {limit}"))) } else { Ok(()) }
}

fn routable<A: Into<IpAddr> + Copy>(address: A, at: Place<'_>) -> Result<A> {
    match address.into() {
        ip if wire::is_routable(ip) => Ok(address),
        ip => Err(at.error(format!("{ip} cannot be routed; write a global unicast address"))),
    }
}
