//! What all measurements share: the programs, the CPUs and a temporary folder.

use std::{
    env, fs,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result};

use crate::{
    Options,
    case::Case,
    process,
    programs::ours::{Node, Sample},
    verify,
};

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

    /// Writes the case's files, and checks that the node forwards it correctly.
    pub fn prepare(&self, case: &Case) -> Result<()> {
        case.write(self)?;
        verify::replay(self, case).with_context(|| format!("replay of {}", case.name))
    }

    /// Measures the cases in turns, so that a slow spell of the machine falls on all alike.
    pub fn compare<const N: usize>(&self, cases: [&Case; N]) -> Result<[Vec<Sample>; N]> {
        cases.iter().try_for_each(|case| self.prepare(case))?;
        let nodes = cases.iter().map(|case| Node::start(self, case)).collect::<Result<Vec<_>>>()?;
        let mut samples = cases.map(|_| Vec::new());
        for _ in 0..self.rounds {
            for (node, samples) in nodes.iter().zip(&mut samples) {
                samples.push(node.sample()?);
            }
        }
        nodes.into_iter().try_for_each(|node| node.finish().map(drop))?;
        Ok(samples)
    }
}

impl Drop for Bench {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.home);
    }
}
