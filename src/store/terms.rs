//! What the search index holds.

use crate::payment::{Kind, Snapshot};

/// An index entry has a size limit.
const MAX_TERM_CHARS: usize = 256;

/// A text as the index holds it.
pub(super) fn term(text: &str) -> String {
    text.trim().chars().flat_map(char::to_lowercase).take(MAX_TERM_CHARS).collect()
}

/// What a payment can be found by, beside its id.
pub(super) fn terms(snapshot: &Snapshot) -> Vec<String> {
    let payment = &snapshot.payment;
    // People know a wallet's transaction without the wallet before it.
    let transaction =
        payment.id.split_once(':').filter(|_| payment.kind != Kind::Payment).map(|(_, rest)| rest);
    let texts = [
        payment.reference.as_deref(),
        snapshot.address.as_deref(),
        snapshot.email.as_deref(),
        transaction,
    ];
    texts.into_iter().flatten().map(term).collect()
}
