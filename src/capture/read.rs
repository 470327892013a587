//! Reads pcap and pcapng, and says what is wrong with a file that is neither, or not whole.

use std::{
    error::Error,
    io::{self, Cursor, Read},
    time::Duration,
};

use anyhow::{Context, Result, anyhow, bail};
use flate2::read::MultiGzDecoder;
use pcap_file::{
    DataLink,
    pcap::{PcapReader, PcapTsResolution},
    pcapng::{
        Block, PcapNgReader,
        blocks::{enhanced_packet::EnhancedPacketOption, opt_common::CommonOption, packet::PacketOption},
    },
};

use super::{DIRECTION, OUTBOUND, link};

const PCAP_MAGICS: [u32; 2] = [0xa1b2_c3d4, 0xa1b2_3c4d];
const PCAPNG_MAGIC: u32 = 0x0a0d_0d0a;
const GZIP_MAGIC: &[u8] = b"\x1f\x8b";
const COMPRESSED: [(&[u8], &str); 6] = [
    (GZIP_MAGIC, "gzip more than once"),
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
    /// The capture says that it left, and did not arrive.
    pub was_sent: bool,
    pub comment: Option<String>,
}

impl Frame {
    fn new(time: Duration, link: DataLink, data: &[u8], original_len: u32) -> Result<Self> {
        Ok(Self {
            time,
            bytes: link::to_ethernet(link, data)?,
            snapped: (original_len as usize).saturating_sub(data.len()),
            was_ethernet: link == DataLink::ETHERNET,
            was_sent: link::was_sent(link, data),
            comment: None,
        })
    }
}

type Source<'a> = Box<dyn Read + 'a>;

enum Format<'a> {
    Pcap(PcapReader<Source<'a>>),
    PcapNg(PcapNgReader<Source<'a>>),
}

/// Yields frames, and nothing more after an error.
pub struct Reader<'a> {
    name: String,
    format: Option<Format<'a>>,
    frames: u64,
    last_time: Duration,
}

/// The first bytes, to tell the format by, and then all again.
fn peek(mut source: Source<'_>) -> Result<(Vec<u8>, Source<'_>)> {
    let mut start = Vec::new();
    source.by_ref().take(4).read_to_end(&mut start).map_err(damaged)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(source))))
}

impl<'a> Reader<'a> {
    pub fn new(source: impl Read + 'a, name: String) -> Result<Self> {
        let format = Self::detect(Box::new(source)).context(name.clone())?;
        Ok(Self { name, format: Some(format), frames: 0, last_time: Duration::ZERO })
    }

    fn detect(source: Source<'a>) -> Result<Format<'a>> {
        let (start, source) = match peek(source)? {
            (start, packed) if start.starts_with(GZIP_MAGIC) => peek(Box::new(MultiGzDecoder::new(packed)))?,
            plain => plain,
        };
        if start.is_empty() {
            bail!("the file is empty");
        }
        if let Some((_, tool)) = COMPRESSED.iter().find(|(magic, _)| start.starts_with(magic)) {
            bail!("the file is compressed with {tool}; unpack it first");
        }
        let magic = start.first_chunk().map_or(0, |bytes| u32::from_be_bytes(*bytes));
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
                let frame = Frame::new(time, interface.linktype, data, original_len)?;
                return Ok(Some(Frame {
                    was_sent: frame.was_sent || is_outbound(&block),
                    comment: comment(&block),
                    ..frame
                }));
            },
        }
    }
}

impl Iterator for Reader<'_> {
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

fn comment(block: &Block<'_>) -> Option<String> {
    let Block::EnhancedPacket(packet) = block else { return None };
    packet.options.iter().find_map(|option| match option {
        EnhancedPacketOption::Common(CommonOption::Comment(text)) => Some(text.to_string()),
        _ => None,
    })
}

fn is_outbound(block: &Block<'_>) -> bool {
    let is_it = |flags: &u32| flags & DIRECTION == OUTBOUND;
    match block {
        Block::EnhancedPacket(packet) => {
            packet.options.iter().any(|it| matches!(it, EnhancedPacketOption::Flags(flags) if is_it(flags)))
        }
        Block::Packet(packet) => {
            packet.options.iter().any(|it| matches!(it, PacketOption::Flags(flags) if is_it(flags)))
        }
        _ => false,
    }
}

fn damaged(error: impl Error + Send + Sync + 'static) -> anyhow::Error {
    let error = anyhow!(error);
    match error.chain().find_map(|cause| cause.downcast_ref::<io::Error>()).map(io::Error::kind) {
        Some(io::ErrorKind::UnexpectedEof) => anyhow!("the file is cut short here"),
        _ => error.context("the file is damaged"),
    }
}
