//! The source keeps the shape that docs/architecture.md describes.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// A module may use only those before it.
const LAYERS: &str = "quadrature laws text error cancellation progress memory collective checkpoint watch options \
    answer model formats reduce explore chain solve analysis simulation api report cli";

type Module = Vec<String>;

/// The code of each module under `src`, without comments and tests.
struct Sources(BTreeMap<Module, String>);

impl Sources {
    fn read() -> Self {
        let mut sources = Self(BTreeMap::new());
        sources.add(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[]);
        sources
    }

    fn add(&mut self, folder: &Path, parent: &[String]) {
        for path in folder.read_dir().unwrap().map(|it| it.unwrap().path()) {
            let name = path.file_stem().unwrap().to_str().unwrap();
            let module = match name {
                "mod" | "lib" => parent.to_vec(),
                _ => [parent, &[name.into()]].concat(),
            };
            if name.ends_with("tests") {
                continue;
            } else if path.is_dir() {
                self.add(&path, &module);
            } else if path.extension().is_some_and(|it| it == "rs") {
                let text = std::fs::read_to_string(&path).unwrap();
                let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
                let lines = code.lines().map(|line| line.split("//").next().unwrap());
                self.0.insert(module, Vec::from_iter(lines).join("\n"));
            }
        }
    }

    /// Every path that `module` imports or spells out.
    fn paths(&self, module: &Module) -> Vec<String> {
        let code = self.0[module].replace("pub(in crate::", "pub(in ");
        let begins_a_line = |before: &str| {
            let start = before.rsplit('\n').next().unwrap().trim();
            start.is_empty() || (start.starts_with("pub") && !start.contains("fn"))
        };
        let imports = code
            .match_indices("use ")
            .filter(|it| begins_a_line(&code[..it.0]));
        let imports = imports.flat_map(|(at, _)| expand(code[at + 4..].split(';').next().unwrap()));
        let words = code.split(|it: char| !(it.is_alphanumeric() || "_:".contains(it)));
        let spelt = words.filter(|word| word.starts_with("crate::") || word.starts_with("super::"));
        imports.chain(spelt.map(String::from)).collect()
    }

    /// The module that defines what `path` names, through any re-exports.
    fn resolve(&self, from: &Module, path: &str) -> Module {
        let mut module = from.clone();
        for (at, segment) in path.split("::").enumerate() {
            let child = [&module[..], &[segment.into()]].concat();
            match segment {
                "crate" => module.clear(),
                "super" => drop(module.pop()),
                _ if self.0.contains_key(&child) => module = child,
                _ if at == 0 => break,
                _ => {
                    let is_it = |it: &String| it != path && it.ends_with(&format!("::{segment}"));
                    let import = self.paths(&module).into_iter().find(is_it);
                    return import.map_or(module.clone(), |it| self.resolve(&module, &it));
                }
            }
        }
        module
    }

    /// The pairs of modules of one folder of which the first uses the second.
    fn uses(&self) -> BTreeSet<(Module, Module)> {
        let mut pairs = BTreeSet::new();
        for from in self.0.keys() {
            for to in self.paths(from).iter().map(|it| self.resolve(from, it)) {
                if let Some(fork) = from.iter().zip(&to).position(|(a, b)| a != b) {
                    pairs.insert((from[..=fork].to_vec(), to[..=fork].to_vec()));
                }
            }
        }
        pairs
    }
}

/// `a::{b, c::{d, e}}` as `a::b`, `a::c::d` and `a::c::e`.
fn expand(tree: &str) -> Vec<String> {
    let (mut paths, mut prefixes) = (Vec::new(), vec![String::new()]);
    for piece in tree.split_inclusive(['{', ',', '}']) {
        let name = piece
            .trim_end_matches(['{', ',', '}'])
            .split_whitespace()
            .next();
        let path = prefixes.concat() + name.unwrap_or_default();
        match piece.chars().last() {
            Some('{') => prefixes.push(name.unwrap_or_default().into()),
            last => {
                paths.extend(name.map(|_| path));
                prefixes.truncate(prefixes.len() - usize::from(last == Some('}')));
            }
        }
    }
    paths
}

#[test]
fn layers_run_one_way() {
    let layer = |name: &str| {
        let found = LAYERS.split_whitespace().position(|it| it == name);
        found.unwrap_or_else(|| panic!("`{name}` has no layer"))
    };
    let mut upward = Sources::read().uses();
    upward.retain(|(from, _)| from.len() == 1);
    assert!(upward.contains(&(vec!["analysis".into()], vec!["solve".into()])));
    upward.retain(|(from, to)| layer(&from[0]) < layer(&to[0]));
    assert_eq!(upward, BTreeSet::new());
}

#[test]
fn the_modules_of_a_folder_form_no_circle() {
    let mut pairs = Sources::read().uses();
    loop {
        let (users, used): (BTreeSet<_>, BTreeSet<_>) = pairs.iter().cloned().unzip();
        let before = pairs.len();
        pairs.retain(|(from, to)| used.contains(from) && users.contains(to));
        if pairs.len() == before {
            break;
        }
    }
    assert_eq!(pairs, BTreeSet::new());
}

#[test]
fn no_two_types_have_one_name() {
    let mut homes = BTreeMap::<String, Vec<String>>::new();
    for (module, code) in Sources::read().0 {
        for line in code.lines().filter(|line| !line.starts_with(' ')) {
            let mut words = line.split([' ', '<', '(', ';', ':']);
            if words.any(|word| ["struct", "enum", "trait", "type"].contains(&word)) {
                let name = words.next().unwrap_or_default().into();
                homes.entry(name).or_default().push(module.join("::"));
            }
        }
    }
    assert_eq!(homes["Study"], ["api::study"]);
    homes.retain(|_, modules| modules.len() > 1);
    assert_eq!(homes, BTreeMap::new());
}
