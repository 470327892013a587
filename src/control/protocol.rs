//! What is said on the control socket: one request and then replies, each a line of JSON.
//! `docs/control-socket.md` promises it to controllers.

use std::{
    net::IpAddr,
    sync::{
        atomic::AtomicUsize,
        mpsc::{self, Receiver},
    },
    time::{Duration, SystemTime},
};

use anyhow::{Context, Result, ensure};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::{
    config::{Config, Word},
    pipeline::{Record, Tracer},
};

/// Records wait in memory until they are read.
const MAX_TRACED: usize = 10_000;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum Request {
    Show(Topic),
    Routes {
        address: Option<IpAddr>,
        vrf: Option<String>,
    },
    Reload,
    ReloadDryRun,
    /// The change as an object, or as a string of YAML.
    Apply(Box<RawValue>),
    ApplyDryRun(Box<RawValue>),
    Port {
        name: String,
        up: bool,
    },
    Clear(Clearable),
    Watch,
    Trace {
        count: usize,
        filter: Filter,
    },
    /// One echo request.
    Ping(Probe),
    Capture {
        port: Option<String>,
        drops: bool,
    },
    /// Without a new one, it only asks.
    LogLevel(Option<String>),
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reply<T> {
    Item(T),
    /// Nothing yet. It lets each side notice that the other has gone.
    Waiting,
    Done,
    Error(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Topic {
    Counters,
    Ports,
    Sids,
    Policies,
    Routes,
    Neighbors,
    Mappings,
    Vrfs,
    Macs,
    Config,
    Linux,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Clearable {
    Counters,
    Neighbors,
    Macs,
    Mappings,
}

#[derive(Debug, Serialize, Deserialize, clap::Args)]
pub struct Filter {
    /// Trace only what this port receives
    #[arg(long)]
    port: Option<String>,
    /// Trace only packets to or from this address or prefix, also inside tunnels
    #[arg(long, value_name = "PREFIX")]
    address: Option<String>,
    /// Trace only packets that are dropped
    #[arg(long)]
    drops: bool,
}

impl Filter {
    pub fn tracer(&self, config: &Config, count: usize) -> Result<(Tracer, Receiver<Record>)> {
        ensure!((1..=MAX_TRACED).contains(&count), "a trace takes 1 to {MAX_TRACED} packets");
        let port = |name: &String| {
            config
                .device_named(name)
                .with_context(|| format!("there is no port `{name}`; for a sub-interface, name its parent"))
        };
        let prefix =
            |text: &String| IpNet::parse(text).with_context(|| format!("expected {}, not `{text}`", IpNet::EXPECTED));
        let (records, receiver) = mpsc::channel();
        let tracer = Tracer {
            port: self.port.as_ref().map(port).transpose()?,
            address: self.address.as_ref().map(prefix).transpose()?,
            only_drops: self.drops,
            remaining: AtomicUsize::new(count),
            records,
            epoch: SystemTime::UNIX_EPOCH,
        };
        Ok((tracer, receiver))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, clap::Args)]
pub struct Probe {
    /// An address or a SID
    pub target: IpAddr,
    /// Send from this VRF
    #[arg(long)]
    pub vrf: Option<String>,
    /// Send along the segments of this policy, and from there to the target (RFC 9259)
    #[arg(long)]
    pub policy: Option<String>,
    /// The bytes of data in each, after the ICMP header [default: 16]
    #[arg(long, short, value_name = "BYTES")]
    pub size: Option<u16>,
    /// Do not fragment: report the MTU instead
    #[arg(long)]
    #[serde(default)]
    pub df: bool,
    #[arg(skip)]
    pub hop_limit: Option<u8>,
    /// Probes with the same one take the same list and path.
    #[arg(skip)]
    pub flow: Option<u64>,
    #[arg(skip)]
    pub wait: Option<Duration>,
}

/// What came of one echo request.
#[derive(Debug, Serialize, Deserialize)]
pub struct Echo {
    pub source: IpAddr,
    /// Who answered, if anyone did.
    pub from: Option<IpAddr>,
    /// Set if the answer was an ICMP error.
    pub error: Option<String>,
    pub milliseconds: f64,
    /// The whole packet.
    pub answer: Option<Vec<u8>>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Captured {
    /// It has begun, on these devices.
    Ports(Vec<String>),
    Frame(CapturedFrame),
}

#[derive(Serialize, Deserialize)]
pub struct CapturedFrame {
    /// Since 1970.
    pub time: Duration,
    pub port: String,
    pub is_outbound: bool,
    pub comment: Option<String>,
    #[serde(with = "hex")]
    pub bytes: Vec<u8>,
    /// How many so far were not copied, since the client was too slow.
    pub missed: u64,
}
