//! Warnings about a change that is valid, but may not do what was meant.

use std::collections::{BTreeMap, HashMap};

use ipnet::Ipv6Net;

use super::{
    overlay::Overlay,
    routes::{self, Applied},
};
use crate::config::{Config, ConfigFile, Request, Sid, Word, request::Section, yaml::Place};

/// Of each kind. More would not be read.
const MOST: usize = 20;

pub fn lost_mappings<'a>(old: &'a Config, new: &'a Config) -> impl Iterator<Item = String> {
    let spaces = |sid: &Sid| old.sids.named(&sid.prefix)?.arg_space().zip(sid.arg_space());
    let changed = new.sids.iter().filter(move |sid| spaces(sid).is_some_and(|(old, new)| old != new));
    changed.map(|sid| {
        format!("SID {} loses its mappings, as its `arg_bits`, `return_prefix` or `max_entries` changes", sid.label())
    })
}

/// What was edited in the file, but has no effect, since an applied entry says otherwise.
pub fn hidden_edits(
    [old, new]: [&ConfigFile; 2],
    overlay: &Overlay,
    applied: &BTreeMap<String, Applied>,
) -> Vec<String> {
    let entries = Section::ALL.into_iter().flat_map(|section| {
        let before: HashMap<_, _> = section.entries(old.written.root()).into_iter().collect();
        let is_hidden = move |(name, entry): &(String, Place<'_>)| {
            let differs = |other: Place<'_>| other.to_json() != entry.to_json();
            overlay.get(section, name).is_some_and(differs) && before.get(name).copied().is_none_or(differs)
        };
        let hidden = section.entries(new.written.root()).into_iter().filter(is_hidden);
        hidden.map(move |(name, _)| format!("{} `{name}`", section.noun()))
    });
    let routes = applied.iter().flat_map(|(vrf, applied)| {
        let [before, now] = [old, new].map(|file| file.routes.get(vrf));
        let hidden = applied.all.iter().filter(move |(key, way)| {
            let [before, now] = [before, now].map(|routes| routes?.get(**key));
            now.is_some_and(|now| now != *way) && now != before
        });
        hidden.map(move |(key, _)| format!("route to {}", routes::describe(vrf, *key)))
    });
    let advise = |what| format!("the file's {what} is hidden by an applied one; delete that with `apply`");
    entries.take(MOST).chain(routes.take(MOST)).map(advise).collect()
}

pub fn of_request(request: &Request, old: &Config, new: &Config) -> Vec<String> {
    let absent = request.deleted(Section::Sids).filter_map(|(name, at)| Some((Ipv6Net::parse(&name)?, at)));
    let absent = absent.filter(|(prefix, _)| old.sids.named(prefix).is_none()).take(MOST);
    let near_misses = absent.filter_map(|(prefix, at)| {
        let meant = new.sids.iter().find(|sid| sid.prefix.addr() == prefix.addr() && sid.prefix != prefix)?;
        Some(at.error(format!("there is no such SID; did you mean {}?", meant.label())).to_string())
    });
    let tables = (!std::ptr::eq(old, new)).then(|| new.tables.iter()).into_iter().flatten();
    let orphans = tables.filter(|table| table.only_for_routes && old.tables.find(&table.name).is_none());
    let doubt = |name| format!("VRF `{name}` has routes, but no port or SID leads into it; check its name");
    near_misses.chain(orphans.take(MOST).map(|table| doubt(&table.name))).collect()
}
