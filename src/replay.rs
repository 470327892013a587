//! Feeds captures to a worker through DPDK ring ports, on the captures' clock.
//!
//! It may use `support`, `wire`, `capture`, `config`, `fib`, `pipeline`, `ports`, `node`, `worker` and `control`.

use std::{
    fs,
    iter::Peekable,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    time::{Duration, Instant, SystemTime},
};

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};

use crate::{
    capture::{Frame, Input, Writer},
    config::{Config, ConfigFile, PortId, Running, limits},
    control::report::Report,
    fib::Hardware,
    node::{Mode, Node},
    pipeline::{BURST, Drop, Tracer},
    ports::{
        Handover, devices,
        dpdk::{self, Eal, Pool},
        ethdev::{PortSettings, Rings},
    },
    support::{tally::Since, time::Nanos},
    wire::ethernet,
    worker::Worker,
};

/// Enough for a burst in which every frame becomes many.
const MBUFS: u32 = 8191;
/// A shorter replay shows no progress.
const PROGRESS_FROM: u64 = 50_000;

pub fn replay(
    file: ConfigFile,
    inputs: &[(PortId, PathBuf)],
    out: &Path,
    seed: u64,
    tracer: Option<Tracer>,
) -> Result<Report> {
    let (running, routes) = Running::start(file);
    let config = running.config();
    ensure!(config.devices().count() <= dpdk::MAX_PORTS, "this DPDK takes {} ports at most", dpdk::MAX_PORTS);
    ensure!(
        inputs.iter().filter(|(_, path)| path == Path::new("-")).count() < 2,
        "only one --in can be standard input"
    );
    let mut inputs = inputs.iter().map(|(port, path)| Ok((*port, Input::open(path)?))).collect::<Result<Vec<_>>>()?;
    let summaries = inputs.iter_mut().map(|(_, input)| input.summarize()).collect::<Result<Vec<_>>>()?;
    for ((_, input), summary) in inputs.iter().zip(&summaries).filter(|(_, summary)| summary.sent > 0) {
        let (name, received, sent) = (&input.name, summary.frames, summary.sent);
        log::warn!(
            "{name}: only the {received} frames that were received are replayed; {sent} that were sent are left out"
        );
    }
    let mut outputs = create_outputs(config, &inputs, out, summaries.iter().any(|summary| summary.nanoseconds))?;
    let longest =
        summaries.iter().map(|summary| summary.longest).chain(config.ports.iter().map(|port| port.mtu.into())).max();
    let frame_room = limits::frame_room(longest.unwrap_or(0)).min(u16::MAX.into());

    let eal = Eal::start(&devices::arguments_without_devices(Pool::footprint(MBUFS as usize, frame_room, false))?)?;
    let pool = Pool::new(&eal, MBUFS, frame_room, None)?;
    let (mut wires, handover) = (Vec::new(), Handover::new(1));
    for (id, _) in config.devices() {
        let (rings, device) = Rings::new(&eal, &pool, id.into(), MBUFS)?;
        wires.push(rings);
        let port = device.start(pool, &PortSettings::new(1, 1))?;
        handover.attach(id, 0, port.receivers, port.senders);
    }
    let hardware = Hardware::simulated(1, seed);
    let (node, _) = Node::new(config, routes, &hardware, Mode::Replay).context("no memory for a relay table")?;
    let mut merged = Merged::open(&inputs)?;
    if let Some(tracer) = tracer {
        let epoch = SystemTime::UNIX_EPOCH.checked_add(merged.next_time()).unwrap_or(SystemTime::UNIX_EPOCH);
        node.mailbox.start_trace(&Tracer { epoch, ..tracer }.into());
    }
    let fib = node.fib.current();
    let mut worker = Worker::new(&node, 0, &handover, pool);

    let progress = progress_bar(summaries.iter().map(|summary| summary.frames).sum())?;
    let (mut clock, started) = (Clock::default(), Instant::now());
    while let Some((port, burst)) = merged.next_burst()? {
        let time = burst[0].time;
        for frame in &burst {
            // The pool is full between bursts, so only the frame's size can be in the way.
            if !pool.alloc(&frame.bytes).is_some_and(|mbuf| wires[usize::from(port)].put(mbuf)) {
                node.ledger.sheet(0).add(fib.port(port).rx_id, 1, frame.bytes.len());
                node.counters[0].drop(Drop::FrameTooLong).add(1);
            }
        }
        let now = clock.advance_to(time);
        node.expire_all(now);
        worker.poll(now);
        for (wire, device) in wires.iter_mut().zip(0..) {
            while let Some(frame) = wire.take() {
                // A tagged frame is also its sub-interface's.
                let tagged = ethernet::vlan_of(frame.bytes()).and_then(|id| fib.port(device).sub_interface(device, id));
                for port in [device].into_iter().chain(tagged) {
                    outputs[usize::from(port)].write(time, frame.bytes())?;
                }
            }
        }
        progress.inc(burst.len() as u64);
    }
    progress.finish_and_clear();
    outputs.into_iter().try_for_each(Writer::finish)?;
    Ok(Report {
        mbufs_leaked: Some(pool.in_use()),
        ..Report::new(&node, started.elapsed().as_nanos() as Nanos, Since::Start)
    })
}

