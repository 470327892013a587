//! Serves clients so that a slow or silent one holds up nobody else, and not for long.

use std::{
    io::{self, ErrorKind, Read, Write},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use crate::config::limits;

const MAX_CLIENTS: usize = 256;
const SHORT_REQUEST: usize = 8192;
/// The memory of all requests that are longer.
const ALL_REQUESTS: usize = 2 * limits::FILE_BYTES;
static TAKEN: AtomicUsize = AtomicUsize::new(0);
/// For a request, which gets a second more for each MiB that it has sent.
pub const PATIENCE: Duration = Duration::from_secs(5);

/// Gives each client that `accept` brings a thread, or `busy` if there are too many. It ends when
/// the listener is shut down.
pub fn serve<S: Write + Send + 'static>(
    mut accept: impl FnMut() -> io::Result<S> + Send + 'static,
    busy: &'static str,
    answer: impl Fn(S) -> io::Result<()> + Send + Sync + 'static,
) -> io::Result<()> {
    let answer = Arc::new(answer);
    let listen = move || {
        loop {
            match accept() {
                // Each client's thread has one reference, and this one has another.
                Ok(mut client) if Arc::strong_count(&answer) > MAX_CLIENTS => _ = client.write_all(busy.as_bytes()),
                Ok(client) => {
                    let answer = answer.clone();
                    _ = thread::Builder::new()
                        .spawn(move || answer(client).inspect_err(|error| log::debug!("a client failed: {error}")));
                }
                Err(error) if error.kind() == ErrorKind::InvalidInput => return,
                Err(error) => {
                    log::warn!("cannot accept a client: {error}");
                    thread::sleep(Duration::from_secs(1));
                }
            }
        }
    };
    thread::Builder::new().name("clients".into()).spawn(listen).map(drop)
}

/// It counts against `ALL_REQUESTS` for as long as it is kept.
#[derive(Default)]
pub struct Received {
    pub bytes: Vec<u8>,
    taken: usize,
}

impl Drop for Received {
    fn drop(&mut self) {
        TAKEN.fetch_sub(self.taken, Relaxed);
    }
}

/// Reads up to `end`, from a stream whose reads time out. How a request starts says whether it `may_be_long`.
pub fn read_request(client: &mut impl Read, end: &[u8], may_be_long: fn(&[u8]) -> bool) -> io::Result<Received> {
    let (started, mut request, mut chunk) = (Instant::now(), Received::default(), [0; SHORT_REQUEST]);
    let too_slow = || io::Error::new(ErrorKind::TimedOut, "the request came too slowly");
    loop {
        let known = request.bytes.len();
        let limit =
            if known >= SHORT_REQUEST && may_be_long(&request.bytes) { limits::FILE_BYTES } else { SHORT_REQUEST };
        if known >= limit {
            return Err(io::Error::other(format!("the request is longer than {limit} bytes")));
        }
        let len = client
            .read(&mut chunk)
            .map_err(|error| if error.kind() == ErrorKind::WouldBlock { too_slow() } else { error })?;
        if started.elapsed() > PATIENCE + Duration::from_secs(known as u64 >> 20) {
            return Err(too_slow());
        }
        if known >= SHORT_REQUEST {
            request.taken += len;
            if TAKEN.fetch_add(len, Relaxed) > ALL_REQUESTS {
                return Err(io::Error::other("too many large requests are under way; try again"));
            }
        }
        request.bytes.extend_from_slice(&chunk[..len]);
        let fresh = &request.bytes[known.saturating_sub(end.len())..];
        if len == 0 || (fresh.contains(&b'\n') && fresh.windows(end.len()).any(|window| window == end)) {
            return Ok(request);
        }
    }
}
