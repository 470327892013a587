//! A capture that a command is given: a file, a pipe, or `-` for standard input.

use std::{
    fs::File,
    io::{self, Seek},
    os::fd::AsFd,
    path::Path,
};

use anyhow::{Context, Result, bail};

use super::Reader;

pub struct Input {
    pub name: String,
    pub file: File,
}

/// What a reading of a whole capture finds.
#[derive(Default)]
pub struct Summary {
    /// Those that were received, and the others.
    pub frames: u64,
    pub sent: u64,
    pub longest: usize,
    /// Some timestamp is finer than a microsecond.
    pub nanoseconds: bool,
    /// Some frame is not Ethernet in the file.
    pub converted: bool,
}

impl Input {
    pub fn open(path: &Path) -> Result<Self> {
        let (name, file) = match path == Path::new("-") {
            true => ("standard input".to_owned(), io::stdin().as_fd().try_clone_to_owned().map(File::from)),
            false => (path.display().to_string(), File::open(path)),
        };
        Ok(Self { file: file.context(name.clone())?, name })
    }

    pub fn is_stream(&self) -> bool {
        self.file.metadata().is_ok_and(|file| !file.is_file() && !file.is_dir())
    }

    pub fn frames(&self) -> Result<Reader<'_>> {
        Reader::new(&self.file, self.name.clone())
    }

    /// Fails unless every frame is whole, so that a bad capture is refused before it has any effect.
    /// It can then be read again: a stream is kept in a temporary file.
    pub fn summarize(&mut self) -> Result<Summary> {
        let mut summary = Summary::default();
        let kept = self.is_stream().then(tempfile::tempfile).transpose().context("cannot make a temporary file")?;
        let frames = match &kept {
            Some(copy) => Reader::new(Tee(&self.file, copy), self.name.clone()),
            None => self.frames(),
        };
        for (frame, number) in frames?.zip(1u64..) {
            let frame = frame?;
            summary.longest = summary.longest.max(frame.bytes.len());
            summary.converted |= !frame.was_ethernet;
            if frame.was_sent {
                summary.sent += 1;
                continue;
            }
            if frame.snapped > 0 {
                bail!(
                    "{}: frame {number} is snapped: {} bytes are missing; capture with `-s 0`",
                    self.name,
                    frame.snapped
                );
            }
            summary.frames += 1;
            summary.nanoseconds |= frame.time.subsec_nanos() % 1000 != 0;
        }
        kept.into_iter().for_each(|copy| self.file = copy);
        self.file.rewind().context(self.name.clone())?;
        Ok(summary)
    }
}

/// Reads from the first, and writes that to the second.
struct Tee<'a>(&'a File, &'a File);

impl io::Read for Tee<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.0.read(buffer)?;
        io::Write::write_all(&mut self.1, &buffer[..len]).map(|()| len)
    }
}
