//! What an action on many things will do, and what it has done.

use super::{counted, question::Question};
use crate::{service::operations::Count, values::words};

words! {
    pub(crate) enum Bulk {
        Retry = "retry",
        Move = "move",
        Discard = "discard",
        Replay = "replay",
        Recheck = "recheck",
        Reread = "reread",
        ReleaseRestored = "release_restored",
    }
}

struct Words {
    /// What it acts on: one, and several.
    noun: [&'static str; 2],
    verb: &'static str,
    done: &'static str,
    consequence: &'static str,
    /// Why there may be nothing to do.
    why_none: &'static str,
}

impl Bulk {
    /// Such as "Deliveries discarded: 2".
    pub(crate) fn result(self, count: u64, dry_run: bool) -> String {
        let Words { noun: [_, many], done, .. } = self.words();
        let (initial, rest) = many.split_at(1);
        let would = if dry_run { "that would be " } else { "" };
        let pause = if self == Self::ReleaseRestored { "The store is not paused. " } else { "" };
        format!("{pause}{}{rest} {would}{done}: {count}", initial.to_uppercase())
    }

    /// The question that follows a dry run.
    pub(crate) fn question(self, Count { count, notes, fingerprint, .. }: Count) -> Question {
        let Words { noun: [one, many], verb, consequence, why_none, .. } = self.words();
        // A pause ends even if it has held no payment.
        let has_effect = count > 0 || self == Self::ReleaseRestored;
        let yes = has_effect.then(|| format!("{verb} {}", counted(count, one, many)));
        Question {
            title: yes.as_ref().map_or("Nothing to do".into(), |yes| format!("{yes}?")),
            facts: Vec::new(),
            explanation: vec![if has_effect { consequence } else { why_none }.into()],
            warnings: notes,
            yes,
            fingerprint,
        }
    }

    fn words(self) -> Words {
        const TAKEN_IN: &str = "They pass the same rules and checks as new ones, and their events go to your handlers.";
        match self {
            Self::Retry => Words {
                noun: ["delivery", "deliveries"],
                verb: "Retry",
                done: "made due",
                consequence: "Each is tried now, and a dead one gets all its retries again.",
                why_none: "No dead or waiting delivery can be sent.",
            },
            Self::Move => Words {
                noun: ["delivery", "deliveries"],
                verb: "Move",
                done: "moved and made due",
                consequence: "Each goes to the new handler now, with all its retries.",
                why_none: "No dead or waiting delivery can be moved.",
            },
            Self::Discard => Words {
                noun: ["delivery", "deliveries"],
                verb: "Discard",
                done: "discarded",
                consequence: "No handler gets these events, so ship or refund their payments by hand. The events stay stored, and can be replayed.",
                why_none: "No dead or waiting delivery can be discarded.",
            },
            Self::Replay => Words {
                noun: ["delivery", "deliveries"],
                verb: "Send",
                done: "queued",
                consequence: "The events go out again under their original ids, so a handler that acts once for each id skips those that it has had.",
                why_none: "No handler takes these events, or they are on their way already.",
            },
            Self::Recheck => Words {
                noun: ["refused request", "refused requests"],
                verb: "Take in",
                done: "taken in",
                consequence: TAKEN_IN,
                why_none: "None passes with today's settings. Correct the settings, restart, and try again.",
            },
            Self::Reread => Words {
                noun: ["notification", "notifications"],
                verb: "Take in",
                done: "taken in",
                consequence: TAKEN_IN,
                why_none: "This release can read none of them. They stay stored.",
            },
            Self::ReleaseRestored => Words {
                noun: ["payment", "payments"],
                verb: "Resume with",
                done: "left to the other checks",
                consequence: "Deliveries start. Each payment passes the other checks, and then completes and ships, or stays held for another reason. Closed payments stay as they are.",
                why_none: "No payment waits because of a restore.",
            },
        }
    }
}
