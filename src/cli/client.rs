//! The control socket: the commands' end.

use std::{
    io::{BufRead, BufReader, Write},
    os::unix::net::UnixStream,
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};
use serde::de::DeserializeOwned;

use crate::control::{
    protocol::{Reply, Request},
    socket,
};

/// A node that works says something several times a second.
const SILENCE: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub struct Client {
    /// The node's control socket [default: /run/srv6-relay/control.sock, or else
    /// $XDG_RUNTIME_DIR/srv6-relay.sock]
    #[arg(long, value_name = "PATH")]
    pub socket: Option<PathBuf>,
}

impl Client {
    /// Calls `each` on every item of the answer, or on those that come before `deadline`.
    pub fn ask<T: DeserializeOwned>(
        &self,
        request: &Request,
        deadline: Option<Instant>,
        each: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        self.ask_until(request, || deadline.is_some_and(|deadline| Instant::now() >= deadline), each)
    }

    pub fn ask_until<T: DeserializeOwned>(
        &self,
        request: &Request,
        is_over: impl Fn() -> bool,
        mut each: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let path = self.path()?;
        let mut node = UnixStream::connect(&path).with_context(|| format!("no node answers on {}", path.display()))?;
        node.set_read_timeout(Some(SILENCE))?;
        // A node that turns us away has said why before it closed.
        node.set_write_timeout(Some(SILENCE))?;
        _ = node.write_all((serde_json::to_string(request)? + "\n").as_bytes());
        for line in BufReader::new(node).lines() {
            match serde_json::from_str(&line.context("the node does not answer")?)
                .context("the node's answer is not understood")?
            {
                _ if is_over() => return Ok(()),
                Reply::Item(item) => each(item)?,
                Reply::Waiting => {}
                Reply::Done => return Ok(()),
                Reply::Error(message) => bail!(message),
            }
        }
        bail!("the node hung up")
    }

    fn path(&self) -> Result<PathBuf> {
        let mut found = self.socket.clone().map_or_else(socket::in_use, |path| vec![path]);
        let all = Vec::from_iter(found.iter().map(|path| path.display().to_string())).join(", ");
        ensure!(found.len() < 2, "several nodes are running; choose one with --socket: {all}");
        Ok(found.pop().unwrap_or_else(|| socket::default_paths().remove(0)))
    }
}
