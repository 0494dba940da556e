//! What a payment can be found by, beside its id.

use crate::service::{
    rules::{Binding, Snapshot},
    store::{Body, Format, PaymentRow},
};
use crate::{payment::Kind, values::Json};

/// An index entry has a size limit.
const MAX_TERM_CHARS: usize = 256;
/// Of the numbers in one reference.
const MAX_NUMBERS: usize = 3;
/// Of the transactions that paid one invoice.
const MAX_HASHES: usize = 16;

/// A term, and the row of the payment that it finds.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct IndexEntry {
    pub term: String,
    pub payment: PaymentRow,
}

/// A text as the index holds it.
pub(crate) fn term(text: &str) -> String {
    text.trim().chars().flat_map(char::to_lowercase).take(MAX_TERM_CHARS).collect()
}

/// The digits that a reference ends in, as 1903 of `order-001903`.
pub(crate) fn last_number(reference: &str) -> Option<&str> {
    let before = reference.trim_end_matches(|c: char| c.is_ascii_digit());
    Some(reference[before.len()..].trim_start_matches('0')).filter(|digits| !digits.is_empty())
}

/// The terms that the payment itself holds.
pub(crate) fn payment_terms(payment: &Snapshot) -> Vec<String> {
    let Snapshot { key, facts, .. } = payment;
    let reference = payment.reference();
    let number = reference.and_then(last_number);
    let checkout = payment.checkout.as_ref().map(|checkout| checkout.address.as_str());
    // People know a wallet's transaction without the wallet before it.
    let transaction =
        key.id.split_once(':').filter(|_| key.kind != Kind::Payment).map(|(_, rest)| rest);
    let addresses = facts.attempts.iter().filter_map(|attempt| attempt.address.value.as_deref());
    let own_reference = facts.reference.value.as_deref();
    let stand_in = payment.own.as_ref().map(|own| own.stand_in_id());
    let texts = [
        reference,
        own_reference,
        facts.email.value.as_deref(),
        transaction,
        stand_in.as_deref(),
        number,
        checkout,
    ];
    let mut terms = terms(texts.into_iter().flatten().chain(addresses));
    terms.extend(inner_numbers(payment).map(inexact));
    terms
}

/// The numbers in a payment's reference, other than the one that it ends in.
pub(crate) fn inner_numbers(payment: &Snapshot) -> impl Iterator<Item = &str> {
    let reference = payment.reference().unwrap_or_default();
    let words = reference.rsplit(|c: char| !c.is_alphanumeric());
    let numbers =
        words.filter(|word| word.bytes().all(|byte| byte.is_ascii_digit())).filter_map(last_number);
    numbers.filter(|number| Some(*number) != last_number(reference)).take(MAX_NUMBERS)
}

/// A term that a search can begin with, and never equal: no search ends in a space.
pub(crate) fn inexact(text: &str) -> String {
    term(text) + " "
}

/// The terms that only one of its bodies may hold.
pub(crate) fn body_terms(payment: &Snapshot, body: &Body) -> Vec<String> {
    terms(on_chain(body).iter().map(String::as_str).filter(|text| *text != payment.key.id))
}

fn terms<'a>(texts: impl Iterator<Item = &'a str>) -> Vec<String> {
    texts.map(term).filter(|term| !term.is_empty()).collect()
}

/// The address of a binding's checkout, as a term.
pub(crate) fn checkout_address(binding: &Binding) -> Option<String> {
    binding.address().map(|to| term(&to.address))
}

/// An order's reference as a term, where that is another text.
pub(crate) fn order_term(reference: &str) -> Option<String> {
    Some(term(reference)).filter(|term| term != reference)
}

/// Hashes, destination tags and spend requests.
fn on_chain(body: &Body) -> Vec<String> {
    const IN_IPNS: [&str; 3] = ["txn_id=", "send_tx=", "dest_tag="];
    const IN_JSON: [&str; 5] =
        ["txHash", "spendRequestId", "send_tx", "send_txid", "send_dest_tag"];
    match (&body.bytes, body.format) {
        (None, _) => Vec::new(),
        (Some(bytes), Format::Ipn) => {
            // Decoding the other fields too would be a third of the cost of indexing.
            let last_value = |name: &&str| {
                let mut pairs = bytes.rsplit(|&byte| byte == b'&');
                let pair = pairs.find(|pair| pair.starts_with(name.as_bytes()))?;
                form_urlencoded::parse(pair).next().map(|(_, value)| value.into_owned())
            };
            IN_IPNS.iter().filter_map(last_value).collect()
        }
        (Some(bytes), Format::Webhook | Format::Api) => {
            let json = Json::parse(bytes).unwrap_or_default();
            let paid: Vec<Json> = json.get("payoutDetails.paidTransactions").unwrap_or_default();
            let hashes = paid.iter().take(MAX_HASHES).filter_map(|paid| paid.get("hash"));
            IN_JSON.iter().filter_map(|name| json.get(name)).chain(hashes).collect()
        }
    }
}
