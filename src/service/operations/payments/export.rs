//! Payments as CSV, a page at a time.

use std::fmt::Display;

use jiff::Timestamp;

use super::totals::Entry;
use crate::values::Amount;

pub(crate) const HEADER: &str = "created_at,updated_at,platform,kind,type,id,state,hold,status,status_text,reference,\
    amount,currency,coin,coin_due,coin_received,fee,address,email,completed_at,closed,dest_tag,hash,test,\
    gross,net,completed_amount,refunded_amount,refunded_at,fiat_currency,fiat_amount,fiat_net\r\n";

pub(crate) fn rows(page: &[Entry]) -> Vec<u8> {
    let mut csv =
        csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::new());
    for entry in page {
        // Writing to memory cannot fail.
        let _ = csv.write_record(row(entry));
    }
    csv.into_inner().unwrap_or_default()
}

fn row(entry: &Entry) -> [String; 32] {
    let Entry { stored, updated_at, refunded_at, .. } = entry;
    let (snapshot, facts) = (&stored.snapshot, &stored.snapshot.facts);
    let payment = snapshot.payment(None);
    let proceeds = snapshot.proceeds().filter(|_| payment.coin.is_some());
    let (proceeds, fiat) = (proceeds.as_ref(), payment.fiat.as_ref());
    // A column that adds up to a total has 0 for a payment that is not in that total.
    let part = |counts: bool, sum: Option<&Amount>| if counts { own(sum) } else { "0".into() };
    let code = payment.status.clone().filter(|status| status.parse::<i32>().is_ok());
    [
        time(Some(stored.created_at)),
        time(Some(*updated_at)),
        payment.platform.to_string(),
        payment.kind.to_string(),
        text(payment.r#type.as_ref()),
        defuse(&payment.id),
        own(payment.state),
        own(payment.hold),
        code.unwrap_or_else(|| text(payment.status.as_ref())),
        text(payment.status_text.as_ref()),
        text(payment.reference.as_ref()),
        own(payment.amount.as_ref()),
        text(payment.currency.as_ref()),
        text(payment.coin.as_ref()),
        own(payment.coin_due.as_ref()),
        own(payment.coin_received.as_ref()),
        part(entry.is_completed, proceeds.and_then(|proceeds| proceeds.fee.as_ref())),
        text(payment.address.as_ref()),
        text(facts.email.value.as_ref()),
        time(stored.completed_at),
        text(snapshot.closed.as_ref().map(|closed| &closed.note)),
        text(payment.dest_tag.as_ref()),
        text(facts.hash.value.as_ref()),
        payment.test.to_string(),
        part(entry.is_completed, proceeds.map(|proceeds| &proceeds.gross)),
        part(entry.is_completed, proceeds.map(|proceeds| &proceeds.net)),
        part(entry.is_completed, payment.amount.as_ref()),
        part(entry.is_refund, payment.amount.as_ref()),
        time(*refunded_at),
        text(fiat.map(|fiat| &fiat.currency)),
        own(fiat.map(|fiat| &fiat.amount)),
        own(fiat.and_then(|fiat| fiat.net.as_ref())),
    ]
}

/// A number, or a word of ours.
fn own(value: Option<impl Display>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

fn time(time: Option<Timestamp>) -> String {
    time.map(|time| format!("{time:.0}")).unwrap_or_default()
}

/// Text from outside.
fn text(text: Option<&String>) -> String {
    text.map(|text| defuse(text)).unwrap_or_default()
}

/// Puts `'` wherever a spreadsheet could start a formula: at the start of the cell, and after
/// anything that one with other settings takes for a separator.
fn defuse(text: &str) -> String {
    let dangerous = |rest: &str| {
        let visible =
            rest.trim_start_matches(|c: char| c.is_whitespace() || c.is_control() || c == '"');
        visible.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
    };
    let mut safe = String::with_capacity(text.len());
    safe.extend(text.starts_with(['\t', '\r']).then_some('\''));
    for part in text.split_inclusive([';', '\t', '\r', '\n']) {
        safe.extend(dangerous(part).then_some('\''));
        // Other control characters would reach a terminal that the file is printed on.
        safe.extend(
            part.chars()
                .map(|c| if c.is_control() && !c.is_ascii_whitespace() { '\u{fffd}' } else { c }),
        );
    }
    safe
}
