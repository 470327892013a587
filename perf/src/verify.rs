//! Checks that what was counted was forwarded correctly.

use std::collections::HashMap;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use testkit::*;

use crate::{
    bench::Bench,
    case::{Case, Flood},
    programs::ours::{self, count},
    traffic::*,
};

const SAMPLE: usize = 4096;

/// Every packet of a run was sent, or dropped for the reason that its workload intends.
pub fn counters(case: &Case, counters: &Value) -> Result<()> {
    let count = |pointer: &str| count(counters, pointer);
    ensure!(count("/ports/in/rx") == count("/ports/out/tx"), "data was lost");
    ensure!(counters["mbufs_leaked"] == 0, "mbufs were leaked");
    ensure!(count("/mappings") == case.mappings as f64, "there should be {} mappings", case.mappings);
    ensure!(case.overflows || count("/events/relay-bypassed") == 0.0, "packets bypassed the relay");

    let (intended, relayed) = match case.flood {
        None => (0.0, 0.0),
        Some(Flood::Expired) => (count("/drops/hop-limit-exceeded"), 0.0),
        Some(Flood::Notifications) => {
            // Notifications can be ahead of the data only in the first pass.
            let early = count("/drops/relay-unknown-arg");
            ensure!(early <= FLOOD_SOURCES as f64, "notifications missed their entries");
            (early + count("/drops/relay-rate-limited"), count("/ports/back/tx"))
        }
    };
    let dropped: f64 = counters["drops"].as_object().context("no drops")?.values().filter_map(Value::as_f64).sum();
    ensure!(dropped == intended, "there are unexpected drops");
    ensure!(dropped + relayed == count("/ports/flood/rx"), "the flood does not add up");
    ensure!(case.flood.is_none() || count("/ports/back/tx") > 0.0, "the flood was never answered");
    Ok(())
}

/// The start of the input, replayed, gives the packets that are worked out here.
pub fn replay(bench: &Bench, case: &Case) -> Result<()> {
    let sample: Vec<_> = (0..case.frames.min(SAMPLE)).map(&case.packet).collect();
    write_pcap(bench.home.join("sample.pcap"), 0, sample.iter().map(|packet| framed(packet)));
    let (config, flood_input) = (case.config_file(), format!("--in=flood={}", case.flood_file()));
    let mut arguments = vec!["replay", &config, "--out=replayed", "--in=in=sample.pcap"];
    arguments.extend(case.flood.map(|_| flood_input.as_str()));
    ours::command(bench, &arguments)?;

    let (mut senders, mut return_addresses) = (HashMap::new(), HashMap::new());
    for (packet, mut sent) in sample.iter().zip(sent_by(bench, "out", sample.len())?) {
        if case.mappings > 0 {
            let (from, back) = (source(packet), source(&sent));
            ensure!(back != RELAY, "{from} got no ARG");
            ensure!(*senders.entry(back.clone()).or_insert(from.clone()) == from, "two sources share {back}");
            ensure!(*return_addresses.entry(from.clone()).or_insert(back.clone()) == back, "{from} has two ARGs");
            sent = patched(&sent, 16, &[0; 8]);
        }
        same(&sent, &(case.expect)(packet))?;
    }

    let Some(flood) = case.flood else { return Ok(()) };
    let packets = flood_packets(flood);
    for (packet, sent) in packets.iter().zip(sent_by(bench, "back", packets.len())?) {
        let expected = match flood {
            Flood::Expired => icmp6(NODE, &source(packet), 3, 0, 0, packet),
            Flood::Notifications => hop(&cnp(NODE, senders.get(&destination(packet)).context("an ARG is unused")?)),
        };
        same(&sent, &expected)?;
    }
    Ok(())
}

fn sent_by(bench: &Bench, port: &str, expected: usize) -> Result<Vec<Vec<u8>>> {
    let frames = read_pcap(bench.home.join(format!("replayed/{port}.pcap")));
    ensure!(frames.len() == expected, "port {port} sent {} packets, not {expected}", frames.len());
    ensure!(frames.iter().all(|frame| frame.starts_with(&PEER_MAC)), "port {port} sent to a wrong MAC address");
    Ok(frames.iter().map(|frame| unframed(frame)).collect())
}

fn same(sent: &[u8], expected: &[u8]) -> Result<()> {
    ensure!(comparable(sent) == comparable(expected), "it sent\n{sent:02x?}\ninstead of\n{expected:02x?}");
    Ok(())
}
