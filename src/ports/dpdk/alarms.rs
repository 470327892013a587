//! What drivers report from DPDK's interrupt thread, where nothing can be done about it.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use super::MAX_PORTS;

pub enum Alarm {
    Reset,
    Removed,
}

const RESET: u8 = 1;
const REMOVED: u8 = 2;

static ALARMS: [AtomicU8; MAX_PORTS] = [const { AtomicU8::new(0) }; MAX_PORTS];

pub extern "C" fn raise(port: u16, is_removed: bool) {
    if let Some(alarm) = ALARMS.get(usize::from(port)) {
        alarm.fetch_or(if is_removed { REMOVED } else { RESET }, Relaxed);
    }
}

pub fn clear(port: u16) {
    ALARMS[usize::from(port)].store(0, Relaxed);
}

pub fn of(port: u16) -> Option<Alarm> {
    match ALARMS[usize::from(port)].load(Relaxed) {
        0 => None,
        RESET => Some(Alarm::Reset),
        _ => Some(Alarm::Removed),
    }
}
