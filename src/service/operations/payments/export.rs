//! Payments as CSV, a page at a time.

use crate::service::store::payments::Listed;
use crate::values::Amount;

pub(crate) const HEADER: &str = "created_at,updated_at,platform,kind,type,id,state,hold,status,status_text,reference,\
                                 amount,currency,coin,coin_due,coin_received,fee,address,email,completed_at,closed,dest_tag,hash,test\r\n";

pub(crate) fn rows(page: &[Listed]) -> Vec<u8> {
    let mut csv =
        csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::new());
    for listed @ Listed { stored, updated_at, .. } in page {
        let payment = listed.payment();
        let text = |text: &Option<String>| text.as_deref().map(defuse).unwrap_or_default();
        let sum =
            |amount: &Option<Amount>| amount.as_ref().map(ToString::to_string).unwrap_or_default();
        let code = payment.status.clone().filter(|status| status.parse::<i32>().is_ok());
        // Writing to memory cannot fail.
        let _ = csv.write_record([
            format!("{:.0}", stored.created_at),
            format!("{updated_at:.0}"),
            payment.platform.to_string(),
            payment.kind.to_string(),
            text(&payment.r#type),
            defuse(&payment.id),
            payment.state.map(|state| state.to_string()).unwrap_or_default(),
            payment.hold.map(|hold| hold.to_string()).unwrap_or_default(),
            code.unwrap_or_else(|| text(&payment.status)),
            text(&payment.status_text),
            text(&payment.reference),
            sum(&payment.amount),
            text(&payment.currency),
            text(&payment.coin),
            sum(&payment.coin_due),
            sum(&payment.coin_received),
            sum(&payment.fee),
            text(&payment.address),
            text(&stored.snapshot.facts.email.value),
            stored.completed_at.map(|time| format!("{time:.0}")).unwrap_or_default(),
            text(&stored.snapshot.closed.as_ref().map(|closed| closed.note.clone())),
            text(&payment.dest_tag),
            text(&stored.snapshot.facts.hash.value),
            payment.test.to_string(),
        ]);
    }
    csv.into_inner().unwrap_or_default()
}

/// Puts `'` wherever a spreadsheet could start a formula: at the start of the cell, and after
/// anything that one with other settings takes for a separator.
fn defuse(text: &str) -> String {
    let dangerous = |rest: &str| {
        let visible =
            rest.trim_start_matches(|c: char| c.is_whitespace() || c.is_control() || c == '"');
        visible.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
    };
    let mut safe = String::from(if text.starts_with(['\t', '\r']) { "'" } else { "" });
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
