//! Naming the user who cannot write the store. In a container, that is seldom the volume's owner.

use std::fmt::Display;

use crate::store::StoreError;

pub(super) fn not_writable(problem: impl Display) -> StoreError {
    StoreError::Unavailable(format!(
        "{problem}; {} must be able to write the file and its folder, so check their owner",
        this_user()
    ))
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
