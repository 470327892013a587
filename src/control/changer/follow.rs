//! The changes that nobody asks for: devices that fail, and what Linux learns.

use std::time::{Duration, Instant};

use serde_json::json;

use super::{Changer, LARGE};
use crate::{
    config::{Origin, PortId, Verb, schema::word},
    control::show,
    rib::Change,
    support::memory,
};

/// How old `show linux` may be when nothing has changed.
const STATUS_EVERY: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct Followed {
    /// Of the settings whose SIDs were announced.
    generation: u32,
    status_at: Option<Instant>,
    /// Routes that were changed since memory was last handed back.
    changes: usize,
}

impl Changer<'_, '_> {
    /// Starts again those that have failed, and takes up new MAC addresses and MTUs.
    pub(super) fn follow_devices(&mut self) {
        let (shared, old) = (self.shared, self.shared.node.settings());
        let reopened = self.devices.heal(&old.config, old.generation + 1, shared.now(), &|| self.stop_using());
        let (troubles, facts) = (self.devices.troubles(), self.devices.facts());
        let before = std::mem::replace(&mut shared.router.lock().troubles, troubles.clone());
        let name = |port: &PortId| &old.config.ports[usize::from(*port)].name;
        for (port, trouble) in troubles.iter().filter(|(port, trouble)| before.get(port) != Some(trouble)) {
            log::warn!("port `{}`: {trouble}", name(port));
            shared.events.announce("device", name(port), "failed", || json!({"reason": trouble}));
        }
        for port in &reopened {
            log::info!("port `{}`: its device has started again", name(port));
            shared.events.announce("device", name(port), "restarted", || json!({}));
        }
        if !reopened.is_empty() || facts != self.hardware.devices {
            self.hardware.devices = facts;
            match old.next(old.config.clone(), &self.hardware, &shared.node.ledger) {
                Ok(new) => self.take_steps(&mut Change::new(&old, Some(new), Vec::new())),
                Err(error) => log::error!("cannot follow a device's change: {error}"),
            }
        }
    }

    pub(super) fn follow_linux(&mut self, followed: &mut Followed) {
        let (shared, old) = (self.shared, self.shared.node.settings());
        let learned = self.linux.follow(&old, shared.running.read().learned());
        let has_news = learned.is_some() || self.linux.has_news();
        followed.changes += self.linux.touched();
        if let Some(learned) = learned {
            let plan = shared.running.read().learn(learned.into());
            if let Err(error) = plan.map_err(Into::into).and_then(|plan| self.enact(plan)) {
                log::error!("cannot take what Linux has learned: {error:#}");
                self.linux.learn_again();
            }
            self.announce_learned_sids(&old.config);
        } else if has_news {
            let routes = self.linux.changes(&old.config);
            if !routes.is_empty() {
                self.take_steps(&mut Change::new(&old, None, routes));
            }
        } else if std::mem::take(&mut followed.changes) > LARGE {
            memory::hand_back_free();
        }

        let settings = shared.node.settings();
        let has_sid_news = std::mem::take(&mut shared.router.lock().has_sid_news)
            | (std::mem::replace(&mut followed.generation, settings.generation) != settings.generation);
        if let Some(linux) = settings.config.linux.as_ref().filter(|_| has_sid_news) {
            let written =
                settings.config.sids.with_ids().filter(|(_, sid)| linux.announce && sid.origin != Origin::Linux);
            let active = shared.inspect(|rib, _| {
                Vec::from_iter(written.filter(|(id, _)| rib.is_active(*id as u32)).map(|(_, sid)| sid))
            });
            self.linux.announce(&active);
        }
        if has_news || has_sid_news || followed.status_at.is_none_or(|at| at.elapsed() > STATUS_EVERY) {
            followed.status_at = Some(Instant::now());
            *shared.linux.lock() = self.linux.status(&settings.config);
        }
    }

    fn announce_learned_sids(&self, old: &crate::config::Config) {
        let config = self.shared.node.settings().config.clone();
        for (id, verb) in config.sids.changes(&old.sids) {
            let (sid, exists) = (&config.sids[id], verb != Verb::Deleted);
            let more = || if exists { json!({"setting": show::sid_setting(sid, &config)}) } else { json!({}) };
            self.shared.events.announce("sid", &sid.label(), &word(verb), more);
        }
    }
}
