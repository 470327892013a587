//! What a running node has been asked for: its file, with what `apply`, `port` and Linux have laid over it.
//!
//! Starting, a reload and each of those commands first make a `Plan`, which is checked whole and
//! changes nothing. A change of routes costs what it names. Any other also checks the rest of the
//! configuration again, but not its routes.
//!
//! It may use `config::validate`, `config::yaml` and `wire`.

mod conflicts;
mod overlay;
mod routes;
mod surprises;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use self::{
    overlay::Overlay,
    routes::{Applied, Layers, Side, Update},
};
use super::{
    Config, ConfigError, ConfigFile, DEFAULT_VRF, Learned, Origin, Request, TableId, Target, Verb, limits,
    remarks::Remarks,
    request::Section,
    route::{RouteKey, Routes},
    survey::Damage,
    unknown,
    validate::{self, Listed},
    yaml::{Document, Place},
};

/// Of a large change of routes, only this many are named.
const NAMED_ROUTES: usize = 20;

pub struct RouteChange {
    pub table: TableId,
    pub key: RouteKey,
    pub before: Option<(Origin, Target)>,
    pub after: Option<(Origin, Target)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Difference {
    pub change: Verb,
    pub kind: String,
    pub name: String,
}

/// What a change does, for whoever made it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Summary {
    pub changes: Vec<Difference>,
    /// All of them, whether or not `changes` names them.
    pub routes: RouteCounts,
    pub warnings: Vec<String>,
    /// What it took to carry out, once it was read and checked.
    pub seconds: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RouteCounts {
    pub added: usize,
    pub changed: usize,
    pub deleted: usize,
}

impl RouteCounts {
    pub fn total(&self) -> usize {
        self.added + self.changed + self.deleted
    }
}

/// All but the applied routes.
#[derive(Clone)]
struct State {
    file: Arc<ConfigFile>,
    overlay: Arc<Overlay>,
    learned: Arc<Learned>,
    /// The file and the overlay, without routes.
    written: Arc<Document>,
    config: Arc<Config>,
}

pub struct Running {
    state: State,
    routes: BTreeMap<String, Applied>,
}

pub struct Plan {
    state: State,
    updates: BTreeMap<String, Update>,
    pub routes: Vec<RouteChange>,
    pub summary: Summary,
}

impl Plan {
    /// The same one as before, if only routes change.
    pub fn config(&self) -> &Arc<Config> {
        &self.state.config
    }
}

impl Running {
    /// With all its routes, as changes.
    pub fn start(file: ConfigFile) -> (Self, Vec<RouteChange>) {
        let (config, mut changes) = (file.config.clone(), Vec::with_capacity(file.route_count()));
        for (vrf, routes) in &file.routes {
            let side = |file| Side::new(vrf, Layers { file, applied: None, update: None }, &config);
            routes::compare(vrf, side(None), side(Some(routes)), &mut changes).expect("the file was checked");
        }
        let state = State {
            written: file.written.clone(),
            file: Arc::new(file),
            overlay: Arc::default(),
            learned: Arc::default(),
            config,
        };
        (Self { state, routes: BTreeMap::new() }, changes)
    }

    pub fn config(&self) -> &Arc<Config> {
        &self.state.config
    }

    pub fn reload(&self, file: ConfigFile) -> Result<Plan, ConfigError> {
        if file.config.dpdk != self.state.config.dpdk {
            return Err(ConfigError::new("a change under `dpdk` needs a restart"));
        }
        let (warnings, file) = (file.warnings.clone(), Arc::new(file));
        let vrfs = self.vrfs_with_routes(&file.routes, &BTreeMap::new()).into_iter().map(|vrf| (vrf, None));
        let state = self.merge(file.clone(), (*self.state.overlay).clone(), None, vrfs)?;
        let mut plan = self.plan(state, BTreeMap::new(), warnings)?;
        plan.summary.warnings.extend(surprises::hidden_edits(
            [&self.state.file, &file],
            &self.state.overlay,
            &self.routes,
        ));
        Ok(plan)
    }

    /// Shuts or opens a port.
    pub fn switch(&self, name: &str, enabled: bool) -> Result<Plan, ConfigError> {
        let State { file, overlay, config, .. } = &self.state;
        config.ports.find(name).ok_or_else(|| ConfigError::new(unknown("port", name, &config.ports)))?;
        let mut overlay = (**overlay).clone();
        // A port that is opened is left to its entry again, unless that has it shut.
        overlay.switches.remove(name);
        if !(enabled && overlay.is_enabled(name, file.written.root())) {
            overlay.switches.insert(name.into(), enabled);
        }
        let vrfs = self.vrfs_with_routes(&file.routes, &BTreeMap::new()).into_iter().map(|vrf| (vrf, None));
        let state = self.merge(file.clone(), overlay, None, vrfs)?;
        self.plan(state, BTreeMap::new(), Vec::new())
    }

