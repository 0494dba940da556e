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
        let has_resumed = self == Self::ReleaseRestored && !dry_run;
        let pause = if has_resumed { "The store is not paused. " } else { "" };
        format!("{pause}{}{rest} {would}{done}: {count}", initial.to_uppercase())
    }

    /// The question that follows a dry run.
    pub(crate) fn question(
        self,
        Count { count, items, notes, ends_pause, fingerprint, .. }: Count,
    ) -> Question {
        let Words { noun: [one, many], verb, consequence, why_none, .. } = self.words();
        let has_effect = count > 0 || ends_pause;
        let yes = has_effect.then(|| format!("{verb} {}", counted(count, one, many)));
        Question {
            title: yes.as_ref().map_or("Nothing to do".into(), |yes| format!("{yes}?")),
            facts: Vec::new(),
            explanation: vec![if has_effect { consequence } else { why_none }.into()],
            items,
            warnings: notes,
            yes,
            fingerprint,
        }
    }

    /// What was done, where there is more to say than the count.
    pub(crate) fn report(self, done: Count) -> Question {
        if done.count == 0 {
            return self.question(done);
        }
        Question {
            title: self.result(done.count, false),
            warnings: done.notes,
            ..Question::default()
        }
    }

    fn words(self) -> Words {
        const TAKEN_IN: &str =
            "They pass the same rules and checks as new ones, so they can complete payments.";
        match self {
            Self::Retry => Words {
                noun: ["delivery", "deliveries"],
                verb: "Retry",
                done: "made due",
                consequence: "Each is made due, and a dead one gets all its retries again.",
                why_none: "No dead or waiting delivery can be sent.",
            },
            Self::Move => Words {
                noun: ["delivery", "deliveries"],
                verb: "Move",
                done: "moved and made due",
                consequence: "Each goes to the new handler, with all its retries.",
                why_none: "No dead or waiting delivery can be moved.",
            },
            Self::Discard => Words {
                noun: ["delivery", "deliveries"],
                verb: "Discard",
                done: "discarded",
                consequence: "No handler gets these events, unless you replay them. If you have dealt with a payment by hand, close it instead: that also stops its later events.",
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
                done: "no longer held as restored",
                consequence: "Deliveries start. The other checks decide on each payment, as listed here. Close any that you have shipped or refunded already.",
                why_none: "The store is not paused. Release or close each payment that is still held.",
            },
        }
    }
}
