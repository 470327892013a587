//! The control socket: the node's end.

use std::{
    env, fs,
    io::{self, BufWriter, Read, Write},
    os::unix::{
        fs::{DirBuilderExt, FileTypeExt},
        net::{UnixListener, UnixStream},
    },
    path::{Path, PathBuf},
    sync::{Arc, mpsc},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use nix::sys::stat::{Mode, umask};
use serde::Serialize;
use serde_json::value::RawValue;

use super::{
    Shared, Task,
    capture::Capture,
    clear,
    clients::{self, PATIENCE},
    ping,
    protocol::{Filter, Reply, Request},
    show,
};
use crate::{config, pipeline::Tracer, support::logging};

const STOPPING: &str = "the node is stopping";
const SYSTEM_SOCKET: &str = "/run/srv6-relay/control.sock";
/// A reader may be a pager. It holds no lock while it keeps the node waiting.
const READERS_PATIENCE: Duration = Duration::from_secs(600);
const HEARTBEAT: Duration = Duration::from_millis(200);

/// Where a node listens unless told otherwise: the system's place, or else the user's.
pub fn default_paths() -> Vec<PathBuf> {
    let own = env::var_os("XDG_RUNTIME_DIR").map(|folder| Path::new(&folder).join("srv6-relay.sock"));
    [SYSTEM_SOCKET.into()].into_iter().chain(own).collect()
}

/// Where a node listens while another has the default `path`.
pub fn beside(path: &Path) -> PathBuf {
    path.with_extension(format!("{}.sock", std::process::id()))
}

/// The default paths, and those beside them, on which a node listens.
pub fn in_use() -> Vec<PathBuf> {
    let with_others = |path: PathBuf| {
        let start = path.with_extension("").into_os_string().into_encoded_bytes();
        let files = path.parent().and_then(|folder| folder.read_dir().ok()).into_iter().flatten().flatten();
        files.map(|file| file.path()).filter(move |other| {
            let rest = other.as_os_str().as_encoded_bytes().strip_prefix(&start[..]);
            let number = rest.and_then(|rest| rest.strip_prefix(b".")?.strip_suffix(b".sock"));
            *other == path || number.is_some_and(|number| number.iter().all(u8::is_ascii_digit))
        })
    };
    let mut all = Vec::from_iter(default_paths().into_iter().flat_map(with_others));
    all.retain(|path| UnixStream::connect(path).is_ok());
    all.sort();
    all
}

/// Dropping it removes the file.
pub struct Socket {
    path: PathBuf,
    listener: UnixListener,
}

impl Socket {
    pub fn bind(path: &Path) -> Result<Self> {
        let bind = || -> Result<_> {
            if path == Path::new(SYSTEM_SOCKET) {
                fs::DirBuilder::new().recursive(true).mode(0o750).create(path.parent().unwrap_or(path))?;
            }
            if let Ok(old) = path.symlink_metadata() {
                ensure!(old.file_type().is_socket(), "a file that is no socket is in the way");
                ensure!(UnixStream::connect(path).is_err(), "another node is using it");
                // A node that was killed left it.
                fs::remove_file(path)?;
            }
            // It must never be open to others, not even for a moment.
            let before = umask(Mode::from_bits_truncate(0o117));
            let listener = UnixListener::bind(path);
            umask(before);
            Ok(Self { path: path.to_owned(), listener: listener? })
        };
        bind().with_context(|| format!("cannot listen on {}", path.display()))
    }

    pub fn serve(&self, shared: Arc<Shared>) -> io::Result<()> {
        let listener = self.listener.try_clone()?;
        let accept = move || {
            let (client, _) = listener.accept()?;
            client
                .set_read_timeout(Some(PATIENCE))
                .and(client.set_write_timeout(Some(READERS_PATIENCE)))
                .map(|()| client)
        };
        clients::serve(accept, "{\"error\":\"the node has too many clients; try again\"}\n", move |client| {
            converse(&shared, &client, &client)
        })
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.path);
    }
}

/// Answers one client.
pub fn converse(shared: &Shared, mut input: impl Read, output: impl Write) -> io::Result<()> {
    let mut out = Replies(BufWriter::new(output));
    let is_apply = |start: &[u8]| start[..32].windows(6).any(|word| word == b"\"apply");
    let outcome =
        clients::read_request(&mut input, b"\n", is_apply).map_err(anyhow::Error::from).and_then(|mut line| {
            let request =
                serde_json::from_slice(&std::mem::take(&mut line.bytes)).context("the request is not understood")?;
            answer(shared, request, &mut out)
        });
    match outcome {
        Ok(()) => out.send(Reply::<()>::Done)?,
        Err(error) => out.send(Reply::<()>::Error(format!("{error:#}")))?,
    }
    out.0.flush()
}