    /// With `learned` in place of what it has from Linux.
    pub fn learn(&self, learned: Arc<Learned>) -> Result<Plan, ConfigError> {
        let State { file, overlay, .. } = &self.state;
        let vrfs = self.vrfs_with_routes(&file.routes, &BTreeMap::new()).into_iter().map(|vrf| (vrf, None));
        let state = self.merge_with(learned, file.clone(), (**overlay).clone(), None, vrfs)?;
        // No written route depends on it.
        Ok(Plan { state, updates: BTreeMap::new(), routes: Vec::new(), summary: Summary::default() })
    }

    pub fn learned(&self) -> &Learned {
        &self.state.learned
    }

    pub fn apply(&self, request: &Request) -> Result<Plan, ConfigError> {
        let State { file, overlay, config, .. } = &self.state;
        let mut remarks = Remarks::default();
        let (listed, mut updates) = (Listed::read(request.routes(), &mut remarks), self.deletions(request)?);
        remarks.check()?;
        let overlay = overlay.after(request, file.written.root())?;
        let is_emptied = |vrf: &String| {
            config.tables.named(vrf).is_some_and(|table| table.only_for_routes)
                && self.layers(vrf, &file.routes, &updates).is_empty()
        };
        let vrfs_change =
            listed.vrfs().any(|(vrf, _)| config.tables.find(vrf).is_none()) || updates.keys().any(is_emptied);
        let state = match overlay.or_else(|| vrfs_change.then(|| (*self.state.overlay).clone())) {
            None => self.state.clone(),
            Some(overlay) => {
                let others = self.vrfs_with_routes(&file.routes, &updates).into_iter().map(|vrf| (vrf, None));
                self.merge(file.clone(), overlay, Some(request), listed.vrfs().chain(others))?
            }
        };
        for (vrf, at) in request.deleted(Section::Vrfs) {
            let is_listed = state.written.root().get("vrfs").is_some_and(|vrfs| vrfs.get(&vrf).is_some());
            if !is_listed && state.config.tables.find(&vrf).is_some() {
                return Err(at.error(format!("VRF `{vrf}` is still in use; delete its ports, SIDs and routes too")));
            }
        }

        let routes = listed.check(&state.config, &Damage::default(), &mut remarks);
        remarks.check()?;
        let warnings = [request.warnings.clone(), remarks.into_warnings()].concat();
        for (vrf, set) in routes {
            let update = updates.entry(vrf).or_default();
            update.deleted.retain(|key| set.get(*key).is_none());
            update.set = set;
        }
        let applied: usize = self.routes.values().map(|routes| routes.all.len()).sum();
        let mut plan = self.plan(state, updates, warnings)?;
        plan.summary.warnings.extend(surprises::of_request(request, config, &plan.state.config));
        let RouteCounts { added, deleted, .. } = plan.summary.routes;
        if added > deleted && applied + added - deleted > limits::ROUTES {
            return Err(ConfigError::new(format!("more than {} routes would be applied", limits::ROUTES)));
        }
        Ok(plan)
    }

    /// For a plan that was made of it as it is now, and has been carried out.
    pub fn commit(&mut self, plan: Plan) {
        self.state = plan.state;
        for (vrf, update) in plan.updates {
            let routes = self.routes.entry(vrf.clone()).or_default();
            routes.update(update);
            if routes.all.is_empty() {
                self.routes.remove(&vrf);
            }
        }
    }

    /// All of it as one file: what is no route, and then the routes.
    pub fn written(&self) -> (Value, impl Iterator<Item = Value> + use<>) {
        let mut settings = self.state.written.root().to_json();
        // A file that lists one VRF must list them all.
        if let Some(vrfs) = settings.get_mut("vrfs").and_then(Value::as_object_mut) {
            let unlisted = self.state.config.tables.keys().filter(|vrf| *vrf != DEFAULT_VRF);
            unlisted.for_each(|vrf| _ = vrfs.entry(vrf).or_insert(json!({})));
        }
        let no_updates = BTreeMap::new();
        let of_vrf = |vrf: &str| (vrf.to_owned(), self.layers(vrf, &self.state.file.routes, &no_updates).all());
        let routes: Vec<_> =
            self.vrfs_with_routes(&self.state.file.routes, &no_updates).into_iter().map(of_vrf).collect();
        (
            settings,
            routes.into_iter().flat_map(|(vrf, all)| all.into_iter().map(move |(key, way)| way.written(&vrf, key))),
        )
    }

