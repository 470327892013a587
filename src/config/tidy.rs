//! Rewrites what people and templates write into the one form that the rest reads.
//!
//! What cannot be put right is left for `de` to refuse. Routes are left out, since there may be
//! millions: each is tidied by itself, and only if it needs that.

use serde::de::DeserializeOwned;

use super::{
    ConfigError, limits,
    remarks::Remarks,
    shape::Shape,
    text, truth,
    yaml::{Document, Kind, Place},
};

/// The single values whose default the manual gives as none.
const MAY_BE_NONE: [&str; 4] = ["address4", "compress", "ethernet_segment", "table"];

/// Fails at once if a collection is far too large to be worth reading.
pub fn tidy(written: Place<'_>, shape: &Shape, remarks: &mut Remarks) -> Result<Document, ConfigError> {
    let mut document = Document::default();
    value(&mut document, written, shape, remarks).map(|()| document)
}

/// Reads one route.
pub fn read<T: DeserializeOwned>(written: Place<'_>, shape: &Shape, remarks: &mut Remarks) -> Result<T, ConfigError> {
    written.get("via").map_or(Ok(()), |via| count("via", via))?;
    let has_blank = written.items().any(|item| item.kind() == Kind::Null);
    match T::deserialize(written) {
        Ok(route) if !has_blank => Ok(route),
        _ => T::deserialize(tidy(written, shape, remarks)?.root()),
    }
}

/// The value of `key` in a map that has not been tidied.
pub fn get<'a>(map: Place<'a>, key: &str) -> Option<Place<'a>> {
    let (_, value) = map.entries().find(|(written, _)| map.kind() == Kind::Map && is_key(*written, key))?;
    Some(value).filter(|value| value.kind() != Kind::Null)
}

/// Those of a list that has not been tidied. One value stands for a list of it.
pub fn items(list: Place<'_>) -> impl Iterator<Item = Place<'_>> {
    let is_one = list.kind() != Kind::List && !is_empty(list);
    is_one.then_some(list).into_iter().chain(list.items().filter(move |_| !is_one))
}

fn is_key(written: Place<'_>, key: &str) -> bool {
    let plain = |c: u8| if c == b'-' { b'_' } else { c.to_ascii_lowercase() };
    written.text().is_some_and(|written| written.bytes().map(plain).eq(key.bytes()))
}

fn is_empty(value: Place<'_>) -> bool {
    value.text().map_or_else(|| value.items().next().is_none(), |text| text.eq_ignore_ascii_case("none"))
}

fn value(out: &mut Document, written: Place<'_>, shape: &Shape, remarks: &mut Remarks) -> Result<(), ConfigError> {
    let (mut outcome, truth) = (Ok(()), written.text().and_then(truth));
    match (shape, written.kind()) {
        (_, Kind::Null) => out.copy(written),
        (Shape::Section(keys), Kind::Map) => out.collection(Kind::Map, written, |out| {
            outcome = written.entries().try_for_each(|(key, value)| entry(out, key, value, keys, remarks));
        }),
        (Shape::Named(each), Kind::Map) => out.collection(Kind::Map, written, |out| {
            outcome = written.entries().try_for_each(|(name, entry)| {
                word(out, name, remarks);
                warn_if_blank(name, entry, remarks);
                value(out, entry, each, remarks)
            });
        }),
        (Shape::Section(_) | Shape::Named(_), _) if is_empty(written) => out.collection(Kind::Map, written, |_| ()),
        (Shape::List(each), _) => out.collection(Kind::List, written, |out| {
            outcome = items(written).try_for_each(|item| value(out, item, each, remarks));
        }),
        (Shape::Truth, _) if truth.is_some() => out.word(if truth == Some(true) { "true" } else { "false" }, written),
        (Shape::Word, Kind::List) => {
            out.collection(Kind::List, written, |out| written.items().for_each(|item| word(out, item, remarks)));
        }
        _ => word(out, written, remarks),
    }
    outcome
}

fn entry(
    out: &mut Document,
    key: Place<'_>,
    written: Place<'_>,
    known: &[(String, Shape)],
    remarks: &mut Remarks,
) -> Result<(), ConfigError> {
    let Some((name, shape)) = known.iter().find(|(name, _)| is_key(key, name)) else {
        word(out, key, remarks);
        out.collection(Kind::Null, written, |_| ());
        return Ok(());
    };
    warn_if_blank(key, written, remarks);
    count(name, written)?;
    let (name, truth) = (name.as_str(), written.text().and_then(truth));
    let is_absent = match (shape, written.kind()) {
        (_, Kind::Null) => false,
        // Their default is not empty.
        (Shape::List(_), _) => is_empty(written) && !["messages", "cores"].contains(&name),
        (Shape::Section(_), Kind::Text) => is_empty(written) || truth == Some(false),
        (Shape::Named(_), Kind::Text) => is_empty(written),
        (Shape::Word, Kind::Text) => is_empty(written) && MAY_BE_NONE.contains(&name),
        (Shape::Word, Kind::List) => is_empty(written) && name == "via",
        _ => false,
    };
    if is_absent {
        return Ok(());
    }
    out.word(name, key);
    match shape {
        Shape::List(_) if name == "routes" => out.collection(Kind::Null, written, |_| ()),
        Shape::Section(_) if truth == Some(true) => out.collection(Kind::Map, written, |_| ()),
        Shape::Word if name == "description" && written.kind() == Kind::Text => out.copy(written),
        _ => value(out, written, shape, remarks)?,
    }
    Ok(())
}

/// Of anything else than a word, only the kind is kept, for the error.
fn word(out: &mut Document, written: Place<'_>, remarks: &mut Remarks) {
    let Some(word) = written.text() else { return out.collection(written.kind(), written, |_| ()) };
    if word.contains(|c| text::invisible(c).is_some()) {
        remarks.warn(|| written.error(format!("`{word}` has an invisible character")));
    }
    out.word(word, written);
}

/// A template whose variable is empty leaves one.
fn warn_if_blank(key: Place<'_>, value: Place<'_>, remarks: &mut Remarks) {
    if value.kind() == Kind::Null {
        let key_text = key.text().unwrap_or_default();
        remarks.warn(|| {
            key.error(format!("`{key_text}` is blank, and so has its default; give it a value, or remove it"))
        });
    }
}

fn count(key: &str, written: Place<'_>) -> Result<(), ConfigError> {
    // The exact count of some is known only later, as of segments once they are packed.
    let (what, limit, slack) = match key {
        "routes" => ("routes", limits::ROUTES, 1),
        "sids" => ("SIDs", limits::SIDS, 1),
        "policies" => ("policies", limits::POLICIES, 1),
        "ports" => ("ports", limits::PORTS, 1),
        "vrfs" => ("VRFs", limits::VRFS, 1),
        "bridges" => ("bridges", limits::BRIDGES, 1),
        "peers" => ("peers", limits::PEERS, 8),
        "lists" => ("lists", limits::SEGMENT_LISTS, 8),
        "segments" => ("segments", limits::SEGMENTS, 8),
        "via" => ("next hops", limits::NEXT_HOPS, 8),
        _ => return Ok(()),
    };
    match written.items().count() / if written.kind() == Kind::Map { 2 } else { 1 } {
        count if count > limit * slack => Err(written.error(limits::exceeded(limit, count, what))),
        _ => Ok(()),
    }
}
