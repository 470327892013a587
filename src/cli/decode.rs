use std::{
    io::{self, BufWriter, Write},
    path::PathBuf,
};

use anyhow::Result;

use crate::{capture::Reader, wire::print};

/// Print a capture, a packet a line, header by header
///
/// An SRH is printed as RFC 8986 does it: the last segment first. The quote of an ICMP error
/// stands in square brackets.
#[derive(clap::Args)]
pub struct Decode {
    /// A pcap or pcapng file
    file: PathBuf,
}

impl Decode {
    pub fn run(self) -> Result<()> {
        let mut out = BufWriter::new(io::stdout().lock());
        let mut frames = Reader::open(&self.file)?.peekable();
        if frames.peek().is_none() {
            log::info!("{}: the capture is empty", self.file.display());
        }
        for frame in frames {
            let frame = frame?;
            let snapped = if frame.snapped > 0 {
                format!(" snapped: {} bytes are missing", frame.snapped)
            } else {
                String::new()
            };
            writeln!(out, "{}{snapped}", print::frame(&frame.bytes))?;
        }
        Ok(out.flush()?)
    }
}