    fn layers<'a>(&'a self, vrf: &str, file: &'a Routes, updates: &'a BTreeMap<String, Update>) -> Layers<'a> {
        Layers { file: file.get(vrf), applied: self.routes.get(vrf), update: updates.get(vrf) }
    }

    fn vrfs_with_routes<'a>(&'a self, file: &'a Routes, updates: &BTreeMap<String, Update>) -> BTreeSet<&'a str> {
        let all = file.keys().chain(self.routes.keys()).map(String::as_str);
        all.filter(|vrf| !self.layers(vrf, file, updates).is_empty()).collect()
    }

    fn deletions(&self, request: &Request) -> Result<BTreeMap<String, Update>, ConfigError> {
        let (mut updates, none) = (BTreeMap::new(), BTreeMap::new());
        for (vrf, keys) in &request.deleted_routes {
            let (layers, mut deleted) = (self.layers(vrf, &self.state.file.routes, &none), Vec::new());
            for &(key, line) in keys {
                match layers.get(key) {
                    Some((Origin::File, _)) => {
                        let route = routes::describe(vrf, key);
                        let message = format!("the route to {route} is the file's; remove it there, and reload");
                        return Err(request.root().error_on(line, message));
                    }
                    applied => deleted.extend(applied.map(|_| key)),
                }
            }
            deleted.sort_unstable();
            deleted.dedup();
            updates.insert(vrf.clone(), Update { deleted, ..Update::default() });
        }
        Ok(updates)
    }

    /// Checks all but the routes, which are in `vrfs`.
    fn merge<'a>(
        &self,
        file: Arc<ConfigFile>,
        overlay: Overlay,
        request: Option<&Request>,
        vrfs: impl Iterator<Item = (&'a str, Option<Place<'a>>)>,
    ) -> Result<State, ConfigError> {
        self.merge_with(self.state.learned.clone(), file, overlay, request, vrfs)
    }

    fn merge_with<'a>(
        &self,
        learned: Arc<Learned>,
        file: Arc<ConfigFile>,
        mut overlay: Overlay,
        request: Option<&Request>,
        vrfs: impl Iterator<Item = (&'a str, Option<Place<'a>>)>,
    ) -> Result<State, ConfigError> {
        let written = overlay.over(file.written.root(), request);
        let check = || {
            let (settings, previous) = (Deserialize::deserialize(written.root())?, &self.state.config);
            let config =
                validate::validate(settings, written.root(), file.config.lists_vrfs, vrfs, &learned, previous)?;
            // A node that is only simulated needs no devices.
            config.undeployable.first().cloned().filter(|_| previous.undeployable.is_empty()).map_or(Ok(config), Err)
        };
        let config = check().map_err(|error| overlay.locate(error).in_file(file.path.as_deref()))?;
        overlay.switches.retain(|name, _| config.ports.find(name).is_some());
        Ok(State { file, overlay: Arc::new(overlay), learned, written: Arc::new(written), config: Arc::new(config) })
    }

    fn plan(
        &self,
        state: State,
        updates: BTreeMap<String, Update>,
        warnings: Vec<ConfigError>,
    ) -> Result<Plan, ConfigError> {
        let (old, config, none) = (&self.state, &*state.config, BTreeMap::new());
        let mut summary =
            Summary { warnings: warnings.iter().map(ToString::to_string).collect(), ..Summary::default() };
        let mut vrfs: BTreeSet<_> = updates.keys().collect();
        let (is_new, layers) =
            (!Arc::ptr_eq(&old.config, &state.config), |vrf: &str| self.layers(vrf, &state.file.routes, &updates));
        if is_new {
            conflicts::subnets(config, layers)?;
            vrfs.extend(old.file.routes.keys().chain(state.file.routes.keys()).chain(self.routes.keys()));
            summary.changes = overlay::differences(old.written.root(), state.written.root());
            summary.warnings.extend(surprises::lost_mappings(&old.config, config));
        }
        let mut routes = Vec::new();
        for vrf in vrfs {
            let before = Side::new(vrf, self.layers(vrf, &old.file.routes, &none), &old.config);
            let after = Side::new(vrf, layers(vrf), config);
            routes::compare(vrf, before, after, &mut routes)?;
        }
        conflicts::loops(config, is_new, layers(DEFAULT_VRF))?;
        summary.add_routes(&routes, config);
        Ok(Plan { state, updates, routes, summary })
    }
}

impl Summary {
    fn add_routes(&mut self, routes: &[RouteChange], config: &Config) {
        for (n, route) in routes.iter().enumerate() {
            let (change, count) = match (&route.before, &route.after) {
                (None, _) => (Verb::Added, &mut self.routes.added),
                (_, None) => (Verb::Deleted, &mut self.routes.deleted),
                _ => (Verb::Changed, &mut self.routes.changed),
            };
            *count += 1;
            if n < NAMED_ROUTES {
                let name = routes::describe(&config.tables[route.table.into()].name, route.key);
                self.changes.push(Difference { change, kind: "route".into(), name });
            }
        }
    }
}
