//! Writes pcapng in which each frame has its port, its direction and perhaps a comment.

use std::{collections::HashMap, io::Write, time::Duration};

use anyhow::Result;
use pcap_file::{
    DataLink,
    pcapng::{
        PcapNgWriter,
        blocks::{
            enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption},
            interface_description::{InterfaceDescriptionBlock, InterfaceDescriptionOption},
            opt_common::CommonOption,
        },
    },
};

use super::{INBOUND, OUTBOUND};

/// Each block is written at once, so a reader of a pipe never waits for the rest of one.
pub struct AnnotatedWriter<W> {
    blocks: PcapNgWriter<Vec<u8>>,
    out: W,
    interfaces: HashMap<String, u32>,
}

impl<W: Write> AnnotatedWriter<W> {
    /// Readers want to know the link type before the first frame, so `ports` are described at once.
    pub fn new(out: W, ports: &[String]) -> Result<Self> {
        let mut writer = Self { blocks: PcapNgWriter::new(Vec::new())?, out, interfaces: HashMap::new() };
        ports.iter().try_for_each(|port| writer.interface(port).map(drop))?;
        writer.flush().map(|()| writer)
    }

    fn interface(&mut self, port: &str) -> Result<u32> {
        if !self.interfaces.contains_key(port) {
            let options = vec![InterfaceDescriptionOption::IfName(port.into())];
            self.blocks.write_pcapng_block(InterfaceDescriptionBlock {
                linktype: DataLink::ETHERNET,
                snaplen: 0,
                options,
            })?;
            self.interfaces.insert(port.into(), self.interfaces.len() as u32);
        }
        Ok(self.interfaces[port])
    }

    pub fn write(
        &mut self,
        port: &str,
        timestamp: Duration,
        was_sent: bool,
        frame: &[u8],
        comment: Option<&str>,
    ) -> Result<()> {
        let direction = EnhancedPacketOption::Flags(if was_sent { OUTBOUND } else { INBOUND });
        let comment = comment.map(|text| EnhancedPacketOption::Common(CommonOption::Comment(text.into())));
        let (interface_id, options) = (self.interface(port)?, [direction].into_iter().chain(comment).collect());
        let original_len = frame.len() as u32;
        self.blocks.write_pcapng_block(EnhancedPacketBlock {
            interface_id,
            timestamp,
            original_len,
            data: frame.into(),
            options,
        })?;
        self.flush()
    }

    fn flush(&mut self) -> Result<()> {
        self.out.write_all(&std::mem::take(self.blocks.get_mut()))?;
        Ok(self.out.flush()?)
    }
}
