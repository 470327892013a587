//! Echo requests from a running node.

use std::{
    net::{IpAddr, Ipv6Addr},
    sync::mpsc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::{
    Shared,
    protocol::{Echo, Probe},
};
use crate::{
    config::{DEFAULT_TABLE, PolicyId, TableId},
    fib::{Fib, Kind},
    pipeline::Errand,
    wire::{
        self, View,
        icmp::{IcmpHeader, v4, v6},
        ip::{self, Family, Ip},
        ipv6::Ipv6Header,
        print, protocol,
        srh::Srh,
    },
};

const TIMEOUT: Duration = Duration::from_secs(1);
const DATA: &[u8] = b"srv6-relay ping ";

pub fn ping(shared: &Shared, probe: &Probe) -> Result<Echo> {
    let (mailbox, identifier) = (&shared.node.mailbox, getrandom::u32().map_err(|error| anyhow!(error))? as u16);
    let (table, source, request) = request(&shared.node.fib.current(), probe, u32::from(identifier) << 16 | 1)?;
    let ((sender, answers), started) = (mpsc::sync_channel(1), Instant::now());
    mailbox.pings().insert((table, identifier), sender);
    let answer =
        mailbox.errands.push(Errand::Route(table, request)).ok().and_then(|()| answers.recv_timeout(TIMEOUT).ok());
    mailbox.pings().remove(&(table, identifier));

    let is_reply = |answer: &&[u8]| {
        matches!(
            ip::payload(answer),
            Some((protocol::ICMP6, [v6::ECHO_REPLY, ..]) | (protocol::ICMP4, [v4::ECHO_REPLY, ..]))
        )
    };
    Ok(Echo {
        source,
        from: answer.as_deref().and_then(Ip::of).map(Ip::source),
        error: answer.as_deref().filter(|answer| !is_reply(answer)).map(print::packet),
        milliseconds: started.elapsed().as_secs_f64() * 1000.0,
    })
}

/// The table to route it in, its source, and the packet.
fn request(fib: &Fib, probe: &Probe, word: u32) -> Result<(TableId, IpAddr, Vec<u8>)> {
    let (config, target) = (fib.config(), probe.target);
    ensure!(wire::is_routable(target), "{target} cannot be routed");
    let vrf = probe.vrf.as_deref().unwrap_or("default");
    let table = config.tables.find(vrf).with_context(|| format!("there is no VRF `{vrf}`"))?;
    let sid_of = |table: usize| config.tables[table].sid_sources.into_iter().flatten().last();
    let own_sid = sid_of(table);
    let (table, echo6) = (table as TableId, IcmpHeader::new(v6::ECHO_REQUEST, 0, word));

    if let Some(name) = &probe.policy {
        let id = config.policies.find(name).with_context(|| format!("there is no policy `{name}`"))?;
        let policy = &config.policies[id];
        let IpAddr::V6(target) = target else { bail!("only an IPv6 address or a SID can be pinged along a policy") };
        // draft-yang, 2.2: the source that the tunnel's own packets have.
        let any_user = || fib.steering_tables(id as PolicyId).iter().find_map(|table| sid_of(usize::from(*table)));
        let source = own_sid.or_else(any_user).filter(|_| policy.from_sid).unwrap_or(policy.source);
        let mut path: Vec<Ipv6Addr> = policy.lists[0].segments.clone();
        path.extend(Some(target).filter(|target| policy.endpoint != *target));
        ensure!(fib.lookup(DEFAULT_TABLE, path[0].into()).kind() != Kind::NoRoute, "there is no route to {}", path[0]);
        let (srh, echo) = (Srh::build(&path, false, protocol::ICMP6), echo6.in_ipv6(source, target, DATA));
        return Ok((
            DEFAULT_TABLE,
            source.into(),
            Ipv6Header::new(source, path[0], protocol::ROUTING).with_payload(&[&srh, &echo[Ipv6Header::LEN..]]),
        ));
    }

    let action = fib.lookup(table, target);
    let port = match action.kind() {
        Kind::NoRoute => bail!("there is no route to {target} in table `{vrf}`"),
        Kind::Connected => Some(fib.port_of(action)),
        _ => None,
    };
    let of_port = config.address_in(table, port.unwrap_or(0), Family::of(target));
    let source = match target {
        _ if table != DEFAULT_TABLE || port.is_some() => of_port,
        IpAddr::V4(_) => config.node.address4.map(IpAddr::from).or(of_port),
        IpAddr::V6(_) => Some(own_sid.filter(|_| fib.settings.errors_from_sids).unwrap_or(config.node.address).into()),
    };
    match (source, target) {
        (Some(IpAddr::V4(from)), IpAddr::V4(to)) => {
            Ok((table, from.into(), IcmpHeader::new(v4::ECHO_REQUEST, 0, word).in_ipv4(from, to, DATA)))
        }
        (Some(IpAddr::V6(from)), IpAddr::V6(to)) => Ok((table, from.into(), echo6.in_ipv6(from, to, DATA))),
        _ => bail!("this node has no {} address in table `{vrf}` to send from", Family::of(target)),
    }
}
