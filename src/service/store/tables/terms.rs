//! The search index: what a payment or an order can be found by, beside its id.

use crate::service::{
    rules::{Binding, Snapshot},
    store::{
        Body, Format, OrderRow, PaymentRow,
        engine::{Write, columns, text_columns},
    },
};
use crate::{
    payment::Kind,
    values::{Json, words},
};

/// An index entry has a size limit.
const MAX_TERM_CHARS: usize = 256;
/// How many inner numbers of a reference are indexed.
const MAX_NUMBERS: usize = 3;
/// How many of the transactions that paid an invoice are indexed.
const MAX_HASHES: usize = 16;

words! {
    /// What a term finds. The words are short, since every entry holds one.
    pub(crate) enum Subject {
        Payment = "p",
        Order = "o",
    }
}

impl Subject {
    pub(super) fn table(self) -> &'static str {
        match self {
            Self::Payment => "payments",
            Self::Order => "orders",
        }
    }
}

/// A term, and the id of the row that it finds.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct IndexEntry {
    subject: Subject,
    pub term: String,
    pub target: i64,
}

text_columns!(Subject);
columns!(IndexEntry in terms { subject, term, target });

impl IndexEntry {
    pub(crate) fn of_payment(payment: PaymentRow, term: String) -> Self {
        Self { subject: Subject::Payment, term, target: payment.0 }
    }

    pub(crate) fn of_order(order: OrderRow, term: String) -> Self {
        Self { subject: Subject::Order, term, target: order.0 }
    }
}

/// The statement that adds these entries, unless the index has them.
pub(crate) fn add(entries: impl IntoIterator<Item = IndexEntry>) -> Write {
    Write::insert_or("DO NOTHING", entries)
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
    let transaction = payment
        .shown_id()
        .split_once(':')
        .filter(|_| key.kind != Kind::Payment)
        .map(|(_, rest)| rest);
    let addresses = facts.attempts.iter().filter_map(|attempt| attempt.address.value.as_deref());
    let own_reference = facts.reference.value.as_deref();
    let asked_address = payment.own.as_ref().and_then(|own| own.terms.address.as_deref());
    let texts = [
        reference,
        own_reference,
        facts.email.value.as_deref(),
        transaction,
        asked_address,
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

/// A term that is found by its start, but never counts as an exact match. It ends in a space,
/// which is trimmed from every search.
pub(crate) fn inexact(text: &str) -> String {
    term(text) + " "
}

/// The terms in a notification's body, which the payment itself may not keep.
pub(crate) fn body_terms(payment: &Snapshot, body: &Body) -> Vec<String> {
    terms(on_chain(body).iter().map(String::as_str).filter(|text| *text != payment.key.id))
}

fn terms<'a>(texts: impl Iterator<Item = &'a str>) -> Vec<String> {
    texts.map(term).filter(|term| !term.is_empty()).collect()
}

/// An order's terms: the number that its reference ends in, and the reference in lower case.
pub(crate) fn order_terms(reference: &str) -> Vec<String> {
    let mut terms = terms([reference].into_iter().chain(last_number(reference)));
    // The reference itself is found as an id.
    terms.retain(|term| term != reference);
    terms
}

/// The terms that a checkout adds to its order.
pub(crate) fn checkout_terms(binding: &Binding) -> Vec<String> {
    let address = binding.address().map(|to| to.address);
    terms([&address, &binding.email].into_iter().flatten().map(String::as_str))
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