struct Replies<W: Write>(BufWriter<W>);

impl<W: Write> Replies<W> {
    fn send(&mut self, reply: Reply<impl Serialize>) -> io::Result<()> {
        serde_json::to_writer(&mut self.0, &reply)?;
        self.0.write_all(b"\n")
    }

    /// The next of `items`, or `None` at their end. Fails if the client leaves first.
    fn wait_for<T>(&mut self, items: &mpsc::Receiver<T>) -> Result<Option<T>> {
        loop {
            self.0.flush()?;
            match items.recv_timeout(HEARTBEAT) {
                Err(mpsc::RecvTimeoutError::Timeout) => self.send(Reply::<()>::Waiting)?,
                item => return Ok(item.ok()),
            }
        }
    }
}

fn answer(shared: &Shared, request: Request, out: &mut Replies<impl Write>) -> Result<()> {
    let row = &mut |row| Ok(out.send(Reply::Item(row))?);
    match request {
        Request::Show(topic) => show::rows(shared, topic, row),
        Request::Routes { address, vrf } => show::routes(shared, address, vrf.as_deref(), row),
        Request::Ping(probe) => Ok(out.send(Reply::Item(ping::ping(shared, &probe)?))?),
        Request::Trace { count, filter } => trace(shared, count, &filter, out),
        Request::Reload => change(shared, Task::Reload, false, out),
        Request::ReloadDryRun => change(shared, Task::Reload, true, out),
        Request::Apply(text) => apply(shared, text, false, out).context("nothing was applied"),
        Request::ApplyDryRun(text) => apply(shared, text, true, out).context("it would not be applied"),
        Request::Port { name, up } => change(shared, Task::Port { name, up }, false, out),
        Request::Clear(what) => {
            clear::clear(shared, what);
            Ok(())
        }
        Request::Watch => watch(shared, out),
        Request::Capture { port, drops } => capture(shared, port.as_deref(), drops, out),
        Request::LogLevel(level) => Ok(out.send(Reply::Item(logging::level(level.as_deref())?))?),
    }
}

/// It is parsed here, so that a large one holds up no other change.
fn apply(shared: &Shared, text: Box<RawValue>, is_dry_run: bool, out: &mut Replies<impl Write>) -> Result<()> {
    let text = serde_json::from_str::<String>(text.get()).unwrap_or_else(|_| Box::<str>::from(text).into());
    let request = config::Request::parse(text)?;
    change(shared, Task::Apply(Box::new(request)), is_dry_run, out)
}

fn change(shared: &Shared, task: Task, is_dry_run: bool, out: &mut Replies<impl Write>) -> Result<()> {
    let summary = out.wait_for(&shared.submit(task, is_dry_run))?.context(STOPPING)??;
    Ok(out.send(Reply::Item(summary))?)
}

fn watch(shared: &Shared, out: &mut Replies<impl Write>) -> Result<()> {
    let (events, _presence) = shared.events.watch();
    // From here on, the client misses nothing.
    out.send(Reply::<()>::Waiting)?;
    loop {
        let event = out.wait_for(&events)?.context("events were lost, as they were not read in time")?;
        out.send(Reply::Item(&*event))?;
    }
}

fn capture(shared: &Shared, port: Option<&str>, only_drops: bool, out: &mut Replies<impl Write>) -> Result<()> {
    let (capture, started) = Capture::start(shared, port, only_drops)?;
    out.send(Reply::Item(started))?;
    loop {
        let first = out.wait_for(&capture.frames)?.context(STOPPING)?;
        for frame in [first].into_iter().chain(capture.frames.try_iter()) {
            out.send(Reply::Item(capture.describe(frame)))?;
        }
    }
}

fn trace(shared: &Shared, count: usize, filter: &Filter, out: &mut Replies<impl Write>) -> Result<()> {
    let (tracer, records) = filter.tracer(&shared.node.settings().config, count)?;
    let tracer = Arc::new(Tracer { epoch: shared.wall_epoch(), ..tracer });
    // It takes a heartbeat to notice that the last trace's client has left.
    let started = (0..5).any(|attempt| {
        std::thread::sleep(HEARTBEAT * attempt.min(1));
        shared.node.mailbox.start_trace(&tracer)
    });
    ensure!(started, "another trace is running");
    let outcome = (0..count).try_for_each(|_| {
        out.wait_for(&records).and_then(|record| Ok(out.send(Reply::Item(record.context(STOPPING)?))?))
    });
    shared.node.mailbox.stop_trace();
    outcome
}
