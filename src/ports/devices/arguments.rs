//! The EAL's command line: ours, and the user's, which wins.

use anyhow::{Context, Result};
use nix::{
    sched::{CpuSet, sched_getaffinity},
    unistd::Pid,
};

/// What the EAL and the drivers take beside the mbufs.
pub const EAL_MEMORY: usize = 32 << 20;

pub struct Arguments<'a> {
    users: &'a [String],
    ours: Vec<String>,
}

impl<'a> Arguments<'a> {
    /// With a control thread on `cpus`.
    pub fn new(users: &'a [String], cpus: &[usize]) -> Self {
        let mut arguments = Self { users, ours: vec!["--log-level=*:warning".into()] };
        let cpus = Vec::from_iter(cpus.iter().map(usize::to_string)).join(",");
        arguments.add(&["--lcores", &format!("0@({cpus})")], &["-l", "-c"]);
        arguments.add(&["--no-telemetry"], &["--telemetry"]);
        arguments
    }

    pub fn has(&self, options: &[&str]) -> bool {
        // A short option may have its value right behind it.
        let is = |argument: &str, option: &str| {
            argument
                .strip_prefix(option)
                .is_some_and(|rest| rest.is_empty() || rest.starts_with('=') || option.len() == 2)
        };
        self.users.iter().any(|argument| options.iter().any(|option| is(argument, option)))
    }

    /// Unless the user has given that option, or one of its `rivals`. DPDK 25.11 takes none twice.
    fn add(&mut self, option: &[&str], rivals: &[&str]) {
        if !self.has(&option[..1]) && !self.has(rivals) {
            self.ours.extend(option.iter().map(|word| word.to_string()));
        }
    }

    pub fn on_hugepages(&mut self) {
        // Nothing is left in a file system, so a restart after a crash needs no clean-up.
        self.add(&["--in-memory"], &["--legacy-mem", "--huge-unlink", "--no-shconf"]);
        // virtio_user hands its peer the files of our memory, and eight at most.
        self.add(&["--single-file-segments"], &["--legacy-mem", "--huge-unlink"]);
    }

    /// This needs no root, and shares nothing.
    pub fn on_small_pages(&mut self, pool_bytes: usize) {
        self.add(&["--no-huge"], &[]);
        self.add(&["--no-shconf"], &["--in-memory"]);
        self.add(&["-m", &((EAL_MEMORY + pool_bytes) >> 20).to_string()], &["--socket-mem", "--numa-mem"]);
    }

    /// Lets DPDK see these PCI devices, and with `more_later` those that it is told of.
    pub fn allow(&mut self, devices: Vec<String>, more_later: bool) {
        let is_users_choice = self.has(&["-a", "--allow", "-b", "--block", "--no-pci"]);
        match (devices.is_empty(), more_later) {
            (true, _) if is_users_choice => {}
            // No NIC has this address. It keeps the bus open, and every other device out.
            (true, true) => self.add(&["-a", "0000:00:00.0"], &[]),
            (true, false) => self.add(&["--no-pci"], &[]),
            (false, _) => {
                let is_new = |device: &String| {
                    !self.users.iter().any(|it| device.split(',').next().is_some_and(|name| it.contains(name)))
                };
                self.ours.extend(devices.into_iter().filter(is_new).flat_map(|device| ["-a".into(), device]));
            }
        }
    }

    pub fn finish(self) -> Vec<String> {
        [&self.ours, self.users].concat()
    }
}

pub fn allowed_cpus() -> Result<Vec<usize>> {
    let set = sched_getaffinity(Pid::from_raw(0)).context("cannot read the allowed CPUs")?;
    Ok((0..CpuSet::count()).filter(|cpu| set.is_set(*cpu) == Ok(true)).collect())
}

/// For ring ports, and pools of `pool_bytes` in ordinary memory.
pub fn without_devices(pool_bytes: usize) -> Result<Vec<String>> {
    let mut arguments = Arguments::new(&[], &allowed_cpus()?);
    arguments.on_small_pages(pool_bytes);
    arguments.allow(Vec::new(), false);
    Ok(arguments.finish())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_option_is_given_twice() {
        let users = ["--no-huge", "-m512", "--no-pci", "--lcores=0@1", "--telemetry"].map(String::from);
        let mut arguments = Arguments::new(&users, &[0]);
        arguments.on_small_pages(0);
        arguments.allow(Vec::new(), false);
        assert_eq!(arguments.finish().join(" "), format!("--log-level=*:warning --no-shconf {}", users.join(" ")));
    }
}