fn create_outputs(config: &Config, inputs: &[(PortId, Input)], out: &Path, nanoseconds: bool) -> Result<Vec<Writer>> {
    let paths: Vec<_> = config.ports.iter().map(|port| out.join(file_name(&port.name))).collect();
    let identity = |file: std::io::Result<fs::Metadata>| file.ok().map(|file| (file.dev(), file.ino()));
    for path in &paths {
        let is_input = inputs.iter().any(|(_, input)| identity(input.file.metadata()) == identity(path.metadata()));
        ensure!(!is_input, "{} is an input and would be overwritten; choose another --out", path.display());
    }
    fs::create_dir_all(out).with_context(|| format!("cannot make the folder {}", out.display()))?;
    paths.iter().map(|path| Writer::create(path, nanoseconds)).collect()
}

/// Escaped as in a URL, so that a port such as `ge-0/0/1` stays in the folder.
fn file_name(port: &str) -> String {
    format!("{}.pcap", port.replace('%', "%25").replace('/', "%2F"))
}

/// It draws only on a terminal.
fn progress_bar(frames: u64) -> Result<ProgressBar> {
    let bar = if frames < PROGRESS_FROM { ProgressBar::hidden() } else { ProgressBar::new(frames) };
    Ok(bar.with_style(ProgressStyle::with_template("{wide_bar} {human_pos} of {human_len} frames, {eta} left")?))
}

/// Counts from the first frame, and stands still where timestamps go back.
#[derive(Default)]
struct Clock {
    epoch: Option<Duration>,
    now: Nanos,
}

impl Clock {
    fn advance_to(&mut self, time: Duration) -> Nanos {
        let since = time.saturating_sub(*self.epoch.get_or_insert(time));
        // Timers add to it, so it stays far from overflowing.
        self.now = self.now.max(since.as_nanos().min((Nanos::MAX / 2).into()) as Nanos);
        self.now
    }
}

/// The inputs in timestamp order. Each keeps its own order, and a tie goes to the one named first.
struct Merged<'a>(Vec<(PortId, Peekable<Frames<'a>>)>);

type Frames<'a> = Box<dyn Iterator<Item = Result<Frame>> + 'a>;

fn time_of(frame: &Result<Frame>) -> Duration {
    frame.as_ref().map_or(Duration::ZERO, |frame| frame.time)
}

impl<'a> Merged<'a> {
    fn open(inputs: &'a [(PortId, Input)]) -> Result<Self> {
        let received = |input: &'a Input| -> Result<Frames<'a>> {
            Ok(Box::new(input.frames()?.filter(|frame| !frame.as_ref().is_ok_and(|frame| frame.was_sent))))
        };
        inputs.iter().map(|(port, input)| Ok((*port, received(input)?.peekable()))).collect::<Result<_>>().map(Self)
    }

    fn next_time(&mut self) -> Duration {
        self.0.iter_mut().filter_map(|(_, frames)| frames.peek().map(time_of)).min().unwrap_or_default()
    }

    /// Frames of one port and one timestamp.
    fn next_burst(&mut self) -> Result<Option<(PortId, Vec<Frame>)>> {
        let heads = self.0.iter_mut().filter_map(|(port, reader)| Some((time_of(reader.peek()?), *port, reader)));
        let Some((time, port, reader)) = heads.min_by_key(|(time, ..)| *time) else { return Ok(None) };
        let burst = std::iter::from_fn(|| reader.next_if(|frame| time_of(frame) == time)).take(BURST);
        Ok(Some((port, burst.collect::<Result<_>>()?)))
    }
}
