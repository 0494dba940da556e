//! Imports point down the layers of docs/architecture.md, never up.

use std::{fs, path::Path};

use crate::support::project_file;

const LAYERS: [&[&str]; 5] = [
    &["dispatch", "payment", "money", "json", "mac", "words"],
    &["legacy", "v2", "api"],
    &["store"],
    &["intake", "delivery", "reconcile", "checkout", "telemetry", "error"],
    &["cli", "server", "admin", "settings", "service", "app"],
];

fn code(path: &Path) -> String {
    if path.is_dir() {
        return fs::read_dir(path).unwrap().map(|entry| code(&entry.unwrap().path())).collect();
    }
    let text = fs::read_to_string(path).unwrap();
    text.lines()
        .filter(|line| !line.trim_start().starts_with("//"))
        .flat_map(|line| [line, " "])
        .collect()
}

/// The first name of each path that starts at `crate::`, also inside braces.
fn imports(code: &str) -> Vec<String> {
    let mut names = Vec::new();
    for rest in code.split("crate::").skip(1) {
        let (mut depth, mut starts) = (0, vec![0]);
        for (at, c) in rest.char_indices().take_while(|_| rest.starts_with('{')) {
            depth += i32::from(c == '{') - i32::from(c == '}');
            match (depth, c) {
                (0, _) => break,
                (1, '{' | ',') => starts.push(at + 1),
                _ => {}
            }
        }
        let name = |at: usize| {
            rest[at..].trim_start().chars().take_while(|c| c.is_alphanumeric()).collect()
        };
        names.extend(starts.into_iter().map(name));
    }
    names
}

#[test]
fn imports_point_down() {
    assert_eq!(imports("use crate::{a::{x, y}, b}; crate::c::d()"), ["", "a", "b", "c"]);
    let layer = |module: &str| LAYERS.iter().position(|layer| layer.contains(&module));
    for entry in fs::read_dir(project_file("src")).unwrap() {
        let path = entry.unwrap().path();
        let module = path.file_stem().unwrap().to_str().unwrap();
        if !["lib", "main"].contains(&module) {
            let own = layer(module).unwrap_or_else(|| panic!("{module} is in no layer"));
            for import in imports(&code(&path)) {
                assert!(layer(&import) <= Some(own), "{module} imports {import}");
            }
        }
    }
}
