//! The counters in Prometheus's text format, over HTTP.

use std::{
    collections::BTreeMap,
    io::{self, Write},
    net::{SocketAddr, TcpListener, TcpStream},
    os::fd::AsRawFd,
    sync::Arc,
};

use anyhow::{Context, Result};
use nix::sys::socket::{Shutdown, shutdown};

use super::{
    Shared,
    clients::{self, PATIENCE},
    report::{PortReport, Traffic},
};
use crate::{
    config::Refusal,
    linux::{Status, decode::Flaw},
    pipeline::{Drop, Event},
    support::{build, tally::Since},
};

/// Where they are served, if anywhere.
#[derive(Default)]
pub struct Server(Option<(SocketAddr, TcpListener)>);

impl Server {
    /// Takes the address, and does not answer yet.
    pub fn bind(address: Option<SocketAddr>) -> Result<Self> {
        let bind = |address| TcpListener::bind(address).with_context(|| format!("cannot serve metrics on {address}"));
        Ok(Self(address.zip(address.map(bind).transpose()?)))
    }

    pub fn serve(&self, shared: &Arc<Shared>) -> io::Result<()> {
        self.0.iter().try_for_each(|(_, listener)| serve(listener.try_clone()?, shared.clone()))
    }

    pub fn move_to(&mut self, address: Option<SocketAddr>, shared: &Arc<Shared>) -> Result<()> {
        if address != self.0.as_ref().map(|(address, _)| *address) {
            // That frees the address, and ends the thread that waits for clients.
            self.0.take().inspect(|(_, listener)| _ = shutdown(listener.as_raw_fd(), Shutdown::Both));
            *self = Self::bind(address)?;
            self.serve(shared)?;
        }
        Ok(())
    }
}

fn serve(listener: TcpListener, shared: Arc<Shared>) -> io::Result<()> {
    let accept = move || {
        let (client, _) = listener.accept()?;
        client.set_read_timeout(Some(PATIENCE)).and(client.set_write_timeout(Some(PATIENCE))).map(|()| client)
    };
    clients::serve(accept, "HTTP/1.1 503 Service Unavailable\r\nContent-Length: 0\r\n\r\n", move |client| {
        answer(&shared, client)
    })
}

fn answer(shared: &Shared, mut client: TcpStream) -> io::Result<()> {
    let request = clients::read_request(&mut client, b"\r\n\r\n", |_| false)?;
    let (status, body) = match request.bytes.strip_prefix(b"GET /metrics") {
        Some([b' ' | b'?', ..]) => ("200 OK", page(shared)),
        _ => ("404 Not Found", "The metrics are at /metrics.\n".into()),
    };
    let headers = format!(
        "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\nContent-Length: {}\r\nConnection: close",
        body.len()
    );
    client.write_all(format!("HTTP/1.1 {status}\r\n{headers}\r\n\r\n{body}").as_bytes())
}

