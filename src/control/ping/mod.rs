//! Echo requests from a running node.
//!
//! It may use `config`, `fib`, `pipeline` and `wire`.

mod policy;

use std::{
    net::IpAddr,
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
        ipv4::Ipv4Header,
        ipv6::{FLOW_LABEL_MASK, Ipv6Header},
        print, protocol,
    },
};

const TIMEOUT: Duration = Duration::from_secs(1);
/// A client gives up on a node that is silent for much longer.
const LONGEST_WAIT: Duration = Duration::from_secs(20);
const DATA: &[u8] = b"srv6-relay ping ";

pub fn ping(shared: &Shared, probe: &Probe) -> Result<Echo> {
    let (mailbox, random) = (&shared.node.mailbox, getrandom::u64().map_err(|error| anyhow!(error))?);
    let policy = |fib: &Fib| fib.config().policies.find(probe.policy.as_ref()?);
    let faults = shared.inspect(|rib, fib| policy(fib).map(|id| rib.list_faults(fib, id as PolicyId)));
    if let Some(all) = faults.and_then(Option::<Vec<_>>::from_iter) {
        bail!("the policy has no valid list: {}", all.join("; "));
    }
    let (identifier, flow, fib) = (random as u16, probe.flow.unwrap_or(random), shared.node.fib.current());
    let (table, source, mut request) = request(&fib, probe, u32::from(identifier) << 16 | 1, flow)?;
    ensure!(
        request.len() <= fib.settings.longest_packet,
        "a request may be {} bytes long at most, with its headers",
        fib.settings.longest_packet
    );
    drop(fib);
    adjust(&mut request, probe, flow);

    let ((sender, answers), started) = (mpsc::sync_channel(1), Instant::now());
    mailbox.pings().insert((table, identifier), sender);
    let errand = if probe.df { Errand::Probe(table, request) } else { Errand::Route(table, request) };
    let wait = probe.wait.unwrap_or(TIMEOUT).min(LONGEST_WAIT);
    let answer = mailbox.errands.push(errand).ok().and_then(|()| answers.recv_timeout(wait).ok());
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
        answer,
    })
}

fn adjust(request: &mut [u8], probe: &Probe, flow: u64) {
    if let (IpAddr::V4(_), Some(header)) = (probe.target, Ipv4Header::at_mut(request, 0)) {
        probe.hop_limit.inspect(|hops| header.set_time_to_live(*hops));
        probe.df.then(|| header.forbid_fragments());
    } else if let Some(header) = Ipv6Header::at_mut(request, 0) {
        header.hop_limit = probe.hop_limit.unwrap_or(header.hop_limit);
        header.set_class_and_label(0, (flow as u32 & FLOW_LABEL_MASK).max(1));
    }
}

/// The table to route it in, its source, and the packet.
fn request(fib: &Fib, probe: &Probe, word: u32, flow: u64) -> Result<(TableId, IpAddr, Vec<u8>)> {
    let (config, target) = (fib.config(), probe.target);
    ensure!(wire::is_routable(target), "{target} cannot be routed");
    let vrf = probe.vrf.as_deref().unwrap_or("default");
    let table = config.tables.find(vrf).with_context(|| format!("there is no VRF `{vrf}`"))?;
    let own_sid = config.tables[table].sid_sources.into_iter().flatten().last();
    let (table, echo6) = (table as TableId, IcmpHeader::new(v6::ECHO_REQUEST, 0, word));
    // The longest that a length field can say, which is still far too long for a buffer.
    let size = probe.size.map_or(DATA.len(), |size| size.min(60_000).into());
    let data = &Vec::from_iter(DATA.iter().copied().cycle().take(size));

    if let Some(name) = &probe.policy {
        let id = config.policies.find(name).with_context(|| format!("there is no policy `{name}`"))?;
        let IpAddr::V6(target) = target else { bail!("only an IPv6 address or a SID can be pinged along a policy") };
        let source = policy::source(fib, id, probe.vrf.as_ref().map(|_| table))?;
        let request = policy::along(fib, id, flow, source, target, |arrival| echo6.in_ipv6(source, arrival, data))?;
        return Ok((DEFAULT_TABLE, source.into(), request));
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
            Ok((table, from.into(), IcmpHeader::new(v4::ECHO_REQUEST, 0, word).in_ipv4(from, to, data)))
        }
        (Some(IpAddr::V6(from)), IpAddr::V6(to)) => Ok((table, from.into(), echo6.in_ipv6(from, to, data))),
        _ => bail!("this node has no {} address in table `{vrf}` to send from", Family::of(target)),
    }
}
