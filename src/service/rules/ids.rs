//! One spelling for each UUID and address.

use uuid::Uuid;

/// A UUID in lower case with dashes, however it is spelt. Any other id stays as it is.
pub(crate) fn plain_id(id: &str) -> String {
    let lower = id.trim().to_ascii_lowercase();
    let digits = lower.trim_start_matches("urn:uuid:").trim_matches(['{', '}', '(', ')']);
    Uuid::try_parse(&digits.replace('-', "")).map_or_else(|_| id.into(), |uuid| uuid.to_string())
}

/// The same for a payment's id, which can be a wallet's and a transaction's with a colon between.
pub(crate) fn plain_payment_id(id: &str) -> String {
    id.split(':').map(plain_id).collect::<Vec<_>>().join(":")
}

/// Letter case counts in an address, except in one that starts with `0x`.
pub(crate) fn plain_address(address: &str) -> String {
    let lower = address.trim().to_ascii_lowercase();
    if lower.starts_with("0x") { lower } else { address.trim().to_owned() }
}
