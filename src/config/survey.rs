//! Finds all the errors of a file, although each check stops at its first: what is wrong is taken
//! out, and the rest is checked again. What is only wrong because of that is not reported.

use std::collections::HashSet;

use serde::Deserialize;

use super::{
    Config, ConfigError,
    remarks::Remarks,
    schema,
    yaml::{Document, Kind, NodeId, Place},
};

/// The nodes of all rounds together, so that a huge file is not read a hundred times.
const BUDGET: usize = 10_000_000;

/// What has been taken out.
#[derive(Default)]
pub struct Damage {
    /// All that has lost a part.
    nodes: HashSet<NodeId>,
    /// The names of such entries.
    names: HashSet<String>,
    has_lost_addresses: bool,
    has_lost_sids: bool,
}

impl Damage {
    /// Whether `error`, about the `key` of `entry`, may come of it.
    pub fn explains(&self, entry: Place<'_>, key: &str, error: &ConfigError) -> bool {
        let is_damaged = |key| entry.get(key).and_then(Place::text).is_some_and(|name| self.names.contains(name));
        is_damaged(key)
            || is_damaged("parent")
            || (self.has_lost_addresses && ["via", "via_vrf", "port"].contains(&key))
            || (self.has_lost_sids && error.message.contains("`source: sid`"))
    }

    /// The same for an error of `document` that is not about the form of one value.
    pub fn explains_in(&self, document: &Document, error: &ConfigError) -> bool {
        let path = error.node.map(|node| document.path_to(node)).unwrap_or_default();
        let Some((_, entry)) = path.get(1) else { return false };
        let mut keys = path.windows(2).map(|pair| (pair[0].1, pair[1].0.text().unwrap_or_default())).skip(1);
        self.nodes.contains(&entry.id())
            || self.explains(*entry, "", error)
            || keys.any(|(map, key)| self.explains(map, key, error))
    }

    /// Takes out the value at `node`, or else its whole entry. `None` if nothing can be.
    fn take_out(&mut self, document: &mut Document, node: NodeId, only_the_value: bool) -> Option<()> {
        let mut path = document.path_to(node);
        let keys = Vec::from_iter(path.iter().map(|(key, _)| key.text().unwrap_or_default()));
        path.truncate(if only_the_value { path.len() } else { 2 });
        let &(key, value) = path.last()?;
        self.nodes.extend(path.iter().map(|(_, value)| value.id()).chain([document.root().id()]));
        if let (["ports" | "vrfs" | "bridges" | "policies", name, rest @ ..], Some((_, entry))) =
            (&keys[..], path.get(1))
        {
            self.names.insert((*name).to_owned());
            let is_about_them = rest.first().is_none_or(|key| ["addresses", "neighbors", "vrf"].contains(key));
            self.has_lost_addresses |=
                keys[0] == "ports" && (is_about_them || !only_the_value || entry.get("addresses").is_none());
        }
        self.has_lost_sids |= keys[0] == "sids";

        // Others name these entries, and they need no keys.
        let may_be_empty =
            path.len() == 2 && matches!(keys[0], "ports" | "vrfs" | "bridges") && value.kind() == Kind::Map;
        let mut parts =
            Vec::from_iter(value.entries().filter(|_| may_be_empty).map(|(key, value)| (key.id(), value.id())));
        if keys == ["node", "address"] && node == value.id() && value.kind() == Kind::Text {
            // Nothing else can be checked without one.
            document.replace(node, "2001:db8::");
            return Some(());
        }
        parts.extend(parts.is_empty().then_some((key.id(), value.id())));
        parts.into_iter().for_each(|(key, value)| document.remove(key, value));
        Some(())
    }
}

/// The model of what is left of `document`, unless too little is.
pub fn survey(
    document: &mut Document,
    remarks: &mut Remarks,
    validate: impl Fn(schema::File, Place<'_>) -> Result<Config, ConfigError>,
) -> Option<(Config, Damage)> {
    let mut damage = Damage::default();
    for _ in 0..=BUDGET / document.len() {
        let (error, is_of_form) =
            match schema::File::deserialize(document.root()).map(|file| validate(file, document.root())) {
                Ok(Ok(config)) => return Some((config, damage)),
                Ok(Err(error)) => (error, false),
                Err(error) => (error, true),
            };
        let node = error.node;
        let is_explained = node.is_some_and(|node| damage.nodes.contains(&node))
            || (!is_of_form && damage.explains_in(document, &error));
        if !is_explained {
            remarks.refuse(error);
        }
        damage.take_out(document, node.filter(|_| !remarks.is_full())?, is_of_form)?;
    }
    None
}
