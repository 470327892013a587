//! The log on standard error, whose level can change while the program runs.

use std::{io::Write, sync::OnceLock, time::SystemTime};

use anyhow::{Context, Result};
use log::{LevelFilter, Log, Metadata, Record};
use parking_lot::RwLock;

static LOGGER: OnceLock<Logger> = OnceLock::new();

struct Logger {
    with_times: bool,
    /// With its level, as `RUST_LOG` writes one.
    inner: RwLock<(env_logger::Logger, String)>,
}

fn build(level: String, with_times: bool) -> (env_logger::Logger, String) {
    let logger = env_logger::Builder::new()
        .parse_filters(&level)
        .format(move |out, record| {
            if with_times {
                write!(out, "{} ", humantime::format_rfc3339_millis(SystemTime::now()))?;
            }
            writeln!(out, "{}: {}", record.level().as_str().to_lowercase(), record.args())
        })
        .build();
    log::set_max_level(logger.filter());
    (logger, level)
}

pub fn start(with_times: bool) {
    let inner = build(std::env::var("RUST_LOG").unwrap_or("info".into()), with_times).into();
    _ = log::set_logger(LOGGER.get_or_init(|| Logger { with_times, inner }));
}

/// Sets the level if there is a `new` one, and gives it.
pub fn level(new: Option<&str>) -> Result<String> {
    let logger = LOGGER.get().context("there is no log")?;
    if let Some(new) = new {
        // A bare word that is no level would be taken for a module, and silence all others.
        let is_sound = |part: &str| part.rsplit('=').next().is_some_and(|level| level.parse::<LevelFilter>().is_ok());
        anyhow::ensure!(new.split(',').all(is_sound), "write off, error, warn, info, debug or trace, not {new:?}");
        *logger.inner.write() = build(new.into(), logger.with_times);
        log::info!("the log level is now {new:?}");
    }
    Ok(logger.inner.read().1.clone())
}

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        self.inner.read_recursive().0.enabled(metadata)
    }

    fn log(&self, record: &Record<'_>) {
        self.inner.read_recursive().0.log(record);
    }

    fn flush(&self) {}
}
