//! What is safe to send to the most careless script, and under which code. No I/O.

use crate::service::{delivery::known::Known, store::Reason};
use crate::{
    dispatch::Subject,
    payment::{Action, Kind, Payment, Platform},
};

/// Why no script gets an event of this type. Scripts ship on any success code, so they get one
/// only with the one completion.
pub(in crate::service::delivery) fn why_never_sent(subject: &Subject) -> Option<Reason> {
    match subject.action {
        Action::Held => Some(Reason::Held),
        Action::Updated => Some(Reason::Update),
        Action::Received => Some(Reason::UnknownType),
        Action::Pending if subject.status.as_deref() == Some("2") => Some(Reason::LooksPaid),
        Action::Pending | Action::Failed | Action::Completed | Action::Reversed => None,
    }
}

/// Why this event must not be sent now.
pub(super) fn reason_not_to_send(action: Action, data: &Payment, known: &Known) -> Option<Reason> {
    let no_price = (data.amount.is_none() || data.currency.is_none()).then_some(Reason::NoPrice);
    // A script that was sent the success must get its reversal.
    if action == Action::Reversed && known.success_was_sent {
        return None;
    }
    // The script returns its user's balance then.
    if action == Action::Failed && data.kind == Kind::Withdrawal {
        return None;
    }
    if action == Action::Completed {
        return no_price;
    }
    let reasons = [
        (!known.payment.facts.notified, Reason::OnlyTheApi),
        (known.paid_by_another, Reason::PaidByAnother),
        (action == Action::Pending && known.would_be_held, Reason::WouldBeHeld),
    ];
    why_never_sent(&Subject::of(data, action))
        .or(reasons.into_iter().find_map(|(applies, reason)| applies.then_some(reason)))
        .or(no_price)
}

/// The last code that CoinPayments sends for a success of this kind. Some scripts wait for it.
pub(crate) fn success_code(kind: Kind) -> &'static str {
    match kind {
        Kind::Withdrawal | Kind::Transfer => "2",
        Kind::Payment | Kind::Deposit | Kind::Other => "100",
    }
}

/// The legacy status code for an event of either platform.
pub(super) fn code(action: Action, data: &Payment) -> String {
    let confirmed = matches!(data.status.as_deref(), Some("paid" | "scheduledForPayout"));
    match (action, data.platform, &data.status) {
        (Action::Completed, ..) => success_code(data.kind),
        (_, Platform::Legacy, Some(code)) => code,
        (Action::Failed, ..) => "-1",
        (Action::Reversed, ..) => "-2",
        _ if confirmed || data.kind == Kind::Withdrawal => "1",
        _ => "0",
    }
    .to_owned()
}

/// What CoinPayments writes beside a code. Some scripts go by the wording.
pub(super) fn usual_text(kind: Kind, code: &str) -> Option<&'static str> {
    Some(match (kind, code) {
        (Kind::Deposit, "100") => "Deposit confirmed",
        (Kind::Deposit, "0") => "Deposit seen on network, but not confirmed",
        (Kind::Payment, "0") => "Waiting for buyer funds...",
        (Kind::Payment, "1") => "Funds received and confirmed, sending to you shortly...",
        (Kind::Payment, "-1") => "Cancelled / Timed Out",
        (_, "-1") => "Cancelled",
        (_, "0" | "1") => "Pending",
        _ if code == success_code(kind) => "Complete",
        _ => return None,
    })
}
