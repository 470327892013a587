//! DPDK's log. A driver may complain of every packet, so its warnings are limited in rate.

use std::{collections::VecDeque, ffi::c_char, sync::LazyLock, time::Instant};

use parking_lot::Mutex;

use crate::support::time::{Bucket, Nanos, Rate, SECOND};

/// Enough to explain a failure with.
const RECENT_LINES: usize = 3;
const REMEMBERED_LINES: usize = 32;
/// A device that is tried again and again says the same each time.
const REPEAT_AFTER: Nanos = 60 * SECOND;
/// Said at starts that go well: of other sizes of page, of secondary processes, and of a random MAC address.
const HARMLESS: [&str; 4] = [
    "Failed to register mp action",
    "No valid MAC in devargs",
    "kB hugepages reported",
    "but no mounted hugetlbfs found for that size",
];

static LOG: LazyLock<(Instant, Mutex<Log>)> = LazyLock::new(|| (Instant::now(), Mutex::default()));

#[derive(Default)]
struct Log {
    recent: VecDeque<String>,
    said: VecDeque<(String, Nanos)>,
    tokens: Bucket,
    held_back: u64,
}

impl Log {
    /// What to warn of, if anything.
    fn admit(&mut self, line: &str, now: Nanos) -> Option<String> {
        self.said.retain(|(_, at)| now - at < REPEAT_AFTER);
        if self.said.iter().any(|(said, _)| said == line) || !self.tokens.take(Rate::new(1, 20), now) {
            self.held_back += 1;
            return None;
        }
        push_bounded(&mut self.said, (line.to_owned(), now), REMEMBERED_LINES);
        Some(match std::mem::take(&mut self.held_back) {
            0 => format!("DPDK: {line}"),
            count => format!("DPDK: {line} ({count} lines before it were left out)"),
        })
    }
}

fn push_bounded<T>(all: &mut VecDeque<T>, item: T, most: usize) {
    all.push_back(item);
    all.drain(..all.len().saturating_sub(most));
}

pub unsafe extern "C" fn write(text: *const c_char, len: usize, is_warning: bool) {
    // SAFETY: the C library passes `len` readable bytes.
    let text = String::from_utf8_lossy(unsafe { std::slice::from_raw_parts(text.cast(), len) });
    let (epoch, log) = &*LOG;
    for line in text.lines().map(str::trim).filter(|line| !line.is_empty()) {
        let (mut log, now) = (log.lock(), epoch.elapsed().as_nanos() as Nanos);
        push_bounded(&mut log.recent, line.to_owned(), RECENT_LINES);
        let is_warning = is_warning && !HARMLESS.iter().any(|harmless| line.contains(harmless));
        match is_warning.then(|| log.admit(line, now)).flatten() {
            Some(warning) => log::warn!(target: "dpdk", "{warning}"),
            None => log::debug!(target: "dpdk", "{line}"),
        }
    }
}

pub fn take_recent() -> String {
    Vec::from(std::mem::take(&mut LOG.1.lock().recent)).join("; ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_and_a_repeat_are_held_back_and_counted() {
        let mut log = Log::default();
        assert_eq!((0..1000).filter_map(|n| log.admit(&format!("bad packet {n}"), 0)).count(), 20);
        assert_eq!(log.admit("bad packet 0", 5 * SECOND), None);
        assert_eq!(log.admit("link", 5 * SECOND).unwrap(), "DPDK: link (981 lines before it were left out)");
        assert_eq!(log.admit("bad packet 0", REPEAT_AFTER).unwrap(), "DPDK: bad packet 0");
    }
}
