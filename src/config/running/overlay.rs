//! The applied entries other than routes, and how they are laid over the file's.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
};

use indexmap::IndexMap;

use super::Difference;
use crate::config::{
    ConfigError, Request, Verb,
    request::Section,
    yaml::{Document, Kind, Place, Source},
};

#[derive(Clone, Default)]
pub struct Overlay {
    entries: IndexMap<(Section, String), Arc<Document>>,
    /// How many there have been.
    count: u32,
    /// What `port NAME up|down` has made of `enabled`.
    pub switches: BTreeMap<String, bool>,
}

impl Overlay {
    pub fn get(&self, section: Section, name: &str) -> Option<Place<'_>> {
        self.entries.get(&(section, name.to_owned())).map(|entry| entry.root())
    }

    /// What a port's entry says, whatever its switch does.
    pub fn is_enabled(&self, port: &str, file: Place<'_>) -> bool {
        let enabled = self.get(Section::Ports, port).unwrap_or(file.key("ports").key(port)).get("enabled");
        enabled.is_none_or(|at| serde::Deserialize::deserialize(at).unwrap_or(true))
    }

    /// With the entries of `request`, unless it has none.
    pub fn after(&self, request: &Request, file: Place<'_>) -> Result<Option<Self>, ConfigError> {
        let is_touched = |section| request.deleted(section).next().is_some() || !request.set(section).is_empty();
        if !Section::ALL.into_iter().any(is_touched) {
            return Ok(None);
        }
        let mut next = self.clone();
        for section in Section::ALL.into_iter().filter(|section| is_touched(*section)) {
            let in_file: HashSet<_> = section.entries(file).into_iter().map(|(name, _)| name).collect();
            let (mut deleted, mut seen) = (HashSet::new(), HashSet::new());
            for (name, at) in request.deleted(section) {
                if in_file.contains(&name) && self.get(section, &name).is_none() {
                    let noun = section.noun();
                    return Err(at.error(format!("{noun} `{name}` is the file's; remove it there, and reload")));
                }
                deleted.insert(name);
            }
            next.entries.retain(|(of, name), _| *of != section || !deleted.contains(name));
            for (name, at) in request.set(section) {
                if !seen.insert(name.clone()) {
                    return Err(at.error(format!("{} `{name}` is set twice; remove one", section.noun())));
                }
                // Where the entry says nothing of `enabled`, a port that was shut stays so.
                if section == Section::Ports && at.get("enabled").is_some() {
                    next.switches.remove(&name);
                }
                next.count = next.count.wrapping_add(1);
                next.entries.insert((section, name), Arc::new(Document::applied(at, next.count)));
            }
        }
        Ok(Some(next))
    }

    /// An error in an earlier entry has no line, and gets the entry's name instead.
    pub fn locate(&self, error: ConfigError) -> ConfigError {
        let is_at_fault =
            |entry: &Document| error.written == Source::Applied && error.line == Some(entry.root().line());
        let Some(((section, name), _)) = self.entries.iter().find(|(_, entry)| is_at_fault(entry)) else {
            return error;
        };
        let message =
            format!("{} `{name}`, which was applied before, would be left wrong: {}", section.noun(), error.message);
        ConfigError { line: None, message, ..error }
    }

    /// The file with these entries in place of its own. Those of `request` keep their lines, for errors.
    pub fn over(&self, file: Place<'_>, request: Option<&Request>) -> Document {
        Document::map(|top| {
            let is_section = |key: Place<'_>| Section::ALL.iter().any(|section| key.text() == Some(section.key()));
            file.entries().filter(|(key, _)| !is_section(*key)).for_each(|(key, value)| top.copy_entry(key, value));
            for section in Section::ALL {
                let mut entries: IndexMap<_, _> = section.entries(file).into_iter().collect();
                let applied = self.entries.iter().filter(|((of, _), _)| *of == section);
                entries.extend(applied.map(|((_, name), entry)| (name.clone(), entry.root())));
                entries.extend(request.into_iter().flat_map(|request| request.set(section)));
                if entries.is_empty() && file.get(section.key()).is_none() {
                    continue;
                }
                let at = file.key(section.key());
                top.word(section.key(), at);
                top.collection(if section == Section::Sids { Kind::List } else { Kind::Map }, at, |all| {
                    entries.iter().for_each(|(name, entry)| self.add_entry(all, section, name, *entry));
                });
            }
        })
    }

    fn add_entry(&self, all: &mut Document, section: Section, name: &str, entry: Place<'_>) {
        if section != Section::Sids {
            all.word(name, entry);
        }
        let Some(enabled) = self.switches.get(name).filter(|_| section == Section::Ports) else {
            return all.copy(entry);
        };
        all.collection(Kind::Map, entry, |port| {
            let others = entry.entries().filter(|(key, _)| key.text() != Some("enabled"));
            others.for_each(|(key, value)| port.copy_entry(key, value));
            ["enabled", &enabled.to_string()].into_iter().for_each(|word| port.word(word, entry));
        });
    }
}

/// How two files without routes differ.
pub fn differences(old: Place<'_>, new: Place<'_>) -> Vec<Difference> {
    let mut all = Vec::new();
    let mut compare = |kind: &str, old: Vec<(String, Place<'_>)>, new: Vec<(String, Place<'_>)>| {
        let mut note = |change, name: &String| all.push(Difference { change, kind: kind.into(), name: name.clone() });
        let mut unmatched: HashMap<_, _> = old.iter().map(|(name, entry)| (name, *entry)).collect();
        for (name, entry) in &new {
            match unmatched.remove(name) {
                None => note(Verb::Added, name),
                Some(old) if old.to_json() != entry.to_json() => note(Verb::Changed, name),
                Some(_) => {}
            }
        }
        old.iter().filter(|(name, _)| unmatched.contains_key(name)).for_each(|(name, _)| note(Verb::Deleted, name));
    };
    fn settings(top: Place<'_>) -> Vec<(String, Place<'_>)> {
        ["node", "icmp", "linux", "metrics"].into_iter().filter_map(|key| Some((key.into(), top.get(key)?))).collect()
    }
    compare("section", settings(old), settings(new));
    Section::ALL.into_iter().for_each(|section| compare(section.noun(), section.entries(old), section.entries(new)));
    all
}
