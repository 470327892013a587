//! Linux as the control plane: routing daemons speak through a twin of each port, and the node
//! follows what they decide.
//!
//! `twins` keeps Linux's interfaces in step with the ports, and `pump` carries their frames. Routes
//! come from `fpm` or from the `kernel`, are read by `decode`, and kept in the `mirror`, which turns
//! them into changes of the configuration and the RIB. All but the pump runs on the changer's thread.
//!
//! It may use `support`, `wire`, `config`, `fib`, `rib`, `pipeline`, `ports` and `node`.

mod announce;
pub mod decode;
mod fpm;
mod interfaces;
mod kernel;
mod mirror;
mod pump;
#[cfg(any(test, feature = "fuzzing"))]
pub mod simulated;
mod status;
#[cfg(test)]
mod tests;
mod twins;

use std::{
    os::fd::{AsFd, BorrowedFd},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use nix::poll::{PollFd, PollFlags, poll};

use self::{announce::Announcer, fpm::Fpm, kernel::Kernel, mirror::Mirror, twins::Twins};
pub use self::{pump::Pump, status::Status};
use crate::{
    config::{Config, Learned, RouteChange, Sid},
    fib::Settings,
};

/// Routes enter the RIB faster in large changes, so a stream is read for this long before they do.
const BATCH: Duration = Duration::from_millis(100);
/// After so many, a pause of a millisecond is not taken for the stream's end.
const MANY: usize = 1000;

pub struct Linux<'a> {
    pump: &'a Pump,
    mirror: Mirror,
    on: Option<On>,
    /// What a change that is under way will need.
    staged: (Option<On>, Option<Source>),
}

/// What there is while the file has `linux`.
struct On {
    source: Source,
    twins: Twins,
    announcer: Announcer,
}

enum Source {
    Fpm(Fpm),
    Kernel(Kernel),
}

impl Source {
    fn open(settings: &crate::config::Linux) -> Result<Self> {
        Ok(match settings.fpm {
            Some(address) => {
                Self::Fpm(Fpm::listen(address).with_context(|| format!("cannot listen for FPM on {address}"))?)
            }
            None => Self::Kernel(Kernel::open().context("cannot follow the kernel's tables")?),
        })
    }

    fn files(&self) -> Vec<BorrowedFd<'_>> {
        match self {
            Self::Fpm(fpm) => fpm.files(),
            Self::Kernel(kernel) => vec![kernel.as_fd()],
        }
    }
}

impl<'a> Linux<'a> {
    pub fn new(pump: &'a Pump) -> Self {
        Self { pump, mirror: Mirror::default(), on: None, staged: (None, None) }
    }

    /// For the first settings. Their twins are there when it returns.
    pub fn start(&mut self, settings: &Settings) -> Result<()> {
        self.prepare(&Config::empty(), &settings.config)?;
        self.changes(&settings.config);
        self.follow_ports(settings);
        Ok(())
    }

    /// Does what can fail before `config` takes the place of `old`. It counts only once `changes` is called with it.
    pub fn prepare(&mut self, old: &Config, config: &Config) -> Result<()> {
        self.staged = (None, None);
        let Some(settings) = &config.linux else { return Ok(()) };
        if old.linux.as_ref().is_none_or(|old| old.fpm != settings.fpm) || self.on.is_none() {
            if self.on.is_some() {
                self.staged.1 = Some(Source::open(settings)?);
            } else {
                let (announcer, source) = (Announcer::open()?, Source::open(settings)?);
                self.staged.0 = Some(On { source, twins: Twins::open()?, announcer });
            }
        }
        self.staged.0.as_ref().or(self.on.as_ref()).map_or(Ok(()), |on| on.twins.check(config))
    }

    /// For a change that has failed.
    pub fn abandon(&mut self) {
        self.staged = (None, None);
    }

    /// What the RIB must change for the learned routes, with what has come since the last call, to hold in `config`.
    pub fn changes(&mut self, config: &Arc<Config>) -> Vec<RouteChange> {
        let (on, source) = std::mem::take(&mut self.staged);
        self.on = on.or(self.on.take());
        if let (Some(on), Some(source)) = (&mut self.on, source) {
            on.source = source;
            self.mirror.hold(config);
        }
        if let Some(on) = self.on.take_if(|_| config.linux.is_none()) {
            self.mirror.forget_all();
            on.twins.remove_all(self.pump);
            on.announcer.close(self.pump);
        }
        self.mirror.changes(config)
    }

    /// Those that have something for `follow` when they can be read.
    pub fn files(&self) -> Vec<BorrowedFd<'_>> {
        self.on.iter().flat_map(|on| on.source.files().into_iter().chain([on.twins.as_fd()])).collect()
    }

    /// Has the twins follow the ports. Says whether Linux may have dropped routes without a word.
    fn follow_ports(&mut self, settings: &Settings) -> bool {
        self.on.as_mut().is_some_and(|on| {
            on.announcer.connect(self.pump);
            on.twins.follow(settings, self.pump)
        })
    }

    /// Takes what Linux has said. Gives what `before` is to be replaced with, if that has changed.
    pub fn follow(&mut self, settings: &Settings, before: &Learned) -> Option<Learned> {
        let (is_in_doubt, started) = (self.follow_ports(settings), Instant::now());
        let Some(On { source, twins, .. }) = &mut self.on else {
            return (*before != Learned::default()).then(Learned::default);
        };
        loop {
            let has_read = match source {
                Source::Fpm(fpm) => fpm.read(&mut self.mirror, &settings.config),
                Source::Kernel(kernel) => kernel.read(&mut self.mirror, is_in_doubt),
            };
            let mut comes_soon = || match self.mirror.lacks_a_next_hop() {
                true => wait(source.files(), BATCH.as_millis() as u8),
                false => self.mirror.touched() > MANY && wait(source.files(), 1),
            };
            if started.elapsed() > BATCH || !(has_read || comes_soon()) {
                break;
            }
        }
        self.mirror.sweep_if_due();
        self.mirror.learned(twins.host(), before)
    }

    /// For what `follow` gave and the configuration could not take.
    pub fn learn_again(&mut self) {
        self.mirror.learn_again();
    }

    /// How many routes `changes` has to look at.
    pub fn touched(&self) -> usize {
        self.mirror.touched()
    }

    /// Whether `changes` has work although the configuration is the same.
    pub fn has_news(&self) -> bool {
        self.mirror.has_news()
    }

    /// Puts these SIDs into Linux's table, and takes all others out.
    pub fn announce(&mut self, sids: &[&Sid]) {
        if let Some(on) = &mut self.on {
            on.announcer.want(sids);
        }
    }

    pub fn status(&self, config: &Config) -> Option<Status> {
        let (on, mut status) = (self.on.as_ref()?, Status::default());
        (status.source, status.listen, status.connected) = match &on.source {
            Source::Fpm(fpm) => ("fpm".into(), config.linux.as_ref()?.fpm, fpm.is_connected()),
            Source::Kernel(_) => ("kernel".into(), None, true),
        };
        (status.twins, status.announced) = (on.twins.states(config), on.announcer.prefixes());
        self.mirror.describe(&mut status, config);
        Some(status)
    }
}

/// Says whether one of `files` can be read within that time.
pub fn wait(files: Vec<BorrowedFd<'_>>, milliseconds: u8) -> bool {
    let mut files = Vec::from_iter(files.into_iter().map(|file| PollFd::new(file, PollFlags::POLLIN)));
    poll(&mut files, milliseconds).is_ok_and(|ready| ready > 0)
}
