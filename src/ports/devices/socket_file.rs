//! The file of a socket that a device is to listen on. DPDK's drivers fail over one that a crash has
//! left, and delete one that is another's.

use std::{
    fs,
    io::ErrorKind,
    os::unix::{fs::FileTypeExt, net::UnixDatagram},
    path::Path,
};

use anyhow::{Result, ensure};

/// Removes a socket that nobody listens on, and refuses all else that is there. Ports of one node `may_share` one.
pub fn clear(path: &Path, may_share: bool) -> Result<()> {
    let (folder, shown) = (path.parent().filter(|folder| *folder != Path::new("")), path.display());
    ensure!(folder.is_none_or(Path::is_dir), "the folder of {shown} does not exist");
    let Ok(file) = fs::symlink_metadata(path) else { return Ok(()) };
    ensure!(file.file_type().is_socket(), "{shown} is there, and is no socket; choose another path");
    // A socket of the wrong type is turned away before the listener hears of it.
    match UnixDatagram::unbound()?.connect(path) {
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path)?,
        _ => ensure!(may_share, "another program listens on {shown}; stop it first"),
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::os::unix::net::UnixListener;

    use super::*;

    #[test]
    fn only_a_dead_socket_is_removed() {
        let folder = tempfile::tempdir().unwrap();
        let [file, socket] = ["file", "socket"].map(|name| folder.path().join(name));
        let (listener, ()) = (UnixListener::bind(&socket).unwrap(), fs::write(&file, "keep").unwrap());
        for (path, complaint) in [(&file, "is no socket"), (&socket, "listens on"), (&file.join("x"), "does not exist")]
        {
            assert!(clear(path, false).unwrap_err().to_string().contains(complaint));
        }
        assert!(clear(&socket, true).is_ok() && file.exists() && socket.exists());
        drop(listener);
        assert!(clear(&socket, false).is_ok() && !socket.exists());
    }
}
