//! The pipeline on plain memory, for tests of configurations and of the pipeline itself.

use std::{error::Error, time::Duration};

use crate::{
    config::{Config, PortId},
    control::report::Report,
    fib::Hardware,
    node::{Mode, Node},
    pipeline::{BURST, Buffer, Io, Lane, Pass},
    ports::devices,
    support::time::{self, Nanos},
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
    now: Nanos,
    express: bool,
}

impl Simulator {
    /// A node with `workers` workers, from the text of a configuration file.
    pub fn new(config: impl AsRef<[u8]>, workers: usize) -> Result<Self, Failure> {
        let config = Config::parse(config.as_ref())?;
        let hardware = Hardware::simulated(&config, workers, 0);
        Ok(Self { node: Node::new(config, &hardware, Mode::Replay)?, now: 0, express: true })
    }

    /// Has `worker` receive Ethernet frames on `port`. Returns the frames that the
    /// node sends, each with the name of its port.
    pub fn receive(
        &mut self,
        worker: usize,
        port: &str,
        frames: &[Vec<u8>],
    ) -> Result<Vec<(String, Vec<u8>)>, Failure> {
        let snapshot = self.node.snapshots.current();
        let config = &snapshot.tables.config;
        let port =
            config.device_named(port).ok_or_else(|| format!("there is no port `{port}`, or it is a sub-interface"))?;
        if worker >= self.node.counters.len() {
            return Err(format!("there is no worker {worker}").into());
        }
        let longest = frames.iter().map(Vec::len).chain(config.ports.iter().map(|port| port.mtu.into())).max();
        let mut wire = Wire { room: devices::frame_room(longest.unwrap_or(0)), sent: Vec::new(), spare: Vec::new() };

        self.node.ports[usize::from(port)].rx.add(worker, frames.len(), frames.iter().map(Vec::len).sum());
        for burst in frames.chunks(BURST) {
            let mut burst = burst.iter().filter_map(|frame| wire.alloc(frame)).collect();
            Pass::new(&mut wire, &snapshot, Lane { express: self.express, ..self.node.lane(worker) }, self.now)
                .receive(port, &mut burst);
        }

        let sent = wire.sent.into_iter().map(|(port, frame)| {
            self.node.ports[usize::from(port)].tx.add(worker, 1, frame.len());
            (config.ports[usize::from(port)].name.clone(), frame)
        });
        Ok(sent.collect())
    }

    /// For this project's tests, which compare the two ways through the pipeline. It may go away.
    #[doc(hidden)]
    pub fn without_shortcuts(self) -> Self {
        Self { express: false, ..self }
    }

    /// Moves the clock on, and expires what is due.
    pub fn wait(&mut self, time: Duration) {
        self.now = (u128::from(self.now) + time.as_nanos()).min((Nanos::MAX / 2).into()) as Nanos;
        self.node.expire_all(self.now);
    }

    /// The counters, as `--json` prints them.
    pub fn counters(&self) -> String {
        serde_json::to_string(&Report::new(&self.node, time::seconds(self.now), &[])).unwrap_or_default()
    }
}

struct Wire {
    room: usize,
    sent: Vec<(PortId, Vec<u8>)>,
    spare: Vec<HeapBuffer>,
}

impl Io for Wire {
    type Buffer = HeapBuffer;

    fn spare(&mut self) -> &mut Vec<HeapBuffer> {
        &mut self.spare
    }

    fn alloc(&mut self, bytes: &[u8]) -> Option<HeapBuffer> {
        (bytes.len() <= self.room).then(|| HeapBuffer { bytes: bytes.to_vec(), room: self.room })
    }

    fn send(&mut self, port: PortId, frame: HeapBuffer) {
        self.sent.push((port, frame.bytes));
    }
}

/// As limited as an mbuf.
struct HeapBuffer {
    bytes: Vec<u8>,
    room: usize,
}

impl Buffer for HeapBuffer {
    fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.bytes
    }

    fn prepend(&mut self, count: usize) -> Option<&mut [u8]> {
        (self.bytes.len() + count <= self.room).then(|| {
            // Not zeros, so that a header that is left half written shows.
            self.bytes.splice(..0, std::iter::repeat_n(0xa5, count));
            &mut self.bytes[..]
        })
    }

    fn trim_front(&mut self, count: usize) {
        self.bytes.drain(..count.min(self.bytes.len()));
    }

    fn truncate(&mut self, len: usize) {
        self.bytes.truncate(len);
    }
}
