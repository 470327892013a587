//! Writes pcap, and reports every failure to do so.

use std::{
    fs::File,
    io::BufWriter,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result};
use pcap_file::{
    Endianness,
    pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriter},
};

/// What tcpdump writes for "no limit".
const SNAP_LENGTH: u32 = 262_144;

pub struct Writer {
    path: PathBuf,
    file: PcapWriter<BufWriter<File>>,
}

impl Writer {
    pub fn create(path: &Path, nanoseconds: bool) -> Result<Self> {
        let header = PcapHeader {
            snaplen: SNAP_LENGTH,
            ts_resolution: if nanoseconds { PcapTsResolution::NanoSecond } else { PcapTsResolution::MicroSecond },
            endianness: Endianness::Little,
            ..PcapHeader::default()
        };
        let file = BufWriter::new(File::create(path).with_context(|| failure(path))?);
        Ok(Self { path: path.to_owned(), file: PcapWriter::with_header(file, header).with_context(|| failure(path))? })
    }

    pub fn write(&mut self, time: Duration, frame: &[u8]) -> Result<()> {
        let packet = PcapPacket::new(time, frame.len() as u32, frame).with_context(|| failure(&self.path))?;
        self.file.write_packet(&packet).map(drop).with_context(|| failure(&self.path))
    }

    pub fn finish(mut self) -> Result<()> {
        self.file.flush().with_context(|| failure(&self.path))
    }
}

fn failure(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
