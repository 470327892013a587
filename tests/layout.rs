//! The imports of `src/` and `perf/src/`: no circle among the parts of any folder, and each folder and part at the top
//! of `src/` uses what its first comment says. Tests may use anything, and a folder may use the files beside it.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

use syn::{UseTree, visit::Visit};

type Name = Vec<String>;

/// The paths that a file has, each from the crate's root, and its first comment.
#[derive(Default)]
struct Module {
    name: Name,
    paths: Vec<Name>,
    comment: String,
}

impl Module {
    fn add(&mut self, path: &[String]) {
        let up = path.iter().take_while(|part| *part == "super").count();
        self.paths.push(match path[0].as_str() {
            "crate" => path[1..].to_vec(),
            "self" | "super" => [&self.name[..self.name.len() - up], &path[up.max(1)..]].concat(),
            _ => return,
        });
    }

    fn add_tree(&mut self, before: &[String], tree: &UseTree) {
        let with = |part: &syn::Ident| [before, &[part.to_string()]].concat();
        match tree {
            UseTree::Path(path) => self.add_tree(&with(&path.ident), &path.tree),
            UseTree::Group(group) => group.items.iter().for_each(|tree| self.add_tree(before, tree)),
            UseTree::Name(syn::UseName { ident }) | UseTree::Rename(syn::UseRename { ident, .. }) => {
                self.add(&with(ident))
            }
            UseTree::Glob(_) => self.add(&[before, &["*".into()]].concat()),
        }
    }
}

impl Visit<'_> for Module {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.add_tree(&[], &item.tree);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        if path.segments.len() > 1 {
            self.add(&Vec::from_iter(path.segments.iter().map(|part| part.ident.to_string())));
        }
    }

    fn visit_item_mod(&mut self, _tests: &syn::ItemMod) {}
}

fn read(folder: &Path, name: &[String], modules: &mut BTreeMap<Name, Module>) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = match path.file_stem().unwrap().to_str().unwrap() {
            "tests" => continue,
            "mod" | "lib" | "main" => name.to_vec(),
            stem => [name, &[stem.into()]].concat(),
        };
        if path.is_dir() {
            read(&path, &name, modules);
            continue;
        }
        let (text, module) = (fs::read_to_string(path).unwrap(), modules.entry(name.clone()).or_default());
        module.comment = text.lines().map_while(|line| line.strip_prefix("//!")).collect();
        module.name = name;
        module.visit_file(&syn::parse_file(&text).unwrap());
    }
}

/// The module that defines what `path` names, past any `use` that hands it on.
fn home<'a>(path: &[String], modules: &'a BTreeMap<Name, Module>) -> &'a Name {
    let (name, module) = (0..=path.len()).rev().find_map(|len| modules.get_key_value(&path[..len])).unwrap();
    let Some(item) = path.get(name.len()).filter(|item| !matches!(item.as_str(), "self" | "*")) else { return name };
    let handed_on = module.paths.iter().find(|other| other.last() == Some(item) && **other != path[..=name.len()]);
    handed_on.map_or(name, |other| home(other, modules))
}

/// For each file or folder, those beside it that it uses.
fn uses(modules: &BTreeMap<Name, Module>) -> BTreeMap<Name, BTreeSet<Name>> {
    let mut uses = BTreeMap::<_, BTreeSet<_>>::new();
    for (from, module) in modules {
        for to in module.paths.iter().map(|path| home(path, modules)) {
            if let Some(at) = from.iter().zip(to).position(|(from, to)| from != to) {
                uses.entry(from[..=at].to_vec()).or_default().insert(to[..=at].to_vec());
            }
        }
    }
    uses
}

fn modules(folder: &str) -> BTreeMap<Name, Module> {
    let mut modules = BTreeMap::new();
    read(&Path::new(env!("CARGO_MANIFEST_DIR")).join(folder), &[], &mut modules);
    modules
}

#[test]
fn no_imports_go_in_a_circle() {
    for folder in ["src", "perf/src"] {
        let mut uses = uses(&modules(folder));
        assert!(uses.len() > 5, "the imports of {folder} were not found");
        // What uses nothing that is left, or is used by nothing, is in no circle.
        let is_outside = |name: &Name, uses: &BTreeMap<Name, BTreeSet<Name>>| {
            !uses[name].iter().any(|used| uses.contains_key(used)) || !uses.values().any(|used| used.contains(name))
        };
        while let Some(name) = uses.keys().find(|name| is_outside(name, &uses)).cloned() {
            uses.remove(&name);
        }
        assert!(uses.is_empty(), "in {folder}: {uses:?}");
    }
}

#[test]
fn each_part_says_what_it_uses() {
    let modules = modules("src");
    let is_part =
        |name: &[String]| name.len() == 1 || modules.keys().any(|it| it.len() > name.len() && it.starts_with(name));
    let mut faults = Vec::new();
    for (name, module) in modules.iter().filter(|(name, _)| !name.is_empty() && is_part(name)) {
        let inside = modules.values().filter(|it| it.name.starts_with(name));
        let homes = inside.flat_map(|it| &it.paths).map(|path| home(path, &modules));
        // Each as far as it takes to tell it from this one.
        let others = homes.filter_map(|to| Some(&to[..=name.iter().zip(to).position(|(from, to)| from != to)?]));
        let used = BTreeSet::from_iter(others.filter(|it| is_part(it)).map(|it| format!("`{}`", it.join("::"))));
        let said = module.comment.rsplit_once("It may use ").map(|(_, said)| said);
        if !said.is_some_and(|said| said.starts_with("any other part") || used.iter().all(|it| said.contains(it))) {
            faults.push(format!("{} does not say that it may use {}", name.join("/"), Vec::from_iter(used).join(", ")));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
