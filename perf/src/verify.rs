//! Checks that a case is forwarded correctly.

use std::collections::HashMap;

use anyhow::{Context, Result, ensure};
use testkit::*;

use crate::{bench::Bench, case::Case, programs::ours, traffic::*};

const SAMPLE: usize = 4096;

/// The start of the input, replayed, gives the packets that are worked out here.
pub fn replay(bench: &Bench, case: &Case) -> Result<()> {
    let sample: Vec<_> = (0..case.frames.min(SAMPLE)).map(&*case.packet).collect();
    write_pcap(bench.home.join("sample.pcap"), 0, sample.iter().map(|packet| framed(packet)));
    let (config, flood_input) = (case.config_file(), format!("--in=flood={}", case.flood_file()));
    let stations = format!("--in={LAN}={}", case.stations_file());
    let mut arguments = vec!["replay", &config, "--out=replayed"];
    arguments.extend((case.stations > 0).then_some(stations.as_str()));
    arguments.push("--in=in=sample.pcap");
    arguments.extend(case.flood.map(|_| flood_input.as_str()));
    ours::command(bench, &arguments)?;

    let (mut senders, mut return_addresses) = (HashMap::new(), HashMap::new());
    let mut unclaimed = HashMap::<_, usize>::new();
    for mut sent in case.outputs().into_iter().flat_map(|(port, _)| sent_by(bench, port)) {
        if is_relayed(&sent) {
            let (from, back) = (source(payload(&sent).1), source(&sent));
            sent = patched(&sent, 16, &[0; 8]);
            ensure!(back != source(&sent), "{from} got no ARG");
            ensure!(*senders.entry(back.clone()).or_insert(from.clone()) == from, "two sources share {back}");
            let entry = return_addresses.entry((from.clone(), source(&sent)));
            ensure!(*entry.or_insert(back.clone()) == back, "{from} has two ARGs");
        }
        *unclaimed.entry(comparable(&sent)).or_default() += 1;
    }
    for (n, packet) in sample.iter().enumerate() {
        let mut outcomes = (case.expect)(n, packet).into_iter().map(|outcome| comparable(&outcome));
        let sent = outcomes.find(|outcome| unclaimed.get(outcome).is_some_and(|count| *count > 0));
        let sent = sent.with_context(|| format!("packet {n} did not come out as it should: {packet:02x?}"))?;
        unclaimed.entry(sent).and_modify(|count| *count -= 1);
    }
    ensure!(unclaimed.values().all(|count| *count == 0), "more came out than went in");

    let Some(flood) = case.flood else { return Ok(()) };
    let (packets, answers) = (flood_packets(flood), sent_by(bench, "back"));
    ensure!(answers.len() == packets.len(), "{} of {} were answered", answers.len(), packets.len());
    for (packet, sent) in packets.iter().zip(answers) {
        let expected = match flood {
            Flood::Expired => icmp6(NODE, &source(packet), 3, 0, 0, packet),
            Flood::Notifications => hop(&cnp(NODE, senders.get(&destination(packet)).context("an ARG is unused")?)),
        };
        ensure!(comparable(&sent) == comparable(&expected), "it sent\n{sent:02x?}\ninstead of\n{expected:02x?}");
    }
    Ok(())
}

/// The packets that a port has sent to its neighbour, or to any station of a circuit.
fn sent_by(bench: &Bench, port: &str) -> Vec<Vec<u8>> {
    let mut frames = read_pcap(bench.home.join(format!("replayed/{port}.pcap")));
    frames.retain(|frame| port == LAN || frame.starts_with(&PEER_MAC));
    let tag_len = |frame: &[u8]| if frame[12..14] == [0x81, 0] { 4 } else { 0 };
    frames.iter().map(|frame| unframed(&frame[tag_len(frame)..])).collect()
}
