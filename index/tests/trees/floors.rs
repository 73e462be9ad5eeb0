//! The crate's modules stand on floors, as `lib.rs` draws them. This reads the source to prove it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use bvdb_index::Method;

/// From the bottom up. A method's folder has the method's name, so a new one needs no change here.
fn floors() -> [Vec<&'static str>; 5] {
    [
        vec!["word", "vector", "simd", "rows"],
        vec!["node"],
        vec!["sort", "key_order", "space", "search", "inspect", "method"],
        Method::ALL.iter().map(|method| method.capabilities().name).chain(["mapped"]).collect(),
        vec!["registry", "tree", "cursor"],
    ]
}

fn floor_of(module: &str) -> usize {
    let floor = floors().iter().position(|floor| floor.contains(&module));
    floor.unwrap_or_else(|| panic!("`{module}` is on no floor; import by `crate::module::...`, one module a line"))
}

/// Adds the name after each `crate::` in a file or folder, `depth` modules below the crate's root.
fn collect_imports(path: &Path, depth: usize, imports: &mut BTreeSet<String>) {
    if path.is_dir() {
        for entry in fs::read_dir(path).unwrap() {
            let path = entry.unwrap().path();
            collect_imports(&path, depth + usize::from(!path.ends_with("mod.rs")), imports);
        }
        return;
    }

    // A unit test may use anything, and a comment may mention it.
    let source = fs::read_to_string(path).unwrap();
    let code = source.lines().take_while(|line| *line != "#[cfg(test)]");
    for line in code.filter(|line| !line.trim_start().starts_with("//")) {
        assert!(!line.contains(&"super::".repeat(depth)), "{} reaches the root by `super`", path.display());
        // The registry's macro names the methods by a variable.
        for rest in line.split("crate::").skip(1).filter(|rest| !rest.starts_with('$')) {
            imports.insert(rest.chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect());
        }
    }
}

/// Each top-level module, and the others that it imports from.
fn imports() -> BTreeMap<String, BTreeSet<String>> {
    let mut modules = BTreeMap::new();
    for entry in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("src")).unwrap() {
        let path = entry.unwrap().path();
        let module = path.file_stem().unwrap().to_str().unwrap().to_owned();
        if module != "lib" {
            let mut imports = BTreeSet::new();
            collect_imports(&path, 1, &mut imports);
            imports.remove(&module);
            modules.insert(module, imports);
        }
    }
    modules
}

#[test]
fn no_module_imports_from_a_higher_floor() {
    let imports = imports();
    assert!(imports["bvtree"].contains("node"), "the imports were not found");
    for (module, imported) in &imports {
        let floor = floor_of(module);
        for other in imported {
            assert!(floor_of(other) <= floor, "`{module}` imports from `{other}`, which is above it");
        }
    }
}

#[test]
fn no_modules_import_each_other_in_a_ring() {
    // Take away modules that import from none of those that are left. Only a ring can stop that.
    let mut left = imports();
    while let Some(free) = left.keys().find(|module| left[*module].iter().all(|other| !left.contains_key(other))) {
        left.remove(&free.clone());
    }
    assert!(left.is_empty(), "there is a ring among {:?}", left.keys());
}
