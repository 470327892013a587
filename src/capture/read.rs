//! Reads pcap and pcapng, and says what is wrong with a file that is neither, or not whole.

use std::{
    error::Error,
    fs::File,
    io::{self, Chain, Cursor, Read},
    path::Path,
    time::Duration,
};

use anyhow::{Context, Result, anyhow, bail};
use pcap_file::{
    DataLink,
    pcap::{PcapReader, PcapTsResolution},
    pcapng::{Block, PcapNgReader},
};

use super::link;

const PCAP_MAGICS: [u32; 2] = [0xa1b2_c3d4, 0xa1b2_3c4d];
const PCAPNG_MAGIC: u32 = 0x0a0d_0d0a;
const COMPRESSED: [(&[u8], &str); 6] = [
    (b"\x1f\x8b", "gzip"),
    (b"\x28\xb5\x2f\xfd", "zstd"),
    (b"\xfd7zX", "xz"),
    (b"BZh", "bzip2"),
    (b"\x04\x22\x4d\x18", "lz4"),
    (b"PK\x03\x04", "zip"),
];

pub struct Frame {
    /// Since 1970.
    pub time: Duration,
    /// As Ethernet, whatever the file has.
    pub bytes: Vec<u8>,
    /// How many bytes the capture left off the end.
    pub snapped: usize,
    pub was_ethernet: bool,
}

impl Frame {
    fn new(time: Duration, link: DataLink, data: &[u8], original_len: u32) -> Result<Self> {
        Ok(Self {
            time,
            bytes: link::to_ethernet(link, data)?,
            snapped: (original_len as usize).saturating_sub(data.len()),
            was_ethernet: link == DataLink::ETHERNET,
        })
    }
}

/// The first bytes, read to tell the format, and then the rest.
type Source<R> = Chain<Cursor<Vec<u8>>, R>;

enum Format<R: Read> {
    Pcap(PcapReader<Source<R>>),
    PcapNg(PcapNgReader<Source<R>>),
}

/// Yields frames, and nothing more after an error.
pub struct Reader<R: Read = File> {
    name: String,
    format: Option<Format<R>>,
    frames: u64,
    last_time: Duration,
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        Self::new(File::open(path).context(name.clone())?, name)
    }
}

impl<R: Read> Reader<R> {
    pub fn new(source: R, name: String) -> Result<Self> {
        let format = Self::detect(source).context(name.clone())?;
        Ok(Self { name, format: Some(format), frames: 0, last_time: Duration::ZERO })
    }

    fn detect(mut source: R) -> Result<Format<R>> {
        let mut start = Vec::new();
        source.by_ref().take(4).read_to_end(&mut start)?;
        if start.is_empty() {
            bail!("the file is empty");
        }
        if let Some((_, tool)) = COMPRESSED.iter().find(|(magic, _)| start.starts_with(magic)) {
            bail!("the file is compressed with {tool}; unpack it first");
        }
        let magic = start.first_chunk().map_or(0, |bytes| u32::from_be_bytes(*bytes));
        let source = Cursor::new(start).chain(source);
        if magic == PCAPNG_MAGIC {
            Ok(Format::PcapNg(PcapNgReader::new(source).map_err(damaged)?))
        } else if PCAP_MAGICS.contains(&magic) || PCAP_MAGICS.contains(&magic.swap_bytes()) {
            Ok(Format::Pcap(PcapReader::new(source).map_err(damaged)?))
        } else {
            bail!("this is neither a pcap nor a pcapng file")
        }
    }

    fn read(&mut self) -> Result<Option<Frame>> {
        match &mut self.format {
            None => Ok(None),
            Some(Format::Pcap(reader)) => {
                let header = reader.header();
                // Raw, because many writers leave the header's snap length below their frames' length.
                let Some(packet) = reader.next_raw_packet().transpose().map_err(damaged)? else { return Ok(None) };
                let unit = if header.ts_resolution == PcapTsResolution::NanoSecond { 1 } else { 1000 };
                let time =
                    Duration::from_secs(packet.ts_sec.into()) + Duration::from_nanos(u64::from(packet.ts_frac) * unit);
                Frame::new(time, header.datalink, &packet.data, packet.orig_len).map(Some)
            }
            Some(Format::PcapNg(reader)) => loop {
                let Some((block, state)) = reader.next_block().transpose().map_err(damaged)? else { return Ok(None) };
                let (interface, time, data, original_len) = match &block {
                    Block::EnhancedPacket(packet) => {
                        (packet.interface_id, packet.timestamp, &packet.data, packet.original_len)
                    }
                    Block::Packet(packet) => {
                        (packet.interface_id.into(), packet.timestamp, &packet.data, packet.original_len)
                    }
                    Block::SimplePacket(packet) => (0, self.last_time, &packet.data, packet.original_len),
                    _ => continue,
                };
                let interface = state.interfaces().get(interface as usize).context("its interface is not described")?;
                // A simple block's data comes with its padding.
                let data = data.get(..original_len as usize).unwrap_or(data);
                return Frame::new(time, interface.linktype, data, original_len).map(Some);
            },
        }
    }
}

impl<R: Read> Iterator for Reader<R> {
    type Item = Result<Frame>;

    fn next(&mut self) -> Option<Result<Frame>> {
        self.frames += 1;
        let frame = self.read().with_context(|| format!("{}: frame {}", self.name, self.frames)).transpose()?;
        match &frame {
            Ok(frame) => self.last_time = frame.time,
            Err(_) => self.format = None,
        }
        Some(frame)
    }
}

fn damaged(error: impl Error + Send + Sync + 'static) -> anyhow::Error {
    let error = anyhow!(error);
    match error.chain().find_map(|cause| cause.downcast_ref::<io::Error>()).map(io::Error::kind) {
        Some(io::ErrorKind::UnexpectedEof) => anyhow!("the file is cut short here"),
        _ => error.context("the file is damaged"),
    }
}

/// What a reading of a whole file finds.
#[derive(Default)]
pub struct Summary {
    pub frames: u64,
    pub longest: usize,
    /// Some timestamp is finer than a microsecond.
    pub nanoseconds: bool,
    /// Some frame is not Ethernet in the file.
    pub converted: bool,
}

impl Summary {
    /// Fails unless every frame is whole, so that a bad file is refused before it has any effect.
    pub fn of(path: &Path) -> Result<Self> {
        if path.metadata().is_ok_and(|file| !file.is_file()) {
            bail!("{}: this is not a regular file; a capture is read twice, so save it first", path.display());
        }
        let mut summary = Self::default();
        for frame in Reader::open(path)? {
            let frame = frame?;
            summary.frames += 1;
            if frame.snapped > 0 {
                let (path, number, missing) = (path.display(), summary.frames, frame.snapped);
                bail!("{path}: frame {number} is snapped: {missing} bytes are missing; capture with `-s 0`");
            }
            summary.longest = summary.longest.max(frame.bytes.len());
            summary.nanoseconds |= frame.time.subsec_nanos() % 1000 != 0;
            summary.converted |= !frame.was_ethernet;
        }
        Ok(summary)
    }
}
