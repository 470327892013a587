//! Serves the metrics over HTTP.
//!
//! It may use `config`, `linux`, `pipeline` and `support`.

pub(super) mod page;

use std::{
    io::{self, Write},
    net::{SocketAddr, TcpListener, TcpStream},
    os::fd::AsRawFd,
    sync::Arc,
};

use anyhow::{Context, Result};
use nix::sys::socket::{Shutdown, shutdown};

use super::{
    Shared,
    clients::{self, PATIENCE},
};

/// Where they are served, if anywhere.
#[derive(Default)]
pub struct Server(Option<(SocketAddr, TcpListener)>);

impl Server {
    /// Takes the address, and does not answer yet.
    pub fn bind(address: Option<SocketAddr>) -> Result<Self> {
        let bind = |address| TcpListener::bind(address).with_context(|| format!("cannot serve metrics on {address}"));
        Ok(Self(address.zip(address.map(bind).transpose()?)))
    }

    pub fn serve(&self, shared: &Arc<Shared>) -> io::Result<()> {
        self.0.iter().try_for_each(|(_, listener)| serve(listener.try_clone()?, shared.clone()))
    }

    pub fn move_to(&mut self, address: Option<SocketAddr>, shared: &Arc<Shared>) -> Result<()> {
        if address != self.0.as_ref().map(|(address, _)| *address) {
            // That frees the address, and ends the thread that waits for clients.
            self.0.take().inspect(|(_, listener)| _ = shutdown(listener.as_raw_fd(), Shutdown::Both));
            *self = Self::bind(address)?;
            self.serve(shared)?;
        }
        Ok(())
    }
}

fn serve(listener: TcpListener, shared: Arc<Shared>) -> io::Result<()> {
    let accept = move || {
        let (client, _) = listener.accept()?;
        client.set_read_timeout(Some(PATIENCE)).and(client.set_write_timeout(Some(PATIENCE))).map(|()| client)
    };
    clients::serve(accept, "HTTP/1.1 503 Service Unavailable\r\nContent-Length: 0\r\n\r\n", move |client| {
        answer(&shared, client)
    })
}

fn answer(shared: &Shared, mut client: TcpStream) -> io::Result<()> {
    let request = clients::read_request(&mut client, b"\r\n\r\n", |_| false)?;
    let (status, body) = match request.bytes.strip_prefix(b"GET /metrics") {
        Some([b' ' | b'?', ..]) => ("200 OK", page::page(shared)),
        _ => ("404 Not Found", "The metrics are at /metrics.\n".into()),
    };
    let headers = format!(
        "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\nContent-Length: {}\r\nConnection: close",
        body.len()
    );
    client.write_all(format!("HTTP/1.1 {status}\r\n{headers}\r\n\r\n{body}").as_bytes())
}
