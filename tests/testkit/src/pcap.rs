//! Little-endian pcap of Ethernet frames, in microseconds.

use std::{
    fs::{self, File},
    io::{BufWriter, Write},
    path::Path,
};

/// Frame number n gets the time n times `gap_us`.
pub fn write_pcap(path: impl AsRef<Path>, gap_us: u64, frames: impl IntoIterator<Item = Vec<u8>>) {
    let mut file = BufWriter::new(File::create(path).expect("the capture can be created"));
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
    file.write_all(&words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 262_144, 1])).expect("the disk has room");
    for (frame, n) in frames.into_iter().zip(0..) {
        let (time, len) = (1_700_000_000_000_000 + n * gap_us, frame.len() as u32);
        let header = words(&[(time / 1_000_000) as u32, (time % 1_000_000) as u32, len, len]);
        file.write_all(&[header, frame].concat()).expect("the disk has room");
    }
    file.flush().expect("the disk has room");
}

pub fn read_pcap(path: impl AsRef<Path>) -> Vec<Vec<u8>> {
    let bytes = fs::read(path).expect("the capture can be read");
    let (mut rest, mut frames) = (&bytes[24..], Vec::new());
    while let Some(header) = rest.split_off(..16) {
        let len = u32::from_le_bytes([header[8], header[9], header[10], header[11]]);
        frames.push(rest.split_off(..len as usize).expect("the capture is whole").to_vec());
    }
    frames
}
