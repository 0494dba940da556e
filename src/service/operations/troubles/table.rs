//! Everything that needs a person: how it is found, what it says, and what clears it.

use crate::service::{
    alerts::AlertType,
    rules::Concern,
    store::{PAUSE_TROUBLE, troubles::CaseQuery},
};
use crate::values::words;

words! {
    /// The most urgent first. The word names it in metrics, and in the store's record of alerts
    /// and dismissals.
    pub(crate) enum Trouble {
        StoreDown = "store_down",
        Paused = "store_paused",
        DeadDelivery = "delivery_dead",
        FailingDelivery = "delivery_failing",
        MissingHandler = "handler_missing",
        OutcomeUnknown = "withdrawal_unknown",
        HistoryUnread = "history_unread",
        NoFunds = "withdrawal_no_funds",
        NotAllowed = "withdrawal_not_allowed",
        OverLimit = "withdrawal_over_limit",
        AwaitsEmail = "withdrawal_awaits_email",
        Nameless = "withdrawal_nameless",
        Restored = "payment_restored",
        Held = "payment_held",
        ReceiptInDoubt = "receipt_in_doubt",
        WithdrawalInDoubt = "withdrawal_in_doubt",
        Reversed = "payment_reversed",
        Contradicted = "withdrawal_contradicted",
        Unhandled = "payment_unhandled",
        UnknownStatus = "status_unknown",
        Stalled = "payment_stalled",
        FailedWithFunds = "failed_with_funds",
        AttemptRefunded = "attempt_refunded",
        Unreadable = "unreadable",
        Refusals = "refusals",
        DroppedRefusals = "refusals_dropped",
        Reconciliation = "reconciliation",
    }
}

// A restore clears the record of this trouble's alerts, and finds that record by its name.
const _: () = assert!(Trouble::Paused.as_str().eq_ignore_ascii_case(PAUSE_TROUBLE));

pub(crate) struct Row {
    pub(super) finder: Finder,
    /// What one case is called, and what several are called.
    pub(super) noun: [&'static str; 2],
    pub meaning: &'static str,
    pub fix: &'static str,
    /// Where the console lists its cases.
    pub page: &'static str,
    /// Whether money or an event is going astray.
    pub is_severe: bool,
    pub alerting: Alerting,
}

/// Where the cases of a trouble are found.
pub(super) enum Finder {
    /// The payments with this concern. Lists show the label beside each of them.
    Payments(Concern, &'static str),
    Store(CaseQuery),
    /// Deliveries that no process works on.
    MissingHandlers,
    /// The record of the last runs.
    Reconciliation,
    /// The flag that a restore sets.
    Pause,
    /// The count of refused requests that were not kept.
    DroppedRefusals,
    /// The record of failures to read the history before a withdrawal.
    HistoryFault,
    /// A test write.
    Outage,
}

/// When a new case causes an alert, and of which type.
pub(crate) enum Alerting {
    AtOnce(AlertType),
    IfItLasts(AlertType),
    Never,
}

impl Trouble {
    /// These can be dismissed, since their cause may be beyond repair.
    pub(crate) fn is_dismissible(self) -> bool {
        [
            Self::HistoryUnread,
            Self::Unreadable,
            Self::Refusals,
            Self::DroppedRefusals,
            Self::Reconciliation,
        ]
        .contains(&self)
    }

