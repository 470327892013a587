//! Tells systemd that the node is up, so that a routing daemon that starts next finds its twins.

use std::{
    env,
    ffi::OsStr,
    io,
    os::{
        linux::net::SocketAddrExt,
        unix::{
            ffi::OsStrExt,
            net::{SocketAddr, UnixDatagram},
        },
    },
};

pub fn say_ready() {
    if let Some(Err(error)) = env::var_os("NOTIFY_SOCKET").map(|socket| send_ready(&socket)) {
        log::warn!("cannot tell systemd that the node is up: {error}");
    }
}

fn send_ready(socket: &OsStr) -> io::Result<usize> {
    let address = match socket.as_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name),
        None => SocketAddr::from_pathname(socket),
    };
    UnixDatagram::unbound()?.send_to_addr(b"READY=1", &address?)
}
