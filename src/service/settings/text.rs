//! Reading small text files as editors save them.

use std::{fs::File, io::Read, path::Path};

const MAX_SIZE: u64 = 1 << 20;

/// A file of at most 1 MiB, as it is.
pub(crate) fn read_bytes(path: &Path) -> Result<Vec<u8>, String> {
    read_bounded(File::open(path).map_err(|error| error.to_string())?)
}

pub(crate) fn read_bounded(source: impl Read) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    let read = source.take(MAX_SIZE + 1).read_to_end(&mut bytes);
    match read.map_err(|error| error.to_string())? as u64 {
        ..=MAX_SIZE => Ok(bytes),
        _ => Err("it is larger than 1 MiB".into()),
    }
}

/// UTF-8, or what a byte-order mark says.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, String> {
    match encoding_rs::UTF_8.decode(bytes) {
        (text, _, false) => Ok(text.into_owned()),
        _ => Err("it is not UTF-8; save it as that".into()),
    }
}

pub(crate) fn read(path: &Path) -> Result<String, String> {
    decode(&read_bytes(path)?)
}

/// For the end of a syntax error: what pasting from a web page or a chat has left in `text`.
pub(crate) fn paste_hint(text: &str) -> String {
    let oddity = |line: &str| match line {
        _ if line.starts_with("```") => Some("is a Markdown fence; remove it"),
        _ if line.trim_start().starts_with('#') => None,
        _ if line.contains(['\u{a0}', '\u{202f}', '\u{200b}']) => {
            Some("has a no-break or zero-width space; type its spaces again")
        }
        _ if line.contains(['“', '”']) => {
            Some("has curly quotes; type them again as plain ones")
        }
        _ => None,
    };
    let found =
        text.lines().zip(1..).find_map(|(line, number): (_, u32)| Some((number, oddity(line)?)));
    found.map(|(number, problem)| format!(". Line {number} {problem}")).unwrap_or_default()
}
