//! One thing on the list, and what an answer about it is worth. No I/O.

use jiff::Timestamp;

use crate::{
    payment::{
        Binding, Hold, Kind, Report, Snapshot,
        report::{Owner, Stage},
        rules,
    },
    store::asks::Ask,
    values::Json,
};

/// An id, with all that the store knows of it.
#[derive(Debug)]
pub(super) struct Item {
    pub ask: Ask,
    pub known: Option<Snapshot>,
    /// The reference of the order that is bound to it, and how.
    pub bound: Option<Binding>,
}

/// What the API says of one thing.
#[derive(Debug)]
pub(super) struct Answer {
    pub report: Report,
    pub body: Json,
    pub created_at: Option<Timestamp>,
    pub paid_at: Option<Timestamp>,
    /// The `ipn_url` or the client that it names.
    pub url: Option<String>,
}

/// How a thing stands to the start of the store.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Era {
    /// It was paid before, so someone else has shipped it.
    Past,
    /// It is older and still unpaid. It causes no event unless it is paid.
    Dormant,
    Present,
    /// It is paid, and nothing says when.
    Unknown,
}

impl Item {
    pub(super) fn era(&self, answer: &Answer, floor: Timestamp) -> Era {
        let ours = self.known.as_ref().is_some_and(|known| known.facts.owner == Owner::Ours);
        if !answer.report.paid {
            let older = answer.created_at.is_some_and(|created| created < floor);
            return if older && self.known.is_none() && self.bound.is_none() {
                Era::Dormant
            } else {
                Era::Present
            };
        }
        match answer.paid_at.or(answer.created_at) {
            _ if ours || self.ask.memory.seen_unpaid => Era::Present,
            Some(paid) if paid < floor && self.known.is_none() => Era::Past,
            Some(_) => Era::Present,
            None if self.bound.is_some()
                || self.known.as_ref().is_some_and(|known| known.facts.notified) =>
            {
                Era::Present
            }
            None if answer.report.key.kind <= Kind::Deposit => Era::Unknown,
            // What is never held cannot wait for a person to tell.
            None => Era::Past,
        }
    }

    /// Whether a brief answer is worth following up.
    pub(super) fn is_news(&self, brief: &Answer, floor: Timestamp) -> bool {
        if matches!(self.era(brief, floor), Era::Past | Era::Dormant) {
            return false;
        }
        let changed = self.ask.memory.status != brief.report.status.code;
        let Some(known) = &self.known else { return changed || self.ask.failures > 0 };
        // Asking again tells nothing about a payment whose URL is what is in doubt.
        let lacks = match known.hold {
            Some(Hold::UnknownOwner) => changed || self.ask.url.is_none(),
            hold => {
                hold == Some(Hold::UnknownCurrency)
                    || known.facts.price.value.amount.is_none() && brief.report.paid
            }
        };
        lacks || rules::is_news(known, &brief.report, Timestamp::now())
    }

    /// Adds to a report what the store knows about its owner, its order and its type.
    pub(super) fn vouch(&self, report: &mut Report, era: Era) {
        if era == Era::Unknown && report.owner == Owner::Ours {
            report.owner = Owner::InDoubt;
        }
        if self.bound.is_some() {
            report.owner = Owner::Ours;
        }
    }

    /// Whether a report goes to the rules. One in doubt does only when there is money to hold.
    pub(super) fn takes(&self, report: &Report) -> bool {
        self.known.is_some()
            || report.owner == Owner::Ours
            || report.owner == Owner::InDoubt && report.status.stage == Some(Stage::Paid)
    }
}
