use std::{
    io::{self, Write},
    net::{SocketAddr, ToSocketAddrs},
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};

use super::client::Client;
use crate::{
    control::protocol::{Echo, Probe, Request},
    traceroute::{self, Answer, Hop, Outcome},
    wire::ip::Family,
};

/// List the hops from this Linux host or from a running node, with the nodes that errors name
///
/// A router inside an SRv6 tunnel may answer from 192.0.0.8 and name itself in a Node
/// Identification Object, which is shown as `node ADDRESS`. Sends UDP from the host's own stack, so
/// it needs no root and no running node. With --from-node, --vrf, --policy or --socket, the node
/// sends echo requests instead, all along one path. Exits 0 if the host was reached.
///
/// Marks: !N no route, !H host unreachable, !P protocol unreachable, !X prohibited, !F-MTU too big,
/// !CODE another unreachable, !TYPE/CODE another error.
#[derive(clap::Args)]
pub struct Traceroute {
    /// A name or an address
    host: String,
    /// Give up after this many hops
    #[arg(short, long, default_value_t = 30, value_parser = clap::value_parser!(u8).range(1..))]
    max_hops: u8,
    /// Probes for each hop
    #[arg(short = 'q', long, default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..=10))]
    probes: u8,
    /// How long to wait for a hop's answers
    #[arg(short, long, value_name = "SECONDS", default_value = "3", value_parser = wait)]
    wait: Duration,
    /// Use IPv4
    #[arg(short = '4', conflicts_with = "ipv6")]
    ipv4: bool,
    /// Use IPv6
    #[arg(short = '6')]
    ipv6: bool,
    /// Send from the running node
    #[arg(long)]
    from_node: bool,
    /// Send from this VRF of the running node
    #[arg(long)]
    vrf: Option<String>,
    /// Send along the segments of this policy of the running node, and from there to the host
    #[arg(long)]
    policy: Option<String>,
    #[command(flatten)]
    client: Client,
}

fn wait(text: &str) -> Result<Duration> {
    let seconds = text.parse()?;
    ensure!((0.001..=3600.0).contains(&seconds), "write a number from 0.001 to 3600");
    Ok(Duration::from_secs_f64(seconds))
}

impl Traceroute {
    pub fn run(self) -> Result<()> {
        let (host, target) = (&self.host, self.resolve()?);
        writeln!(io::stdout(), "traceroute to {host} ({}), {} hops max", target.ip(), self.max_hops)?;
        let flow = getrandom::u64().unwrap_or(1);
        for number in 1..=self.max_hops {
            let hop = Hop::probe(number, self.probes, || self.send(target, number, flow))?;
            writeln!(io::stdout(), "{hop}")?;
            match hop.outcome() {
                Outcome::Reached => return Ok(()),
                Outcome::Refused => bail!("{host} is unreachable"),
                Outcome::OnTheWay => {}
            }
        }
        bail!("{host} was not reached by hop {}", self.max_hops)
    }

    fn send(&self, target: SocketAddr, hop_limit: u8, flow: u64) -> Result<Option<Answer>> {
        let (vrf, policy, mut answer) = (self.vrf.clone(), self.policy.clone(), None);
        if !self.from_node && vrf.is_none() && policy.is_none() && self.client.socket.is_none() {
            return traceroute::from_host(target, hop_limit, self.wait)
                .with_context(|| format!("cannot send to {}", target.ip()));
        }
        let (hop_limit, flow, wait) = (Some(hop_limit), Some(flow), Some(self.wait));
        let probe = Probe { target: target.ip(), vrf, policy, size: None, df: true, hop_limit, flow, wait };
        self.client.ask(&Request::Ping(probe), None, |echo: Echo| {
            let time = Duration::try_from_secs_f64(echo.milliseconds / 1000.0)?;
            answer = echo.answer.and_then(|packet| Answer::of(&packet, time));
            Ok(())
        })?;
        Ok(answer)
    }

    fn resolve(&self) -> Result<SocketAddr> {
        let host = &self.host;
        let found = (host.as_str(), 0).to_socket_addrs().with_context(|| format!("cannot find `{host}`"))?;
        // An IPv4-mapped address would leave an IPv6 socket as IPv4, without the hop limit.
        let mut found = found.map(|address| match address.ip().to_canonical() {
            ip if ip.is_ipv4() => SocketAddr::new(ip, 0),
            _ => address,
        });
        if !self.ipv4 && !self.ipv6 {
            return found.next().with_context(|| format!("`{host}` has no address"));
        }
        let family = if self.ipv4 { Family::V4 } else { Family::V6 };
        let address = found.find(|address| Family::of(address.ip()) == family);
        address.with_context(|| format!("`{host}` has no {family} address"))
    }
}
