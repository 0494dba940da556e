//! Imports point down the table in docs/architecture.md, and no two modules import each other.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

use crate::support::project_file;

type Module = Vec<String>;

/// The folders of the table, from the top.
fn layers() -> Vec<String> {
    let page = fs::read_to_string(project_file("docs/architecture.md")).unwrap();
    let rows = page.split("\n## ").find(|section| section.starts_with("Layers")).unwrap().lines();
    let folder = |row: &str| Some(row.split('|').nth(2)?.split('`').nth(1)?.to_owned());
    rows.filter_map(folder).collect()
}

/// The code of each module below `folder`, without comments and unit tests.
fn sources(folder: &Path, module: &Module, all: &mut BTreeMap<Module, String>) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        let child = [module.clone(), vec![name.clone()]].concat();
        if path.is_dir() && name != "tests" {
            sources(&path, &child, all);
        } else if !["lib", "main", "tests"].contains(&&*name) && path.extension().unwrap() == "rs" {
            let text = fs::read_to_string(&path).unwrap();
            let lines = text.split("#[cfg(test)]").next().unwrap().lines();
            let code: Vec<_> = lines.filter(|line| !line.trim_start().starts_with("//")).collect();
            all.insert(if name == "mod" { module.clone() } else { child }, code.join(" "));
        }
    }
}

/// Reads one path or tree of paths, such as `a::{b, c::d}`, and gives the text after it.
fn read_tree<'a>(text: &'a str, mut path: Module, found: &mut Vec<Module>) -> &'a str {
    let text = text.trim_start();
    if let Some(mut rest) = text.strip_prefix('{') {
        while !rest.trim_start().starts_with('}') {
            rest = read_tree(rest, path.clone(), found);
            rest = rest[rest.find([',', '}']).unwrap()..].trim_start_matches(',');
        }
        return &rest.trim_start()[1..];
    }
    let (name, rest) =
        text.split_at(text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap());
    match name {
        "crate" => path.clear(),
        "super" => drop(path.pop()),
        "self" => {}
        _ => path.push(name.to_owned()),
    }
    match rest.strip_prefix("::") {
        Some(rest) => read_tree(rest, path, found),
        None => {
            found.push(path);
            rest
        }
    }
}

/// Every path in `code` that starts at one of `roots`, made absolute.
fn paths(module: &Module, code: &str, roots: &[&str]) -> Vec<Module> {
    let mut found = Vec::new();
    for (at, _) in roots.iter().flat_map(|root| code.match_indices(root)) {
        if !code[..at].ends_with("::") && !code[..at].ends_with("(in ") {
            read_tree(&code[at..], module.clone(), &mut found);
        }
    }
    found
}

/// For each module, the modules that define what it names. A re-export counts as its origin.
fn imports() -> BTreeMap<Module, BTreeSet<Module>> {
    let mut all = BTreeMap::new();
    sources(Path::new(&project_file("src")), &Vec::new(), &mut all);
    let origin = |path: Module| {
        let depth = (0..=path.len()).rfind(|depth| all.contains_key(&path[..*depth])).unwrap_or(0);
        let module = path[..depth].to_vec();
        let exports = paths(&module, all.get(&module).map_or("", |code| code), &["self::"]);
        let export = exports.into_iter().find(|export| export.last() == path.get(depth));
        export.map_or(module, |export| export[..=depth].to_vec())
    };
    let of = |(module, code): (&Module, &String)| {
        let named = paths(module, code, &["crate::", "super::"]);
        (module.clone(), named.into_iter().map(origin).collect())
    };
    all.iter().map(of).collect()
}

#[test]
fn paths_are_read_through_braces() {
    let code = "use super::{a::{self, X as Y}, b}; crate::c::d(); super::super::E;";
    let found = paths(&vec!["m".into(), "n".into()], code, &["crate::", "super::"]);
    let found: Vec<_> = found.iter().map(|path| path.join("::")).collect();
    assert_eq!(found, ["c::d", "m::a", "m::a::X", "m::b", "E"]);
}

#[test]
fn imports_point_down_the_table() {
    let (layers, imports) = (layers(), imports());
    // A module is in the innermost folder of the table that holds it.
    let row = |module: &Module| {
        let row_of = |depth| layers.iter().position(|layer| *layer == module[..depth].join("/"));
        (1..=module.len()).rev().find_map(row_of)
    };
    let rows: BTreeSet<_> = imports.keys().map(row).collect();
    assert_eq!(rows, (0..layers.len()).map(Some).collect());
    for (module, targets) in &imports {
        for target in targets {
            assert!(row(target) >= row(module), "{module:?} imports {target:?}");
        }
    }
}

/// A module may use its parent and its children. Any other import ties two siblings together.
#[test]
fn no_siblings_import_each_other() {
    let mut ties = BTreeSet::new();
    for (module, targets) in imports() {
        for target in targets {
            if let Some(fork) = module.iter().zip(&target).position(|(ours, theirs)| ours != theirs)
            {
                ties.insert((module[..=fork].join("::"), target[..=fork].join("::")));
            }
        }
    }
    // Whatever imports nothing, or is imported by nothing, is in no circle.
    for _ in 0..ties.len() {
        let (from, to): (BTreeSet<_>, BTreeSet<_>) = ties.iter().cloned().unzip();
        ties.retain(|(module, target)| to.contains(module) && from.contains(target));
    }
    assert!(ties.is_empty(), "these imports form circles: {ties:#?}");
}
