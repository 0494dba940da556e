//! Bodies that someone has saved to a file.

use std::{fs::File, io, path::Path};

use anyhow::Result;

use super::usage;
use crate::{
    payment::Platform,
    service::settings::sources::{decode, read_bounded},
};

/// The file's bytes; `-` is standard input.
pub(super) fn read(path: &Path) -> Result<Vec<u8>> {
    let bytes = if path == "-" {
        read_bounded(io::stdin())
    } else {
        File::open(path).and_then(read_bounded)
    };
    match bytes.map_err(|problem| usage(format!("cannot read {}: {problem}", path.display())))? {
        bytes if tidy(&bytes).is_empty() => Err(usage(format!("{} is empty", path.display()))),
        bytes => Ok(bytes),
    }
}

/// The body without what saving it may have added: UTF-16, a byte-order mark, a last line end.
pub(super) fn tidy(bytes: &[u8]) -> Vec<u8> {
    // An IPN may hold bytes that are no text, and is then taken as it is.
    let decoded = decode(bytes);
    decoded.as_ref().map_or(bytes, String::as_bytes).trim_ascii().to_vec()
}

pub(super) fn platform_of(body: &[u8]) -> Platform {
    if tidy(body).starts_with(b"{") { Platform::V2 } else { Platform::Legacy }
}
