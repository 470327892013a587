//! The metrics, in Prometheus's text format.

use std::{collections::BTreeMap, fmt::Display, sync::atomic::Ordering::Relaxed};

use crate::{
    config::{Config, PolicyId, Refusal, schema::word},
    control::{
        Shared,
        neighbors::Neighbors,
        report::{PortReport, Traffic},
    },
    linux::{Status, decode::Flaw},
    pipeline::{Drop, Event},
    support::{build, tally::Since},
};

pub fn page(shared: &Shared) -> String {
    let (report, settings, mut page) = (shared.report(Since::Start), shared.node.settings(), String::new());
    let links = shared.router.lock().links.clone();
    let mut ports = |name, help, count: fn(&PortReport) -> u64| {
        family(&mut page, name, help, "port", report.ports.iter().map(|(port, counts)| (port, count(counts))));
    };
    ports("port_rx_packets_total", "Frames received.", |port| port.rx);
    ports("port_tx_packets_total", "Frames sent.", |port| port.tx);
    ports("port_rx_bytes_total", "Bytes received.", |port| port.rx_bytes);
    ports("port_tx_bytes_total", "Bytes sent.", |port| port.tx_bytes);
    ports("port_missed_packets_total", "Frames that the device lost before the node saw them.", |port| port.missed);
    ports("port_rx_nombuf_total", "Times that the device found no buffer.", |port| port.rx_nombuf);
    family(
        &mut page,
        "port_up",
        "1 if the link is up.",
        "port",
        settings.config.ports.with_ids().map(|(id, port)| (&port.name, u8::from(links[id]))),
    );

    let kinds = [
        ("sid", "that the SID has handled without a drop", &report.sids),
        ("policy", "that have entered the policy", &report.policies),
    ];
    for (label, which, all) in kinds {
        let each = |count: fn(&Traffic) -> u64| all.iter().map(move |(name, traffic)| (name, count(traffic)));
        family(
            &mut page,
            &format!("{label}_packets_total"),
            &format!("Packets {which}."),
            label,
            each(|traffic| traffic.packets),
        );
        family(
            &mut page,
            &format!("{label}_bytes_total"),
            &format!("Bytes of the packets {which}."),
            label,
            each(|traffic| traffic.bytes),
        );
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
        "What has happened beside forwarding and dropping.",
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
    let busy = report.busy_seconds.iter().enumerate().map(|(worker, seconds)| (worker.to_string(), seconds));
    family(&mut page, "worker_busy_seconds_total", "Time in which the worker had packets.", "worker", busy);
    health(&mut page, shared, &settings.config);
    shared.linux_status().inspect(|status| linux(&mut page, status));
    let labels = format!(r#"version="{}",commit="{}",dpdk="{}""#, build::VERSION, build::COMMIT, build::DPDK);
    heading(&mut page, "build_info", "What the program was built from.");
    page + &format!("srv6_relay_build_info{{{labels}}} 1\n")
}

fn health(page: &mut String, shared: &Shared, config: &Config) {
    let router = shared.router.lock();
    let (neighbors, routes) = (router.neighbors.states(), router.rib.routes_by_origin());
    let valid =
        Vec::from_iter(config.policies.with_ids().map(|(id, it)| (&it.name, router.rib.is_valid(id as PolicyId))));
    drop(router);
    let in_state = |state| (state, neighbors.iter().filter(|(.., its)| *its == state).count());
    let fixed = ("static", config.ports.iter().map(|port| port.neighbors.len()).sum());
    family(
        page,
        "neighbors",
        "Neighbours on all ports.",
        "state",
        Neighbors::STATES.map(in_state).into_iter().chain([fixed]),
    );
    family(
        page,
        "routes",
        "Routes in all tables.",
        "origin",
        routes.into_iter().map(|(origin, count)| (word(origin), count)),
    );
    family(
        page,
        "policy_valid",
        "1 if the policy has a valid list.",
        "policy",
        valid.iter().map(|(name, it)| (name, u8::from(*it))),
    );
    let (reloads, [free, all]) = (*shared.reloads.lock(), shared.buffers.each_ref().map(|count| count.load(Relaxed)));
    family(
        page,
        "reloads_total",
        "Reloads of the file.",
        "result",
        [("done", reloads.done), ("failed", reloads.failed)].into_iter(),
    );
    singles(
        page,
        &[
            (
                "last_reload_failed",
                "1 if the last reload failed, and the node has kept its old configuration.",
                reloads.has_last_failed.into(),
            ),
            ("invalid_policies", "Policies without a valid list.", valid.iter().filter(|(_, it)| !it).count() as u64),
            ("buffers", "Packet buffers in all pools.", all),
            ("free_buffers", "Packet buffers that no queue or packet has.", free),
        ],
    );
}

fn singles(page: &mut String, all: &[(&str, &str, u64)]) {
    for (name, help, value) in all {
        heading(page, name, help);
        *page += &format!("srv6_relay_{name} {value}\n");
    }
}

fn linux(page: &mut String, status: &Status) {
    singles(
        page,
        &[
            (
                "linux_connected",
                "1 if zebra is connected, or the kernel's tables are followed.",
                status.connected.into(),
            ),
            ("linux_sessions_total", "Times that all routes were sent or read.", status.sessions),
            ("linux_messages_total", "Routing messages from zebra or the kernel.", status.messages),
            ("linux_route_changes_total", "Changes of the RIB that routing messages have made.", status.changes),
            ("linux_announced_prefixes", "SIDs and return prefixes in Linux's table.", status.announced.len() as u64),
        ],
    );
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
        status.twins.iter().map(|twin| (&twin.port, u8::from(twin.up))),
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
    samples: impl Iterator<Item = (impl AsRef<str>, impl Display)>,
) {
    heading(page, name, help);
    for (value, sample) in samples {
        // Names hold no line breaks.
        let value = value.as_ref().replace('\\', r"\\").replace('"', "\\\"");
        *page += &format!("srv6_relay_{name}{{{label}=\"{value}\"}} {sample}\n");
    }
}
