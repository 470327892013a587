use std::{
    io::{self, BufWriter, IsTerminal, Write},
    path::PathBuf,
};

use anyhow::Result;

use crate::{capture::Input, wire::print};

/// Print a capture, a packet a line, header by header
///
/// An SRH is printed as RFC 8986 does it: the last segment first. The quote of an ICMP error
/// stands in square brackets.
#[derive(clap::Args)]
pub struct Decode {
    /// A pcap or pcapng file, perhaps packed with gzip, or - for standard input
    file: PathBuf,
    /// Start each line with the frame's time [default: only on a terminal]
    #[arg(long, short, value_name = "WHETHER", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    time: Option<bool>,
}

impl Decode {
    pub fn run(self) -> Result<()> {
        let mut out = BufWriter::new(io::stdout().lock());
        let (input, with_time) = (Input::open(&self.file)?, self.time.unwrap_or_else(|| io::stdout().is_terminal()));
        let (mut frames, is_live) = (input.frames()?.peekable(), input.is_stream());
        if frames.peek().is_none() {
            log::info!("{}: the capture is empty", input.name);
        }
        for frame in frames {
            let frame = frame?;
            let snapped = if frame.snapped > 0 {
                format!(" snapped: {} bytes are missing", frame.snapped)
            } else {
                String::new()
            };
            let time = if with_time { print::time(frame.time) + " " } else { String::new() };
            // Only those of `capture`: scripts that read other captures expect none.
            let drop = frame.comment.iter().filter(|comment| comment.starts_with("dropped, "));
            let drop = String::from_iter(drop.map(|comment| format!(" {}", comment.replace(char::is_control, " "))));
            writeln!(out, "{time}{}{snapped}{drop}", print::frame(&frame.bytes))?;
            if is_live {
                out.flush()?;
            }
        }
        Ok(out.flush()?)
    }
}
