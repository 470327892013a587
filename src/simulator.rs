//! The pipeline on plain memory, for tests of configurations and of the pipeline itself.
//!
//! It may use `support`, `config`, `fib`, `pipeline`, `node` and `control`.

use std::{error::Error, time::Duration};

use crate::{
    config::{ConfigFile, PortId, Running, limits},
    control::report::Report,
    fib::{Exit, Hardware},
    node::{Mode, Node},
    pipeline::{BURST, Burst, Drop, Io, Packet, Pipeline, Scope, Workspace},
    support::{buffer::Buffer, tally::Since, time::Nanos},
};

type Failure = Box<dyn Error + Send + Sync>;

/// A node without DPDK. It treats frames as `srv6-relay replay` does.
///
/// ```
/// let config = "{node: {address: '2001:db8::1'}, ports: {west: {}}}";
/// let mut node = srv6_relay::Simulator::new(config, 1)?;
/// assert!(node.receive(0, "west", &[b"runt".to_vec()])?.is_empty());
/// assert!(node.counters().contains(r#""truncated":1"#));
/// # Ok::<(), Box<dyn std::error::Error + Send + Sync>>(())
/// ```
pub struct Simulator {
    node: Node,
    workers: Workers,
}

impl Simulator {
    /// A node with `workers` workers, from the text of a configuration file.
    pub fn new(config: impl AsRef<[u8]>, workers: usize) -> Result<Self, Failure> {
        let (running, routes) = Running::start(ConfigFile::parse(config.as_ref())?);
        let (node, _) = Node::new(running.config(), routes, &Hardware::simulated(workers, 0), Mode::Replay)?;
        Ok(Self { node, workers: Workers::new(workers) })
    }

    /// Has `worker` receive Ethernet frames on `port`. Returns the frames that the
    /// node sends, each with the name of its port.
    pub fn receive(
        &mut self,
        worker: usize,
        port: &str,
        frames: &[Vec<u8>],
    ) -> Result<Vec<(String, Vec<u8>)>, Failure> {
        self.workers.receive(&self.node, worker, port, frames)
    }

    /// Does nothing, since there is one way through the pipeline. Programs that call it still build.
    #[doc(hidden)]
    pub fn without_shortcuts(self) -> Self {
        self
    }

    /// Moves the clock on, and expires what is due.
    pub fn wait(&mut self, time: Duration) {
        self.workers.wait(&self.node, time);
    }

    /// The counters, as `--json` prints them.
    pub fn counters(&self) -> String {
        serde_json::to_string(&Report::new(&self.node, self.workers.now, Since::Start)).unwrap_or_default()
    }
}

/// Stands in for the threads, the devices and the clock of a node.
pub struct Workers {
    now: Nanos,
    burst: Box<Burst>,
    workspaces: Vec<Workspace>,
}

impl Workers {
    pub fn new(count: usize) -> Self {
        Self { now: 0, burst: Box::default(), workspaces: (0..count).map(|_| Workspace::default()).collect() }
    }

    pub fn receive(
        &mut self,
        node: &Node,
        worker: usize,
        port: &str,
        frames: &[Vec<u8>],
    ) -> Result<Vec<(String, Vec<u8>)>, Failure> {
        let fib = node.fib.current();
        let config = fib.config();
        let port =
            config.device_named(port).ok_or_else(|| format!("there is no port `{port}`, or it is a sub-interface"))?;
        let workspace = self.workspaces.get_mut(worker).ok_or_else(|| format!("there is no worker {worker}"))?;
        let longest = frames.iter().map(Vec::len).chain(config.ports.iter().map(|port| port.mtu.into())).max();
        let mut wire = Wire { room: limits::frame_room(longest.unwrap_or(0)), sent: Vec::new() };

        let lane = &node.lane(worker);
        lane.sheet.add(fib.port(port).rx_id, frames.len(), frames.iter().map(Vec::len).sum());
        for frames in frames.chunks(BURST) {
            let buffers: Vec<_> = frames.iter().filter_map(|frame| wire.alloc(frame)).collect();
            lane.counters.drop(Drop::FrameTooLong).add(frames.len() - buffers.len());
            self.burst.fill(buffers.into_iter());
            Pipeline { scope: Scope { fib: &fib, lane, now: self.now }, io: &mut wire, workspace }
                .receive(port, &mut self.burst);
            workspace.tagged.count_as_sent(&fib.ports, lane.sheet);
        }

        let sent = wire.sent.into_iter().map(|(port, frame)| {
            lane.sheet.add(fib.port(port).tx_id, 1, frame.len());
            (config.ports[usize::from(port)].name.clone(), frame)
        });
        Ok(sent.collect())
    }

    pub fn wait(&mut self, node: &Node, time: Duration) {
        self.now = (u128::from(self.now) + time.as_nanos()).min((Nanos::MAX / 2).into()) as Nanos;
        node.expire_all(self.now);
    }
}

struct Wire {
    room: usize,
    sent: Vec<(PortId, Vec<u8>)>,
}

impl Io for Wire {
    fn alloc(&mut self, bytes: &[u8]) -> Option<Buffer> {
        Buffer::copy_of(bytes, self.room)
    }

    fn transmit(&mut self, packets: &mut [Packet]) {
        for packet in packets {
            let frame = std::mem::take(&mut packet.buffer);
            if packet.exit != Exit::NONE {
                self.sent.push((packet.exit.device, frame.bytes().to_vec()));
            }
        }
    }
}
