//! What `apply` is given: entries to set and to delete, in the words of the file.

use std::{collections::BTreeMap, sync::LazyLock};

use ipnet::{IpNet, Ipv6Net};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    ConfigError, Is, Name, Word,
    model::label,
    remarks::Remarks,
    route::{DEFAULT_DISTANCE, RouteKey, vrf_name},
    schema,
    shape::Shape,
    tidy,
    yaml::{Document, Place, Source},
};

/// The parts of a file whose entries can be set and deleted by name. A SID's name is its prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Section {
    Vrfs,
    Ports,
    Policies,
    Sids,
    Bridges,
}

impl Section {
    pub const ALL: [Self; 5] = [Self::Vrfs, Self::Ports, Self::Policies, Self::Sids, Self::Bridges];

    pub fn key(self) -> &'static str {
        ["vrfs", "ports", "policies", "sids", "bridges"][self as usize]
    }

    /// What one entry is called.
    pub fn noun(self) -> &'static str {
        ["vrf", "port", "policy", "sid", "bridge"][self as usize]
    }

    /// Its entries under `top`, which has been read once and so is well formed.
    pub(super) fn entries(self, top: Place<'_>) -> Vec<(String, Place<'_>)> {
        let Some(section) = top.get(self.key()) else { return Vec::new() };
        match self {
            Self::Sids => section.items().filter_map(|sid| Some((self.name(sid.get("sid")?)?, sid))).collect(),
            _ => section.entries().filter_map(|(key, entry)| Some((self.name(key)?, entry))).collect(),
        }
    }

    fn name(self, at: Place<'_>) -> Option<String> {
        if self == Self::Sids { Ipv6Net::parse(at.text()?).map(label) } else { at.text().map(str::to_owned) }
    }
}

/// It has the right keys and kinds of value. Whether they fit the node is for `Running` to say.
pub struct Request {
    document: Document,
    /// As it was written, for its routes.
    original: Document,
    pub(super) warnings: Vec<ConfigError>,
    /// By VRF, with their lines.
    pub(super) deleted_routes: BTreeMap<String, Vec<(RouteKey, u32)>>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Written {
    #[serde(rename = "set")]
    _set: Option<schema::Entries>,
    #[serde(rename = "delete")]
    _delete: Option<Deletions>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[expect(dead_code, reason = "it is read for its errors; the names are taken with their lines")]
struct Deletions {
    vrfs: Option<Vec<Is<Name>>>,
    ports: Option<Vec<Is<Name>>>,
    #[schemars(with = "Option<Vec<DeletedRoute>>")]
    routes: Option<serde::de::IgnoredAny>,
    policies: Option<Vec<Is<Name>>>,
    sids: Option<Vec<Is<Ipv6Net>>>,
    bridges: Option<Vec<Is<Name>>>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct DeletedRoute {
    prefix: Is<IpNet>,
    vrf: Option<Is<Name>>,
    distance: Option<u8>,
}

impl Request {
    pub fn parse(bytes: impl Into<Vec<u8>>) -> Result<Self, ConfigError> {
        static SHAPES: LazyLock<[Shape; 2]> = LazyLock::new(|| [Shape::of::<Written>(), Shape::of::<DeletedRoute>()]);
        let empty = || ConfigError::new("the change is empty; it needs `set` or `delete`");
        let (original, mut remarks) =
            (Document::parse(bytes.into(), Source::Request)?.ok_or_else(empty)?, Remarks::default());
        let document = tidy::tidy(original.root(), &SHAPES[0], &mut remarks)?;
        Written::deserialize(document.root())?;
        let mut deleted_routes = BTreeMap::<_, Vec<_>>::new();
        for at in tidy::get(original.root(), "delete")
            .and_then(|it| tidy::get(it, "routes"))
            .into_iter()
            .flat_map(tidy::items)
        {
            let DeletedRoute { prefix: Is(prefix), vrf, distance } = tidy::read(at, &SHAPES[1], &mut remarks)?;
            let key = RouteKey { prefix, distance: distance.unwrap_or(DEFAULT_DISTANCE) };
            deleted_routes.entry(vrf_name(vrf)).or_default().push((key, at.line()));
        }
        Ok(Self { document, original, warnings: remarks.into_warnings(), deleted_routes })
    }

    pub(super) fn root(&self) -> Place<'_> {
        self.document.root()
    }

    pub(super) fn routes(&self) -> Option<Place<'_>> {
        tidy::get(tidy::get(self.original.root(), "set")?, "routes")
    }

    pub(super) fn set(&self, section: Section) -> Vec<(String, Place<'_>)> {
        self.root().get("set").map(|set| section.entries(set)).unwrap_or_default()
    }

    pub(super) fn deleted(&self, section: Section) -> impl Iterator<Item = (String, Place<'_>)> {
        let names = self.root().get("delete").and_then(|delete| delete.get(section.key()));
        names.into_iter().flat_map(Place::items).filter_map(move |at| Some((section.name(at)?, at)))
    }
}
