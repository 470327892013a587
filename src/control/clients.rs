//! Serves clients so that a slow or silent one holds up nobody else, and not for long.

use std::{
    io::{self, ErrorKind, Read, Write},
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

pub const MAX_CLIENTS: usize = 16;
const MAX_REQUEST: usize = 8192;
/// For a whole request, and for each write of the answer.
pub const PATIENCE: Duration = Duration::from_secs(5);

/// Gives each client that `accept` brings a thread, or `busy` if there are too many. The threads
/// end with the process.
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
                Err(error) => {
                    log::warn!("cannot accept a client: {error}");
                    thread::sleep(Duration::from_secs(1));
                }
            }
        }
    };
    thread::Builder::new().name("clients".into()).spawn(listen).map(drop)
}

/// Reads up to `end`, from a stream whose reads time out.
pub fn read_request(client: &mut impl Read, end: &[u8]) -> io::Result<Vec<u8>> {
    let (started, mut request, mut chunk) = (Instant::now(), Vec::new(), [0; 1024]);
    while !request.windows(end.len()).any(|window| window == end) {
        if request.len() >= MAX_REQUEST {
            return Err(io::Error::other(format!("the request is longer than {MAX_REQUEST} bytes")));
        }
        match client.read(&mut chunk)? {
            0 => break,
            _ if started.elapsed() > PATIENCE => return Err(ErrorKind::TimedOut.into()),
            len => request.extend_from_slice(&chunk[..len]),
        }
    }
    Ok(request)
}
