//! What an action will do or has done, in words.

use derive_more::Display;

use crate::values::words;

words! {
    pub(super) enum BulkAction {
        Retry = "retry",
        Discard = "discard",
        Replay = "replay",
        Recheck = "recheck",
        Reread = "reread",
        ReleaseRestored = "release_restored",
    }
}

words! {
    /// What was decided about one thing.
    pub(super) enum Decided {
        Released = "release-1",
        CompletedBefore = "release-0",
        Payout = "payout",
        Closed = "closed",
        Cancelled = "cancelled",
        Dismissed = "dismissed",
        Failed = "failed",
    }
}

/// What an action did. It travels in a cookie to the next page, which shows it once.
#[derive(Debug, Clone, Copy, Display)]
pub(super) enum Notice {
    One(Decided),
    #[display("{}-{}", _0.action, _0.count)]
    Bulk(Bulk),
}

impl Notice {
    pub(super) const COOKIE: &str = "coinhook_notice";

    pub(super) fn parse(text: &str) -> Option<Self> {
        text.parse().ok().map(Self::One).or_else(|| {
            let (action, count) = text.split_once('-')?;
            Some(Self::Bulk(Bulk { action: action.parse().ok()?, count: count.parse().ok()? }))
        })
    }

    pub(super) fn text(self) -> String {
        match self {
            Self::One(Decided::Released) => "Released. The payment is completed.".into(),
            Self::One(Decided::CompletedBefore) => "This payment had completed already.".into(),
            Self::One(Decided::Payout) => {
                "Not released: it is the payout of an invoice, which has reported this money."
                    .into()
            }
            Self::One(Decided::Closed) => "Closed. The payment no longer needs attention.".into(),
            Self::One(Decided::Failed) => {
                "The withdrawal has failed, and your handlers are told.".into()
            }
            Self::One(Decided::Cancelled) => "The order is cancelled.".into(),
            Self::One(Decided::Dismissed) => {
                "Dismissed. It shows again if it happens again.".into()
            }
            Self::Bulk(bulk) => bulk.done(),
        }
    }
}

/// An action, and on how many things.
#[derive(Debug, Clone, Copy)]
pub(super) struct Bulk {
    pub action: BulkAction,
    pub count: u64,
}

impl Bulk {
    fn done(self) -> String {
        match self.action {
            BulkAction::Retry | BulkAction::Replay => format!("Queued {}.", self.things()),
            BulkAction::Discard => format!("Discarded {}.", self.things()),
            BulkAction::Recheck | BulkAction::Reread => format!("Took in {}.", self.things()),
            BulkAction::ReleaseRestored => {
                format!("The store is not paused. Left {} to the other checks.", self.things())
            }
        }
    }

    pub(super) fn things(self) -> String {
        match self.action {
            BulkAction::Retry | BulkAction::Discard | BulkAction::Replay => {
                counted(self.count, "delivery", "deliveries")
            }
            BulkAction::Recheck | BulkAction::Reread => {
                counted(self.count, "notification", "notifications")
            }
            BulkAction::ReleaseRestored => counted(self.count, "payment", "payments"),
        }
    }

    /// The verb of its button, what it will do, and why there may be nothing to do.
    pub(super) fn wording(self) -> [&'static str; 3] {
        const TAKEN_IN: &str = "They pass the same rules and checks as new ones, and their events go to your handlers.";
        match self.action {
            BulkAction::Retry => [
                "Retry",
                "Each is tried now, and a dead one gets all its retries again.",
                "No dead or waiting delivery can be sent.",
            ],
            BulkAction::Discard => [
                "Discard",
                "No handler gets these events, so ship or refund their payments by hand. The events stay stored, and can be replayed.",
                "No dead or waiting delivery can be discarded.",
            ],
            BulkAction::Replay => [
                "Send",
                "The events go out again under their original ids, so a handler that acts once for each id skips those that it has had.",
                "No handler takes these events, or they are on their way already.",
            ],
            BulkAction::Recheck => [
                "Take in",
                TAKEN_IN,
                "None passes with today's settings. Correct the settings, restart, and try again.",
            ],
            BulkAction::ReleaseRestored => [
                "Resume with",
                "Deliveries start. Each payment passes the other checks, and then completes and ships, or stays held for another reason. Closed payments stay as they are.",
                "No payment waits because of a restore.",
            ],
            BulkAction::Reread => {
                ["Take in", TAKEN_IN, "This release can read none of them. They stay stored."]
            }
        }
    }
}

pub(super) fn counted(count: impl TryInto<u64>, one: &str, many: &str) -> String {
    match count.try_into().unwrap_or(0) {
        1 => format!("1 {one}"),
        count => format!("{count} {many}"),
    }
}
