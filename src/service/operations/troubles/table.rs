//! Everything that needs a person: how it is found, what it says, and what clears it.

use std::time::Duration;

use crate::service::{
    alerts::AlertType,
    rules::Concern,
    store::{
        PAUSE_TROUBLE,
        troubles::{CaseQuery, LASTING},
    },
};

/// One row of the table.
#[derive(Debug)]
pub(crate) struct Trouble {
    /// In metrics, and in what the store remembers of alerts and dismissals.
    pub name: &'static str,
    pub(super) finder: Finder,
    /// What one case is called, and what several are.
    pub(super) one: &'static str,
    pub(super) many: &'static str,
    /// What stands beside a payment that has it.
    pub label: &'static str,
    pub meaning: &'static str,
    pub fix: &'static str,
    /// Where the console lists its cases.
    pub page: &'static str,
    /// Whether a payment or an event is not getting through.
    pub is_severe: bool,
    /// Whether it can be dismissed, since its cause may be beyond repair.
    pub is_dismissible: bool,
    /// The `type` of its alerts, if it has any.
    pub(in crate::service::operations) alert_type: Option<AlertType>,
    /// How long a case must last before it causes an alert.
    pub(in crate::service::operations) alert_delay: Duration,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Finder {
    Store(CaseQuery),
    /// Deliveries that no process works on.
    MissingHandlers,
    /// The record of the last runs.
    Reconciliation,
    /// The mark of a restore.
    Pause,
    /// The count of refused requests that were not kept.
    DroppedRefusals,
    /// A write.
    Outage,
}

/// The most urgent first.
pub(crate) const TROUBLES: &[&Trouble] = &[
    &STORE_DOWN,
    &PAUSED,
    &DEAD,
    &FAILING,
    &MISSING_HANDLER,
    &OUTCOME_UNKNOWN,
    &RESTORED,
    &HELD,
    &DOUBTED,
    &WITHDRAWAL_IN_DOUBT,
    &REVERSED,
    &CONTRADICTED,
    &UNHANDLED,
    &UNKNOWN_STATUS,
    &STALLED,
    &FAILED_WITH_FUNDS,
    &ATTEMPT_REFUNDED,
    &UNREADABLE,
    &REFUSALS,
    &DROPPED,
    &RECONCILIATION,
];

pub(in crate::service::operations) const HELD: Trouble = Trouble {
    name: "payment_held",
    finder: Finder::Store(CaseQuery::Payments(Concern::Held)),
    one: "held payment",
    many: "held payments",
    label: "held",
    meaning: "Paid, but a check has failed.",
    fix: "Release it, or refund and close it.",
    page: "/payments?state=held&attention=true",
    is_severe: false,
    is_dismissible: false,
    alert_type: Some(AlertType::Held),
    alert_delay: Duration::ZERO,
};

const RESTORED: Trouble = Trouble {
    name: "payment_restored",
    finder: Finder::Store(CaseQuery::Payments(Concern::Restored)),
    one: "payment since the backup",
    many: "payments since the backup",
    meaning: "Held as `restored`: the store has forgotten what was shipped, refunded or cancelled.",
    fix: "Close what must not ship, then run `coinhook release --restored`. Release or close what stays held.",
    page: "/payments?hold=restored&attention=true",
    ..HELD
};

const DOUBTED: Trouble = Trouble {
    name: "receipt_in_doubt",
    finder: Finder::Store(CaseQuery::Payments(Concern::ReceiptInDoubt)),
    one: "wallet receipt in doubt",
    many: "wallet receipts in doubt",
    meaning: "Held until the API shows that it is not the payout of an invoice.",
    fix: "`coinhook reconcile` asks now, and shows why a lookup fails.",
    page: "/payments?kind=deposit&hold=unknown_owner&attention=true",
    // Most of them end by themselves, at the next lookup.
    alert_delay: LASTING,
    ..HELD
};

const FAILED_WITH_FUNDS: Trouble = Trouble {
    name: "failed_with_funds",
    finder: Finder::Store(CaseQuery::Payments(Concern::FailedWithFunds)),
    one: "failed payment with funds",
    many: "failed payments with funds",
    label: "has funds",
    meaning: "Too little came, or it came too late.",
    fix: "Have CoinPayments refund or reopen it, then close it.",
    page: "/payments?state=failed&attention=true",
    alert_type: Some(AlertType::FailedWithFunds),
    ..HELD
};

const ATTEMPT_REFUNDED: Trouble = Trouble {
    name: "attempt_refunded",
    finder: Finder::Store(CaseQuery::Payments(Concern::AttemptRefunded)),
    one: "invoice paid short or late",
    many: "invoices paid short or late",
    label: "has funds",
    meaning: "CoinPayments refunds the buyer, and the invoice stays unpaid.",
    fix: "Ask the buyer to pay again, which clears this. If they will not, close it.",
    page: "/payments?state=pending&attention=true",
    alert_type: Some(AlertType::AttemptRefunded),
    ..HELD
};

const REVERSED: Trouble = Trouble {
    name: "payment_reversed",
    finder: Finder::Store(CaseQuery::Payments(Concern::ChargedBack)),
    one: "reversed payment",
    many: "reversed payments",
    label: "had completed",
    meaning: "Refunded or charged back after it had completed, so its order may have shipped.",
    fix: "Stop or recall the order, then close the payment.",
    page: "/payments?state=reversed&attention=true",
    alert_type: Some(AlertType::Reversed),
    ..HELD
};

const OUTCOME_UNKNOWN: Trouble = Trouble {
    name: "withdrawal_unknown",
    finder: Finder::Store(CaseQuery::Payments(Concern::OutcomeUnknown)),
    one: "withdrawal with an unknown outcome",
    many: "withdrawals with an unknown outcome",
    label: "outcome unknown",
    meaning: "The call that sends it has had no usable reply, and no lookup has found it. It is not sent again.",
    fix: "Look in the account's history. If it has never gone out, run `coinhook withdrawals REFERENCE --fail NOTE`.",
    page: "/withdrawals?state=unknown",
    is_severe: true,
    alert_type: Some(AlertType::WithdrawalUnknown),
    ..HELD
};

const WITHDRAWAL_IN_DOUBT: Trouble = Trouble {
    name: "withdrawal_in_doubt",
    finder: Finder::Store(CaseQuery::Payments(Concern::WithdrawalInDoubt)),
    one: "withdrawal in doubt",
    many: "withdrawals in doubt",
    label: "in doubt",
    meaning: "It may be one that coinhook has made, so it causes no event until a lookup has told.",
    fix: "`coinhook reconcile` asks now, and shows why a lookup fails.",
    page: "/payments?kind=withdrawal&attention=true",
    ..OUTCOME_UNKNOWN
};

const CONTRADICTED: Trouble = Trouble {
    name: "withdrawal_contradicted",
    finder: Finder::Store(CaseQuery::Payments(Concern::Contradicted)),
    one: "withdrawal reported both ways",
    many: "withdrawals reported both ways",
    label: "also failed",
    meaning: "It was reported as failed and as completed, so its sum may have been both refunded and sent.",
    fix: "Check it at CoinPayments, put its user's balance right, then close it.",
    page: "/payments?kind=withdrawal&attention=true",
    alert_type: Some(AlertType::Contradicted),
    ..HELD
};

const UNHANDLED: Trouble = Trouble {
    name: "payment_unhandled",
    finder: Finder::Store(CaseQuery::Payments(Concern::Unhandled)),
    one: "payment that no handler took",
    many: "payments that no handler took",
    label: "no handler",
    meaning: "Money has moved, and no handler takes its event.",
    fix: "Add a handler and replay it, or deal with it by hand and close it. If its kind needs no handler, list that in `ignore_unhandled`.",
    page: "/payments?attention=true",
    is_severe: true,
    alert_type: Some(AlertType::Unhandled),
    ..HELD
};

const UNKNOWN_STATUS: Trouble = Trouble {
    name: "status_unknown",
    finder: Finder::Store(CaseQuery::Payments(Concern::UnknownStatus)),
    one: "payment with an unknown status",
    many: "payments with an unknown status",
    label: "unknown status",
    meaning: "CoinPayments has reported a status that this release does not know.",
    fix: "Check it at CoinPayments, then close it.",
    page: "/payments?attention=true",
    alert_type: Some(AlertType::UnknownStatus),
    ..HELD
};

const STALLED: Trouble = Trouble {
    name: "payment_stalled",
    finder: Finder::Store(CaseQuery::Payments(Concern::Stalled)),
    one: "stalled deposit or withdrawal",
    many: "stalled deposits or withdrawals",
    label: "for over a day",
    meaning: "It has been pending for more than a day.",
    fix: "Check it at CoinPayments. If it has ended there, resend its IPN or run `coinhook reconcile`. If it never will, close it.",
    page: "/payments?state=pending&attention=true",
    alert_type: Some(AlertType::Stalled),
    ..HELD
};

const DEAD: Trouble = Trouble {
    name: "delivery_dead",
    finder: Finder::Store(CaseQuery::DeadDeliveries),
    one: "dead delivery",
    many: "dead deliveries",
    label: "delivery dead",
    meaning: "Every retry has failed, so a handler never got the event.",
    fix: "Fix the handler, then run `coinhook retry --state dead`.",
    page: "/deliveries?state=dead",
    is_severe: true,
    is_dismissible: false,
    alert_type: Some(AlertType::Dead),
    alert_delay: Duration::ZERO,
};

const FAILING: Trouble = Trouble {
    name: "delivery_failing",
    finder: Finder::Store(CaseQuery::FailingDeliveries),
    one: "failing delivery",
    many: "failing deliveries",
    meaning: "A handler keeps failing to take an event.",
    fix: "The payment's timeline has its responses. Fix it, then run `coinhook retry --state waiting`.",
    page: "/deliveries?state=waiting",
    alert_type: Some(AlertType::HandlerFailing),
    alert_delay: LASTING,
    ..DEAD
};

const MISSING_HANDLER: Trouble = Trouble {
    name: "handler_missing",
    finder: Finder::MissingHandlers,
    one: "missing handler",
    many: "missing handlers",
    meaning: "Deliveries wait for a handler that is not configured, or whose service is not running.",
    fix: "Configure or start it again, or run `coinhook retry --handler OLD --to NEW` or `coinhook discard --handler OLD`.",
    page: "/deliveries?state=waiting",
    // During a rolling upgrade, another replica may have it.
    alert_delay: LASTING,
    alert_type: Some(AlertType::HandlerMissing),
    ..DEAD
};

const UNREADABLE: Trouble = Trouble {
    name: "unreadable",
    finder: Finder::Store(CaseQuery::Unreadable),
    one: "unreadable notification",
    many: "unreadable notifications",
    label: "unreadable",
    meaning: "Authentic and stored, but not understood, so there was no event.",
    fix: "Read it in the console, and check its payment at CoinPayments. After an upgrade, run `coinhook reread`.",
    page: "/unreadable",
    is_severe: true,
    is_dismissible: true,
    alert_type: Some(AlertType::Unreadable),
    alert_delay: Duration::ZERO,
};

const REFUSALS: Trouble = Trouble {
    name: "refusals",
    finder: Finder::Store(CaseQuery::Refusals),
    one: "refused request",
    many: "refused requests",
    meaning: "A forgery, or a wrong secret or setting.",
    fix: "The console and `coinhook doctor` name the likely cause. After a fix, run `coinhook recheck`.",
    page: "/refusals",
    is_severe: false,
    alert_type: Some(AlertType::Refused),
    ..UNREADABLE
};

pub(in crate::service::operations) const DROPPED: Trouble = Trouble {
    name: "refusals_dropped",
    finder: Finder::DroppedRefusals,
    one: "gap in the refused requests",
    many: "gaps in the refused requests",
    meaning: "More signed requests were refused than could be kept, so `coinhook recheck` cannot bring all their payments back.",
    fix: "Run `coinhook reconcile`, and resend the IPNs of that time from the IPN history at CoinPayments.",
    // The refusals themselves have had one.
    alert_type: None,
    ..REFUSALS
};

const RECONCILIATION: Trouble = Trouble {
    name: "reconciliation",
    finder: Finder::Reconciliation,
    one: "failing reconciliation",
    many: "failing reconciliations",
    meaning: "A payment whose notification is lost would not be found.",
    fix: "`coinhook reconcile` shows why.",
    page: "/",
    alert_type: Some(AlertType::Reconciliation),
    ..REFUSALS
};

pub(in crate::service::operations) const STORE_DOWN: Trouble = Trouble {
    name: "store_down",
    finder: Finder::Outage,
    one: "replica that cannot write to the store",
    many: "replicas that cannot write to the store",
    meaning: "This replica answers 503, and speaks only for itself. CoinPayments sends notifications again, but not for ever.",
    fix: "Check the database, its disk and the network to it, then run `coinhook doctor` on that host.",
    page: "/",
    alert_type: Some(AlertType::StoreDown),
    ..DEAD
};

pub(crate) const PAUSED: Trouble = Trouble {
    name: PAUSE_TROUBLE,
    finder: Finder::Pause,
    one: "paused store",
    many: "paused stores",
    meaning: "The store has been restored from a backup, and is paused: it takes notifications, but nothing completes and nothing is delivered.",
    fix: "Run `coinhook reconcile`, enter the orders, cancellations and refunds since the backup again, then run `coinhook release --restored`.",
    page: "/payments?hold=restored&attention=true",
    alert_type: Some(AlertType::StorePaused),
    ..DEAD
};
