//! What an operator reads, worded once. The console renders it as HTML, and the commands as text.

pub(crate) mod bulk;
pub(crate) mod cell;
pub(crate) mod facts;
pub(crate) mod question;
pub(crate) mod standing;
pub(crate) mod tables;
pub(crate) mod timeline;

/// Such as "2 attempts".
pub(crate) fn counted(count: impl TryInto<u64>, one: &str, many: &str) -> String {
    match count.try_into().unwrap_or(0) {
        1 => format!("1 {one}"),
        count => format!("{count} {many}"),
    }
}
