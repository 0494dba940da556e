//! A payment as format 1 wrote it: the sum of its reports, without their sources.

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::{Result, value::RawValue};

use super::{format_3, format_4};
use crate::service::rules::{
    Key, Owner, Report, ReportedAttempt, ReportedStatus, ReportedSum, Snapshot, Stage,
};
use crate::{
    payment::{Kind, Platform, Source, State},
    values::Amount,
};

/// The payment, its rank, confirmations, address and e-mail.
#[derive(Deserialize)]
struct Packed<'a>(#[serde(borrow)] &'a RawValue, i64, Option<u32>, Option<String>, Option<String>);

/// Reads it as one report.
pub(super) fn unpack(data: &str, key: Key, notified: bool) -> Result<Snapshot> {
    let Packed(payment, rank, confirmations, address, email) = serde_json::from_str(data)?;
    let old = format_4::unpack_event(payment.get())?;
    let has_completed = old.state >= Some(State::Completed);
    let mut amount = old.amount;
    let mut received = old.coin_received;
    if let (Platform::V2, Kind::Deposit, false, Some(fee)) =
        (old.platform, old.kind, has_completed, &old.fee)
    {
        // Format 1 stored the sum after the fee. A handler expects the sum before it.
        amount = amount.and_then(|gained| gained.checked_add(fee));
        received.clone_from(&amount);
    }
    let status = ReportedStatus {
        stage: old.state.map(Stage::from),
        rank,
        confirmations: confirmations.filter(|_| old.platform == Platform::Legacy),
        code: old.status,
        text: old.status_text,
    };
    let source = if notified { Source::Notification } else { Source::Reconciliation };
    let (fee_of_sum, fee) =
        if old.kind == Kind::Payment { (None, old.fee) } else { (old.fee, None) };
    let seen = Report::new(old.platform, key, source, status);

    let attempt = ReportedAttempt {
        coin: old.coin,
        has_funds: received.as_ref().map(Amount::is_positive),
        due: old.coin_due,
        received,
        fee,
        confirmations,
        address,
        ..ReportedAttempt::default()
    };
    let mut snapshot = Snapshot::new(
        Report {
            // Format 1 took every payment of the account for this shop's.
            owner: if notified || has_completed { Owner::Ours } else { Owner::InDoubt },
            r#type: old.r#type,
            reference: old.reference,
            email,
            price: ReportedSum { amount, currency: old.currency, fee: fee_of_sum },
            attempts: vec![attempt],
            ..seen
        },
        Timestamp::MAX,
    );
    // Format 1 kept an invoice's first price, which may have been edited before it was paid.
    snapshot.facts.price.provenance.paid &= has_completed || old.platform == Platform::Legacy;
    let standing = format_3::standing(old.state, old.hold);
    Ok(Snapshot { standing, sequence: old.sequence, source: old.source, ..snapshot })
}
