//! Naming the user who cannot write a file. In a container, that is seldom the volume's owner.

use std::{
    fmt::Display,
    io::{self, ErrorKind},
    path::Path,
};

pub(crate) fn not_writable(problem: impl Display) -> String {
    format!(
        "{problem}; {} must be able to write the file and its folder, so check their owner",
        this_user()
    )
}

pub(crate) fn cannot_create(path: &Path, error: &io::Error) -> String {
    let problem = format!("cannot create {}", path.display());
    match error.kind() {
        kind @ (ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem) => {
            not_writable(format_args!("{problem}: {kind}"))
        }
        _ => format!("{problem}: {error}"),
    }
}

#[cfg(unix)]
fn this_user() -> String {
    let id = rustix::process::geteuid().as_raw().to_string();
    let users = std::fs::read_to_string("/etc/passwd").unwrap_or_default();
    let entry = users.lines().find(|entry| entry.split(':').nth(2) == Some(&id));
    match entry.and_then(|entry| entry.split_once(':')) {
        Some((name, _)) => format!("the user {name} (id {id})"),
        None => format!("the user with the id {id}"),
    }
}

#[cfg(not(unix))]
fn this_user() -> String {
    "the user who runs coinhook".into()
}