    pub(crate) fn row(self) -> Row {
        match self {
            Self::StoreDown => Row {
                finder: Finder::Outage,
                noun: [
                    "replica that cannot write to the store",
                    "replicas that cannot write to the store",
                ],
                meaning: "This replica answers 503, and speaks only for itself. CoinPayments sends notifications again, but not for ever.",
                fix: "Check the database, its disk and the network to it, then run `coinhook doctor` on that host.",
                page: "/",
                is_severe: true,
                alerting: Alerting::AtOnce(AlertType::StoreDown),
            },
            Self::Paused => Row {
                finder: Finder::Pause,
                noun: ["paused store", "paused stores"],
                meaning: "The store has been restored from a backup, and is paused: it takes notifications, but nothing completes and nothing is delivered.",
                fix: "Run `coinhook reconcile`, register and cancel the orders since the backup again, close each payment that you have dealt with as `shipped` or `refunded`, then run `coinhook release --restored`.",
                page: "/payments?hold=restored&attention=true",
                is_severe: true,
                alerting: Alerting::AtOnce(AlertType::StorePaused),
            },
            Self::DeadDelivery => Row {
                finder: Finder::Store(CaseQuery::DeadDeliveries),
                noun: ["dead delivery", "dead deliveries"],
                meaning: "Every retry has failed, so a handler never got the event.",
                fix: "Fix the handler, then run `coinhook retry --state dead`.",
                page: "/deliveries?state=dead",
                is_severe: true,
                alerting: Alerting::AtOnce(AlertType::Dead),
            },
            Self::FailingDelivery => Row {
                finder: Finder::Store(CaseQuery::FailingDeliveries),
                noun: ["failing delivery", "failing deliveries"],
                meaning: "A handler keeps failing to take an event.",
                fix: "The payment's timeline has its responses. Fix it, then run `coinhook retry --state waiting`.",
                page: "/deliveries?state=waiting",
                is_severe: true,
                alerting: Alerting::IfItLasts(AlertType::HandlerFailing),
            },
            Self::MissingHandler => Row {
                finder: Finder::MissingHandlers,
                noun: ["missing handler", "missing handlers"],
                meaning: "Deliveries wait for a handler that is not configured, or whose service is not running.",
                fix: "Configure or start it again, or run `coinhook retry --handler OLD --to NEW` or `coinhook discard --handler OLD`.",
                page: "/deliveries?state=waiting",
                is_severe: true,
                // During a rolling upgrade, another replica may have the handler.
                alerting: Alerting::IfItLasts(AlertType::HandlerMissing),
            },
            Self::OutcomeUnknown => Row {
                finder: Finder::Payments(Concern::OutcomeUnknown, "outcome unknown"),
                noun: ["withdrawal with an unknown outcome", "withdrawals with an unknown outcome"],
                meaning: "The call that sends it has had no usable reply or no transaction, and no lookup has found it. It is not sent again.",
                fix: "Look in the account's history. Then run `coinhook withdrawals REFERENCE` with `--fail NOTE`, or with `--sent NOTE --payment-id ID`.",
                page: "/payments?kind=withdrawal&attention=true",
                is_severe: true,
                alerting: Alerting::AtOnce(AlertType::WithdrawalUnknown),
            },
            Self::HistoryUnread => Row {
                finder: Finder::HistoryFault,
                noun: ["history that cannot be read", "histories that cannot be read"],
                meaning: "No withdrawal is sent until the account's history has shown that it is new. Your site gets a 503.",
                fix: "`coinhook doctor` tests the keys and their permissions.",
                page: "/",
                is_severe: true,
                alerting: Alerting::AtOnce(AlertType::WithdrawalsStopped),
            },
            Self::NoFunds => Row {
                finder: Finder::Payments(Concern::NoFunds, "no funds"),
                noun: ["withdrawal that lacked funds", "withdrawals that lacked funds"],
                meaning: "The account lacks the coins, so withdrawals in that coin fail.",
                fix: "Add funds, then close the payment.",
                page: "/payments?kind=withdrawal&attention=true",
                is_severe: true,
                alerting: Alerting::AtOnce(AlertType::WithdrawalsStopped),
            },
            Self::NotAllowed => Row {
                finder: Finder::Payments(Concern::NotAllowed, "not allowed"),
                noun: ["withdrawal that was not allowed", "withdrawals that were not allowed"],
                meaning: "The API key is missing or may not withdraw, so withdrawals fail.",
                fix: "`coinhook doctor` shows what is missing. Mend it, then close the payment.",
                page: "/payments?kind=withdrawal&attention=true",
                is_severe: true,
                alerting: Alerting::AtOnce(AlertType::WithdrawalsStopped),
            },
            Self::OverLimit => Row {
                finder: Finder::Payments(Concern::OverLimit, "over limit"),
                noun: ["withdrawal over the limit", "withdrawals over the limit"],
                meaning: "Its coin has no daily limit, or it would pass that. It has failed.",
                fix: "If your site was right to ask, raise `withdrawals.daily_limit`. Then close the payment.",
                page: "/payments?kind=withdrawal&attention=true",
                is_severe: true,
                alerting: Alerting::AtOnce(AlertType::WithdrawalsStopped),
            },
            Self::AwaitsEmail => Row {
                finder: Finder::Payments(Concern::AwaitsEmail, "awaits e-mail"),
                noun: [
                    "withdrawal that waits for an e-mail",
                    "withdrawals that wait for an e-mail",
                ],
                meaning: "CoinPayments sends it only once its e-mail is confirmed, since the key lacks the permission for `auto_confirm`.",
                fix: "Confirm or cancel it at CoinPayments, and allow `auto_confirm` for the key.",
                page: "/payments?kind=withdrawal&attention=true",
                is_severe: true,
                alerting: Alerting::AtOnce(AlertType::WithdrawalsStopped),
            },
            Self::Nameless => Row {
                finder: Finder::Payments(Concern::Nameless, "no reference"),
                noun: ["withdrawal without a reference", "withdrawals without a reference"],
                meaning: "A restore has erased its reference, and its note has come back cut. So your site may not have heard of its end.",
                fix: "Have your site repeat each call whose end it has not had. Close what is left.",
                page: "/payments?kind=withdrawal&attention=true",
                is_severe: true,
                alerting: Alerting::AtOnce(AlertType::WithdrawalUnknown),
            },
            Self::Restored => Row {
                finder: Finder::Payments(Concern::Restored, "held"),
                noun: ["payment since the backup", "payments since the backup"],
                meaning: "Held as `restored`: the store has forgotten what was shipped, refunded or cancelled.",
                fix: "Close what you have dealt with, as `shipped` or `refunded`, then run `coinhook release --restored`. Release or close what stays held.",
                page: "/payments?hold=restored&attention=true",
                is_severe: false,
                alerting: Alerting::AtOnce(AlertType::Held),
            },
            Self::Held => Row {
                finder: Finder::Payments(Concern::Held, "held"),
                noun: ["held payment", "held payments"],
                meaning: "Paid, but a check has failed.",
                fix: "Release it, or refund and close it.",
                page: "/payments?state=held&attention=true",
                is_severe: false,
                alerting: Alerting::AtOnce(AlertType::Held),
            },
            Self::ReceiptInDoubt => Row {
                finder: Finder::Payments(Concern::ReceiptInDoubt, "held"),
                noun: ["wallet receipt in doubt", "wallet receipts in doubt"],
                meaning: "Held until the API shows that it is not the payout of an invoice.",
                fix: "`coinhook reconcile` asks now, and shows why a lookup fails.",
                page: "/payments?kind=deposit&hold=unknown_owner&attention=true",
                is_severe: false,
                // Most of them end by themselves, at the next lookup.
                alerting: Alerting::IfItLasts(AlertType::Held),
            },
            Self::WithdrawalInDoubt => Row {
                finder: Finder::Payments(Concern::WithdrawalInDoubt, "in doubt"),
                noun: ["withdrawal in doubt", "withdrawals in doubt"],
                meaning: "It may be one that coinhook has made, so it causes no event until a lookup has told.",
                fix: "`coinhook reconcile` asks now, and shows why a lookup fails.",
                page: "/payments?kind=withdrawal&attention=true",
                is_severe: true,
                alerting: Alerting::AtOnce(AlertType::WithdrawalUnknown),
            },
            Self::Reversed => Row {
                finder: Finder::Payments(Concern::ChargedBack, "had completed"),
                noun: ["reversed payment", "reversed payments"],
                meaning: "Refunded or charged back after it had completed, so its order may have shipped.",
                fix: "Stop or recall the order, then close the payment.",
                page: "/payments?state=reversed&attention=true",
                is_severe: false,
                alerting: Alerting::AtOnce(AlertType::Reversed),
            },
            Self::Contradicted => Row {
                finder: Finder::Payments(Concern::Contradicted, "also failed"),
                noun: ["withdrawal reported both ways", "withdrawals reported both ways"],
                meaning: "It was reported as failed and also as under way or completed, or is in the history twice. So its user may have been paid twice.",
                fix: "Check it at CoinPayments, put its user's balance right, then close it.",
                page: "/payments?kind=withdrawal&attention=true",
                is_severe: true,
                alerting: Alerting::AtOnce(AlertType::Contradicted),
            },
            Self::Unhandled => Row {
                finder: Finder::Payments(Concern::Unhandled, "no handler"),
                noun: ["payment that no handler took", "payments that no handler took"],
                meaning: "No handler takes its event, so your shop or site has not heard of it.",
                fix: "Add a handler and replay it, or deal with it by hand and close it. If its kind needs no handler, list that in `ignore_unhandled`.",
                page: "/payments?attention=true",
                is_severe: true,
                alerting: Alerting::AtOnce(AlertType::Unhandled),
            },
            Self::UnknownStatus => Row {
                finder: Finder::Payments(Concern::UnknownStatus, "unknown status"),
                noun: ["payment with an unknown status", "payments with an unknown status"],
                meaning: "CoinPayments has reported a status that this release does not know.",
                fix: "Check it at CoinPayments, then close it.",
                page: "/payments?attention=true",
                is_severe: false,
                alerting: Alerting::AtOnce(AlertType::UnknownStatus),
            },
            Self::Stalled => Row {
                finder: Finder::Payments(Concern::Stalled, "for over a day"),
                noun: ["stalled deposit or withdrawal", "stalled deposits or withdrawals"],
                meaning: "It has been pending for more than a day.",
                fix: "Check it at CoinPayments. If it has ended there, resend its IPN or run `coinhook reconcile`. If it never will, close it.",
                page: "/payments?state=pending&attention=true",
                is_severe: false,
                alerting: Alerting::AtOnce(AlertType::Stalled),
            },
            Self::FailedWithFunds => Row {
                finder: Finder::Payments(Concern::FailedWithFunds, "has funds"),
                noun: ["failed payment with funds", "failed payments with funds"],
                meaning: "Too little came, or it came too late.",
                fix: "Have CoinPayments refund or reopen it, then close it. To accept it as it is, close it as shipped.",
                page: "/payments?state=failed&attention=true",
                is_severe: false,
                alerting: Alerting::AtOnce(AlertType::FailedWithFunds),
            },
            Self::AttemptRefunded => Row {
                finder: Finder::Payments(Concern::AttemptRefunded, "has funds"),
                noun: ["invoice paid short or late", "invoices paid short or late"],
                meaning: "CoinPayments refunds the buyer, and the invoice stays unpaid.",
                fix: "Ask the buyer to pay again, which clears this. Or close it as refunded, and they still can.",
                page: "/payments?state=pending&attention=true",
                is_severe: false,
                alerting: Alerting::AtOnce(AlertType::AttemptRefunded),
            },
            Self::Unreadable => Row {
                finder: Finder::Store(CaseQuery::Unreadable),
                noun: ["unreadable notification", "unreadable notifications"],
                meaning: "Authentic and stored, but not understood, so there was no event.",
                fix: "Read it in the console, and check its payment at CoinPayments. After an upgrade, run `coinhook reread`.",
                page: "/unreadable",
                is_severe: true,
                alerting: Alerting::AtOnce(AlertType::Unreadable),
            },
            Self::Refusals => Row {
                finder: Finder::Store(CaseQuery::Refusals),
                noun: ["refused request", "refused requests"],
                meaning: "A forgery, or a wrong secret or setting.",
                fix: "The console and `coinhook doctor` name the likely cause. After a fix, run `coinhook recheck`.",
                page: "/refusals",
                is_severe: false,
                alerting: Alerting::AtOnce(AlertType::Refused),
            },
            Self::DroppedRefusals => Row {
                finder: Finder::DroppedRefusals,
                noun: ["gap in the refused requests", "gaps in the refused requests"],
                meaning: "More signed requests were refused than could be kept, so `coinhook recheck` cannot bring all their payments back.",
                fix: "Run `coinhook reconcile`, and resend the IPNs of that time from the IPN history at CoinPayments.",
                page: "/refusals",
                is_severe: false,
                // The refusals themselves have caused an alert.
                alerting: Alerting::Never,
            },
            Self::Reconciliation => Row {
                finder: Finder::Reconciliation,
                noun: ["failing reconciliation", "failing reconciliations"],
                meaning: "A payment whose notification is lost would not be found.",
                fix: "`coinhook reconcile` shows why.",
                page: "/",
                is_severe: false,
                alerting: Alerting::AtOnce(AlertType::Reconciliation),
            },
        }
    }
}
