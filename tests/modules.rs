//! The order of the modules under `src/`, read from the paths that each file names.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

type ModulePath = Vec<String>;

fn source_folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

/// Each module's code, without comments and tests.
fn read_modules(folder: &Path, parent: &[String], modules: &mut BTreeMap<ModulePath, String>) {
    for file in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let stem = file.file_stem().unwrap().to_str().unwrap();
        let path = if matches!(stem, "mod" | "lib") { parent.to_vec() } else { [parent, &[stem.to_owned()]].concat() };
        if matches!(stem, "tests" | "main") {
            continue;
        }
        if file.is_dir() {
            read_modules(&file, &path, modules);
        } else if file.extension().is_some_and(|extension| extension == "rs") {
            let text = fs::read_to_string(&file).unwrap();
            let lines = text.lines().take_while(|line| *line != "mod tests {");
            modules
                .insert(path, lines.filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join(" "));
        }
    }
}

/// Reads a path such as `a::{b, c::d}` from the start of `text`, and gives each of its branches.
fn read_paths(text: &mut &str) -> Vec<ModulePath> {
    if let Some(inner) = text.strip_prefix('{') {
        *text = inner;
        let mut paths = Vec::new();
        loop {
            *text = text.trim_start();
            paths.extend(read_paths(text));
            let (skipped, rest) = text.split_at(text.find([',', '}']).unwrap() + 1);
            *text = rest;
            if skipped.ends_with('}') {
                return paths;
            }
        }
    }
    let (word, rest) = text.split_at(text.find(|it: char| !it.is_alphanumeric() && it != '_').unwrap_or(text.len()));
    let tails = match rest.strip_prefix("::") {
        Some(rest) => {
            *text = rest;
            read_paths(text)
        }
        None => {
            *text = rest;
            vec![Vec::new()]
        }
    };
    tails.into_iter().map(|tail| [vec![word.to_owned()], tail].concat()).collect()
}

fn paths_after(marker: &str, code: &str) -> Vec<ModulePath> {
    code.match_indices(marker).flat_map(|(at, _)| read_paths(&mut &code[at + marker.len()..])).collect()
}

/// Which module uses which of its siblings. What a module's children use counts as its own.
fn imports() -> BTreeMap<ModulePath, BTreeSet<ModulePath>> {
    let mut modules = BTreeMap::new();
    read_modules(&source_folder(), &[], &mut modules);
    let mut reexports = BTreeMap::new();
    for (module, code) in &modules {
        for path in paths_after("pub use ", code) {
            reexports.insert([module, &path[path.len() - 1..]].concat(), [module, &path[..1]].concat());
        }
    }
    let mut imports: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
    for (module, code) in &modules {
        let relative =
            paths_after("super::", code).into_iter().map(|path| [&module[..module.len() - 1], &path].concat());
        for used in paths_after("crate::", code).into_iter().chain(relative) {
            let common = module.iter().zip(&used).take_while(|(a, b)| a == b).count();
            let (Some(user), Some(used)) = (module.get(..=common), used.get(..=common)) else { continue };
            let used = reexports.get(used).map_or(used, Vec::as_slice);
            if used != user && modules.contains_key(used) {
                imports.entry(user.to_vec()).or_default().insert(used.to_vec());
            }
        }
    }
    assert!(imports[&vec!["hub".to_owned()]].contains(&vec!["zones".to_owned()]), "the source is not understood");
    imports
}

#[test]
fn a_top_level_module_uses_only_those_above_it_in_lib_rs() {
    let lib = fs::read_to_string(source_folder().join("lib.rs")).unwrap();
    let place = |module: &ModulePath| lib.find(&format!("mod {};", module[0])).unwrap();
    let mut upward = Vec::new();
    for (user, all_used) in imports().iter().filter(|(user, _)| user.len() == 1) {
        upward.extend(
            all_used.iter().filter(|used| place(used) > place(user)).map(|used| [user, used].map(|it| it[0].clone())),
        );
    }
    assert!(upward.is_empty(), "each of these uses a module below it: {upward:?}");
}

#[test]
fn no_modules_use_each_other_in_a_circle() {
    let mut left = imports();
    // What remains without those that use nothing, and those that nothing uses, lies on a circle.
    loop {
        let before = left.clone();
        left.retain(|module, _| before.values().any(|used| used.contains(module)));
        left.values_mut().for_each(|used| used.retain(|module| before.contains_key(module)));
        left.retain(|_, used| !used.is_empty());
        if left == before {
            break;
        }
    }
    let describe = |(user, used): (&ModulePath, &BTreeSet<ModulePath>)| {
        format!("{} uses {:?}\n", user.join("::"), used.iter().filter_map(|it| it.last()).collect::<Vec<_>>())
    };
    assert!(left.is_empty(), "\n{}", left.iter().map(describe).collect::<String>());
}
