//! An echo request along a policy (RFC 9259), with the list and the source that its data would have
//! (draft-yang, 2.2).

use std::net::Ipv6Addr;

use anyhow::{Context, Result, anyhow, ensure};

use crate::{
    config::{Circuit, DEFAULT_TABLE, HopLimit, Policy, PolicyId, SegmentList, TableId},
    fib::{Fib, Kind},
    wire::{
        View,
        csid::{Flavor, Segment},
        ipv6::Ipv6Header,
        protocol,
        srh::Srh,
    },
};

/// That of what comes from `vrf`, or without one from the first thing that uses the policy.
pub fn source(fib: &Fib, id: usize, vrf: Option<TableId>) -> Result<Ipv6Addr> {
    let (config, policy, id) = (fib.config(), &fib.config().policies[id], id as PolicyId);
    let of_table = |table: TableId| {
        let table = &config.tables[usize::from(table)];
        let of_ports = table.ports.iter().map(|port| config.ports[usize::from(*port)].sid_sources);
        [table.sid_sources].into_iter().chain(of_ports).find_map(|sources| sources.into_iter().flatten().last())
    };
    if let Some(table) = vrf.filter(|_| policy.from_sid) {
        return of_table(table).context("the policy has `source: sid`, and that VRF has no SID");
    }
    let tables = fib
        .settings
        .senders
        .is_bound(id)
        .then_some(DEFAULT_TABLE)
        .into_iter()
        .chain(fib.steering_tables(id).iter().copied());
    let of_tables = tables.map(|table| of_table(table).filter(|_| policy.from_sid));
    let of_wires =
        config.ports.iter().filter(|port| port.circuit == Some(Circuit::Wire(id))).map(|port| port.frame_source);
    let to_peers = config.bridges.iter().flat_map(|bridge| &bridge.peers).flat_map(|peer| [peer.unicast, peer.flood]);
    let of_bridges = to_peers.filter(|wire| wire.policy == id).map(|wire| wire.source);
    Ok(of_tables.chain(of_wires).chain(of_bridges).next().flatten().unwrap_or(policy.source))
}

/// `echo` makes the request without segments. It is given the destination that the last node will
/// see, since the checksum covers that (RFC 9800, 6.5).
pub fn along(
    fib: &Fib,
    id: usize,
    flow: u64,
    source: Ipv6Addr,
    target: Ipv6Addr,
    echo: impl FnOnce(Ipv6Addr) -> Vec<u8>,
) -> Result<Vec<u8>> {
    let (policy, blocks) = (&fib.config().policies[id], &fib.settings.senders.blocks);
    let ends_there = |list: &&SegmentList| blocks.arrival(&list.segments, policy, target).is_some();
    let valid = || fib.tunnels().valid_lists(&fib.policies[id], flow).map(|list| &policy.lists[list]);
    let path = match valid().find(ends_there) {
        Some(list) => list.segments.clone(),
        None => extended(valid().next().context("the policy has no list")?, policy, target)?,
    };
    ensure!(fib.lookup(DEFAULT_TABLE, path[0].into()).kind() != Kind::NoRoute, "there is no route to {}", path[0]);
    let (srh, echo) = (
        Srh::build(&path, policy.reduced, protocol::ICMP6),
        echo(blocks.arrival(&path, policy, target).unwrap_or(target)),
    );
    let mut header = Ipv6Header::new(source, path[0], if srh.is_empty() { protocol::ICMP6 } else { protocol::ROUTING });
    if let HopLimit::Pipe(hops) = policy.hop_limit {
        header.hop_limit = hops;
    }
    Ok(header.with_payload(&[&srh, &echo[Ipv6Header::LEN..]]))
}

/// The segments of `list`, and then `target`.
fn extended(list: &SegmentList, policy: &Policy, target: Ipv6Addr) -> Result<Vec<Ipv6Addr>> {
    // A full SID can follow REPLACE-CSID ones only where their container says so (RFC 9800, 6.4).
    let Some(csid) = policy.compress.filter(|csid| csid.flavor == Flavor::Replace) else {
        return Ok([&list.segments[..], &[target]].concat());
    };
    csid.pack(&[&list.unpacked[..], &[Segment { sid: target, len: None }]].concat()).map_err(|sid| {
        anyhow!("{target} cannot follow {sid}, which is a REPLACE-CSID SID; ping that, or a SID of its block")
    })
}
