//! Reading small text files as editors save them.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

const MAX_SIZE: u64 = 1 << 20;

pub(crate) fn read_bounded(source: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    match source.take(MAX_SIZE + 1).read_to_end(&mut bytes)? as u64 {
        ..=MAX_SIZE => Ok(bytes),
        _ => Err(io::Error::other("it is larger than 1 MiB")),
    }
}

/// UTF-8, or what a byte-order mark says.
pub(crate) fn decode(bytes: &[u8]) -> io::Result<String> {
    match encoding_rs::UTF_8.decode(bytes) {
        // UTF-16 without a mark is valid UTF-8 that is full of zeros.
        (text, _, false) if !text.contains('\0') => Ok(text.into_owned()),
        _ => Err(io::Error::other("it is not UTF-8; save it as that")),
    }
}

pub(crate) fn read(path: &Path) -> io::Result<String> {
    decode(&read_bounded(File::open(path)?)?)
}
