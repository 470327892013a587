//! Child processes that cannot hang the run or outlive it.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};

pub const PATIENCE: Duration = Duration::from_secs(60);

pub struct Process {
    child: Child,
    name: String,
    stdout: PathBuf,
    stderr: PathBuf,
}

impl Process {
    /// Output goes to files in `home`, as a full pipe would stall the child.
    pub fn start(name: &str, home: &Path, command: &mut Command) -> Result<Self> {
        let [stdout, stderr] = ["out", "err"].map(|stream| home.join(format!("{name}.{stream}")));
        command.current_dir(home).stdin(Stdio::null()).stdout(File::create(&stdout)?).stderr(File::create(&stderr)?);
        let child = command.spawn().with_context(|| format!("cannot start {name}"))?;
        Ok(Self { child, name: name.into(), stdout, stderr })
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn output(&self) -> String {
        fs::read_to_string(&self.stdout).unwrap_or_default()
    }

    fn complaints(&self) -> String {
        fs::read_to_string(&self.stderr).unwrap_or_default()
    }

    /// Polls until `ready` gives a value, while the process lives.
    pub fn wait_for<T>(&mut self, limit: Duration, mut ready: impl FnMut(&Self) -> Option<T>) -> Result<T> {
        let start = Instant::now();
        while start.elapsed() < limit {
            if let Some(status) = self.child.try_wait()? {
                bail!("{} ended early ({status}): {}", self.name, self.complaints());
            }
            if let Some(value) = ready(self) {
                return Ok(value);
            }
            thread::sleep(Duration::from_millis(50));
        }
        bail!("{} was not ready in {limit:?}: {}", self.name, self.complaints())
    }

    pub fn signal(&self, signal: &str) -> Result<()> {
        let status = Command::new("sh").arg("-c").arg(format!("kill -{signal} {}", self.child.id())).status()?;
        ensure!(status.success(), "cannot signal {}", self.name);
        Ok(())
    }

    /// Waits for a successful end, and returns the output.
    pub fn finish(mut self) -> Result<String> {
        let start = Instant::now();
        while start.elapsed() < PATIENCE {
            if let Some(status) = self.child.try_wait()? {
                ensure!(status.success(), "{} failed ({status}): {}", self.name, self.complaints());
                return Ok(self.output());
            }
            thread::sleep(Duration::from_micros(200));
        }
        bail!("{} did not end in {PATIENCE:?}", self.name)
    }

    pub fn resident_bytes(&self) -> Result<f64> {
        let kilobytes = |key| -> Result<f64> {
            let field = proc_field(&format!("{}/status", self.child.id()), key)?;
            Ok(field.trim_end_matches(" kB").parse()?)
        };
        Ok((kilobytes("VmRSS:")? + kilobytes("HugetlbPages:")?) * 1024.0)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// The value after `key` in a file under /proc.
pub fn proc_field(file: &str, key: &str) -> Result<String> {
    let text = fs::read_to_string(Path::new("/proc").join(file))?;
    let value = text.lines().find_map(|line| line.strip_prefix(key));
    Ok(value.with_context(|| format!("/proc/{file} has no {key}"))?.trim().into())
}

pub fn allowed_cpus() -> Result<Vec<usize>> {
    let mut cpus = Vec::new();
    for range in proc_field("self/status", "Cpus_allowed_list:")?.split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        cpus.extend(first.parse::<usize>()?..=last.parse()?);
    }
    Ok(cpus)
}
