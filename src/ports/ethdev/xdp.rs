//! Some releases of the af_xdp driver leave their sockets open when the port closes. Linux then
//! lets no one have those queues again.

use std::{fs, os::fd::RawFd, path::PathBuf};

/// Each AF_XDP socket of this process, with the name that Linux gives it.
pub fn sockets() -> Vec<(RawFd, PathBuf)> {
    let socket = |entry: fs::DirEntry| {
        let (fd, mut family, mut len) = (entry.file_name().to_str()?.parse().ok()?, 0, 4);
        // SAFETY: the room is passed with its size, and any descriptor may be asked.
        unsafe { libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_DOMAIN, (&raw mut family).cast(), &mut len) };
        Some((fd, fs::read_link(entry.path()).ok()?)).filter(|_| family == libc::AF_XDP)
    };
    fs::read_dir("/proc/self/fd").into_iter().flatten().flatten().filter_map(socket).collect()
}

/// Closes those of `theirs` that are still open, and unmaps their rings, which also keep them.
///
/// # Safety
/// Their port is closed.
pub unsafe fn close_leftovers(theirs: &[(RawFd, PathBuf)]) {
    for (fd, name) in sockets().into_iter().filter(|socket| theirs.contains(socket)) {
        let maps = fs::read_to_string("/proc/self/maps").unwrap_or_default();
        let range = |line: &str| {
            let (start, end) = line
                .split(' ')
                .next()
                .filter(|_| name.to_str().is_some_and(|name| line.ends_with(name)))?
                .split_once('-')?;
            usize::from_str_radix(start, 16).ok().zip(usize::from_str_radix(end, 16).ok())
        };
        // SAFETY: the driver that made them has forgotten them.
        unsafe {
            maps.lines().filter_map(range).for_each(|(start, end)| _ = libc::munmap(start as *mut _, end - start));
            libc::close(fd);
        }
    }
}
