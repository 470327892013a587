use std::{
    io::{self, BufWriter, Write},
    net::IpAddr,
};

use anyhow::Result;
use clap::{CommandFactory, error::ErrorKind};
use serde_json::{Map, Value};

use super::{Cli, client::Client, table::Table};
use crate::{
    config::emit,
    control::{
        protocol::{Request, Topic},
        report::Report,
    },
};

/// Read the state of a running node
#[derive(clap::Args)]
pub struct Show {
    what: Topic,
    /// With `routes`: only the route that a packet to this address takes
    address: Option<IpAddr>,
    /// With `routes`: only this VRF [default for an address: default]
    #[arg(long, value_name = "NAME")]
    vrf: Option<String>,
    /// Print JSON: an object for the counters and the configuration, else a list of objects
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    client: Client,
}

impl Show {
    pub fn run(self) -> Result<()> {
        let request = match (self.what, self.address, self.vrf.clone()) {
            (what, None, None) => Request::Show(what),
            (Topic::Routes, address, vrf) => Request::Routes { address, vrf },
            _ => {
                Cli::command().error(ErrorKind::ArgumentConflict, "only `show routes` takes an address or --vrf").exit()
            }
        };
        let out = &mut BufWriter::new(io::stdout());
        match self.what {
            Topic::Counters => self.client.ask(&request, None, |report: Report| super::print(&report, self.json)),
            Topic::Linux => {
                self.client.ask(&request, None, |status: crate::linux::Status| super::print(&status, self.json))
            }
            Topic::Config => self.config(&request, out),
            _ if self.json => self.list(&request, out),
            _ => self.table(&request, out),
        }?;
        Ok(out.flush()?)
    }

    fn list(&self, request: &Request, out: &mut impl Write) -> Result<()> {
        let mut before = "[";
        self.client
            .ask(request, None, |row: Value| Ok(write!(out, "{}{row}", std::mem::replace(&mut before, ",\n"))?))?;
        Ok(writeln!(out, "{}]", before.trim_start_matches(",\n"))?)
    }

    fn table(&self, request: &Request, out: &mut impl Write) -> Result<()> {
        let mut table = Table::new(match self.what {
            Topic::Ports => 12,
            Topic::Policies => 9,
            Topic::Sids | Topic::Routes => 8,
            _ => 6,
        });
        self.client.ask(request, None, |row: Map<String, Value>| Ok(table.add(&row, out)?))?;
        Ok(table.finish(out)?)
    }

    /// The first item is all but the routes, and each other is a route.
    fn config(&self, request: &Request, out: &mut impl Write) -> Result<()> {
        let mut items = 0;
        self.client.ask(request, None, |item: Value| {
            items += 1;
            Ok(match (self.json, items) {
                (true, 1) => write!(out, "{},\n\"routes\":[", item.to_string().strip_suffix('}').unwrap_or_default()),
                (true, _) => write!(out, "{}\n{item}", if items == 2 { "" } else { "," }),
                (false, 1) => write!(out, "{}", emit::sections(&item)),
                (false, _) => writeln!(out, "{}  - {}", if items == 2 { "routes:\n" } else { "" }, emit::flow(&item)),
            }?)
        })?;
        Ok(if self.json { writeln!(out, "]}}") } else { Ok(()) }?)
    }
}
