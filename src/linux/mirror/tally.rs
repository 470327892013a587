//! Counts what was learned and what was refused, and says so in the log without flooding it.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, Instant},
};

use ipnet::IpNet;

use super::fate::Fate;
use crate::{
    config::{MAIN_TABLE, Refusal},
    linux::{Status, decode::Flaw, status::Refused},
};

const EXAMPLES: usize = 10;
const LOG_EVERY: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Tally {
    pub messages: u64,
    pub sessions: u64,
    /// What the RIB has been given.
    pub changes: u64,
    routes: u64,
    flaws: BTreeMap<Flaw, u64>,
    refused: BTreeMap<Refusal, (u64, BTreeSet<(u32, IpNet)>)>,
    logged: BTreeMap<&'static str, Instant>,
}

fn describe((table, prefix): (u32, IpNet)) -> String {
    if table == MAIN_TABLE { prefix.to_string() } else { format!("{prefix} in table {table}") }
}

impl Tally {
    fn may_log(&mut self, kind: &'static str) -> bool {
        let is_due = self.logged.get(kind).is_none_or(|at| at.elapsed() > LOG_EVERY);
        is_due.then(|| self.logged.insert(kind, Instant::now())).is_some()
    }

    pub fn flaw(&mut self, flaw: Flaw) {
        *self.flaws.entry(flaw).or_default() += 1;
        if self.may_log(flaw.name()) {
            log::warn!("a routing message is ignored: {}", flaw.meaning());
        }
    }

    pub fn route(&mut self, place: (u32, IpNet), before: &Fate, after: &Fate) {
        let is_used = |fate: &Fate| u64::from(fate.route.is_some() && fate.refusal.is_none());
        self.routes = self.routes + is_used(after) - is_used(before);
        if let Some((count, examples)) = before.refusal.and_then(|why| self.refused.get_mut(&why)) {
            *count -= 1;
            examples.remove(&place);
        }
        let Some(why) = after.refusal else { return };
        let (count, examples) = self.refused.entry(why).or_default();
        *count += 1;
        examples.extend((examples.len() < EXAMPLES).then_some(place));
        if self.may_log(why.name()) {
            // Another node's announcement of an anycast SID is no fault.
            let level = if why == Refusal::OwnSid { log::Level::Debug } else { log::Level::Warn };
            log::log!(
                level,
                "the route to {} is refused: {}; `show linux` lists such routes",
                describe(place),
                why.meaning()
            );
        }
    }

    pub fn describe(&self, status: &mut Status) {
        (status.messages, status.sessions, status.changes, status.routes) =
            (self.messages, self.sessions, self.changes, self.routes);
        status.bad_messages = self.flaws.iter().map(|(flaw, count)| (flaw.name().into(), *count)).collect();
        let refused =
            self.refused.iter().filter(|(_, (count, _))| *count > 0).map(|(why, (routes, examples))| Refused {
                reason: why.name().into(),
                meaning: why.meaning().into(),
                routes: *routes,
                examples: examples.iter().copied().map(describe).collect(),
            });
        status.refused = refused.collect();
    }
}
