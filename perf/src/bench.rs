//! What all measurements share: the programs, the CPUs and a temporary folder.

use std::{
    env, fs,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result};

use crate::{Options, process};

pub struct Bench {
    pub binary: PathBuf,
    pub before: Option<PathBuf>,
    pub vpp: Option<PathBuf>,
    pub rounds: u32,
    pub duration: Duration,
    pub cpus: Vec<usize>,
    pub home: PathBuf,
}

impl Bench {
    pub fn new(options: &Options) -> Result<Self> {
        let find = |path: &Path| path.canonicalize().with_context(|| format!("cannot find {}", path.display()));
        let bench = Self {
            binary: find(&options.binary)?,
            before: options.before.as_deref().map(find).transpose()?,
            vpp: options.vpp.as_deref().map(find).transpose()?,
            rounds: options.rounds,
            duration: Duration::from_secs_f64(options.seconds),
            cpus: process::allowed_cpus()?,
            home: env::temp_dir().join(format!("srv6-perf-{}", std::process::id())),
        };
        fs::create_dir(&bench.home)?;
        Ok(bench)
    }

    /// The last CPUs, since the first takes most interrupts.
    pub fn cores(&self, count: usize) -> &[usize] {
        &self.cpus[self.cpus.len() - count..]
    }
}

impl Drop for Bench {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.home);
    }
}
