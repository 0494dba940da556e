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

/// UTF-8 or UTF-16, with or without a byte-order mark. Every line ends in `\n` afterwards.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, String> {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] => {
            return Err("it is neither UTF-8 nor UTF-16; save it as UTF-8".into());
        }
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, _, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let line =
                bytes[..error.utf8_error().valid_up_to()].split(|&byte| byte == b'\n').count();
            format!("line {line} is not UTF-8; save the file as UTF-8")
        })?,
    };
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, rest) = bytes.as_chunks();
    let units: Vec<u16> = pairs.iter().copied().map(unit).collect();
    String::from_utf16(&units)
        .ok()
        .filter(|_| rest.is_empty())
        .ok_or("its UTF-16 is damaged; save it as UTF-8".into())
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