fn page(shared: &Shared) -> String {
    let (report, settings, mut page) = (shared.report(Since::Start), shared.node.settings(), String::new());
    let links = shared.router.lock().links.clone();
    let mut ports = |name, help, count: fn(&PortReport) -> u64| {
        family(&mut page, name, help, "port", report.ports.iter().map(|(port, counts)| (port, count(counts))));
    };
    ports("port_rx_packets_total", "Frames received.", |port| port.rx);
    ports("port_tx_packets_total", "Frames sent.", |port| port.tx);
    ports("port_rx_bytes_total", "Bytes received.", |port| port.rx_bytes);
    ports("port_tx_bytes_total", "Bytes sent.", |port| port.tx_bytes);
    ports("port_missed_packets_total", "Frames lost in the device.", |port| port.missed);
    ports("port_rx_nombuf_total", "Times that the device found no buffer.", |port| port.rx_nombuf);
    family(
        &mut page,
        "port_up",
        "1 if the link is up.",
        "port",
        settings.config.ports.with_ids().map(|(id, port)| (&port.name, links[id].into())),
    );

    for (label, all) in [("sid", &report.sids), ("policy", &report.policies)] {
        let each = |count: fn(&Traffic) -> u64| all.iter().map(move |(name, traffic)| (name, count(traffic)));
        family(
            &mut page,
            &format!("{label}_packets_total"),
            "Packets handled.",
            label,
            each(|traffic| traffic.packets),
        );
        family(&mut page, &format!("{label}_bytes_total"), "Bytes handled.", label, each(|traffic| traffic.bytes));
    }
    let count = |counts: &BTreeMap<String, u64>, name: &'static str| (name, counts.get(name).copied().unwrap_or(0));
    family(
        &mut page,
        "drops_total",
        "Packets dropped.",
        "reason",
        Drop::ALL.iter().map(|reason| count(&report.drops, reason.name())),
    );
    family(
        &mut page,
        "events_total",
        "Other events.",
        "event",
        Event::ALL.iter().map(|event| count(&report.events, event.name())),
    );
    family(
        &mut page,
        "mappings",
        "Live relay entries.",
        "sid",
        settings.relays.iter().map(|relay| (relay.more.sid.to_string(), relay.table().len() as u64)),
    );
    shared.linux_status().inspect(|status| linux(&mut page, status));
    let labels = format!(r#"version="{}",commit="{}",dpdk="{}""#, build::VERSION, build::COMMIT, build::DPDK);
    heading(&mut page, "build_info", "What the program was built from.");
    page + &format!("srv6_relay_build_info{{{labels}}} 1\n")
}

fn linux(page: &mut String, status: &Status) {
    for (name, help, value) in [
        ("linux_connected", "1 if routes can come.", status.connected.into()),
        ("linux_sessions_total", "Times that all routes were sent or read.", status.sessions),
        ("linux_messages_total", "Routing messages.", status.messages),
        ("linux_route_changes_total", "Changes of the RIB that they made.", status.changes),
        ("linux_announced_prefixes", "SIDs and return prefixes in Linux's table.", status.announced.len() as u64),
    ] {
        heading(page, name, help);
        *page += &format!("srv6_relay_{name} {value}\n");
    }
    let learned = [("routes", status.routes), ("policies", status.policies as u64), ("sids", status.sids as u64)];
    family(page, "linux_learned", "What is learned and in use.", "kind", learned.into_iter());
    let flaws = Flaw::ALL.iter().map(|flaw| (flaw.name(), status.bad_messages.get(flaw.name()).copied().unwrap_or(0)));
    family(page, "linux_bad_messages_total", "Routing messages that were ignored.", "reason", flaws);
    let routes = |why: &Refusal| status.refused.iter().find(|it| it.reason == why.name()).map_or(0, |it| it.routes);
    family(
        page,
        "linux_refused_routes",
        "Learned routes that are not used.",
        "reason",
        Refusal::ALL.iter().map(|why| (why.name(), routes(why))),
    );
    family(
        page,
        "linux_twin_up",
        "1 if the port's twin works.",
        "port",
        status.twins.iter().map(|twin| (&twin.port, twin.up.into())),
    );
    family(
        page,
        "linux_packets_total",
        "Packets that Linux has got.",
        "class",
        status.to_linux.iter().map(|(class, count)| (class, *count)),
    );
}

fn heading(page: &mut String, name: &str, help: &str) {
    let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
    *page += &format!("# HELP srv6_relay_{name} {help}\n# TYPE srv6_relay_{name} {kind}\n");
}

fn family(
    page: &mut String,
    name: &str,
    help: &str,
    label: &str,
    samples: impl Iterator<Item = (impl AsRef<str>, u64)>,
) {
    heading(page, name, help);
    for (value, sample) in samples {
        // Names hold no line breaks.
        let value = value.as_ref().replace('\\', r"\\").replace('"', "\\\"");
        *page += &format!("srv6_relay_{name}{{{label}=\"{value}\"}} {sample}\n");
    }
}
