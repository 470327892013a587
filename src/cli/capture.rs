use std::{
    cell::Cell,
    fs::File,
    io::{self, IsTerminal, Write},
    path::{Path, PathBuf},
    sync::atomic::Ordering::Relaxed,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};

use super::client::Client;
use crate::{
    capture::AnnotatedWriter,
    control::protocol::{Captured, Request},
};

/// Write the frames that a running node receives and sends as pcapng, until interrupted
///
/// A dropped packet has its reason as a comment.
#[derive(clap::Args)]
pub struct Capture {
    /// The file to write, or - for standard output
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Only this port; a device takes in its sub-interfaces
    #[arg(long, value_name = "NAME")]
    port: Option<String>,
    /// Only packets that are dropped
    #[arg(long)]
    drops: bool,
    /// Stop after this many frames
    #[arg(long, short, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Stop after this time
    #[arg(long = "for", value_name = "SECONDS", value_parser = super::seconds)]
    duration: Option<Duration>,
    #[command(flatten)]
    client: Client,
}

impl Capture {
    pub fn run(self) -> Result<()> {
        let is_stdout = self.out == Path::new("-");
        ensure!(
            !is_stdout || !io::stdout().is_terminal(),
            "pcapng is not for a terminal; pipe it into `srv6-relay decode -`"
        );
        let (interrupted, started, written) = (super::interruption()?, Instant::now(), Cell::new(0));
        let is_over = || {
            let is_late = self.duration.is_some_and(|duration| started.elapsed() >= duration);
            interrupted.load(Relaxed) || is_late || self.count == Some(written.get())
        };
        let (request, mut writer, mut missed) =
            (Request::Capture { port: self.port.clone(), drops: self.drops }, None, 0);
        let mut write = |item| match (item, &mut writer) {
            // Only now, so that a node that refuses costs no file.
            (Captured::Ports(ports), writer) => {
                let out: Box<dyn Write> =
                    if is_stdout { Box::new(io::stdout()) } else { Box::new(File::create(&self.out)?) };
                *writer = Some(AnnotatedWriter::new(out, &ports)?);
                log::info!("capturing on {}", self.port.clone().unwrap_or(ports.join(", ")));
                Ok(())
            }
            (Captured::Frame(frame), writer) => {
                written.set(written.get() + 1);
                missed = frame.missed;
                let writer = writer.as_mut().context("the node has named no ports")?;
                writer.write(&frame.port, frame.time, frame.is_outbound, &frame.bytes, frame.comment.as_deref())
            }
        };
        self.client.ask_until(&request, is_over, |item| match write(item) {
            Err(error) if !is_stdout => Err(error.context(format!("cannot write {}", self.out.display()))),
            outcome => outcome,
        })?;
        log::info!("frames written: {}", written.get());
        if missed > 0 && self.count != Some(written.get()) {
            log::warn!("{missed} more came too fast to be written; narrow it with --port or --drops");
        }
        Ok(())
    }
}
