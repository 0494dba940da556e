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
