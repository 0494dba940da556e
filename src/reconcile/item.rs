//! One thing on the list, and what an answer about it is worth.

use std::collections::HashMap;

use jiff::Timestamp;

use super::{Reconciler, schedule::next_due};
use crate::{
    api,
    error::Result,
    payment::{Hold, Kind, Platform, State},
    rules::{Owner, Report, RestoreDoubt, Snapshot, Stage, ladder},
    store::{
        asks::{self, Ask, Origin, Part},
        orders, payments,
    },
    values::Json,
};

/// A longer id or URL is none of CoinPayments'.
const MAX_ID: usize = 1024;

/// An id, with all that the store knows of it.
#[derive(Debug)]
pub(crate) struct Item {
    pub ask: Ask,
    pub known: Option<Snapshot>,
    /// Whether an order is bound to it.
    pub bound: bool,
    /// Whether `ask` is on the stored list already.
    pub is_stored: bool,
}

/// What the API says of one thing.
#[derive(Debug, Clone)]
pub(crate) struct Answer {
    pub report: Report,
    pub body: Json,
    pub created_at: Option<Timestamp>,
    /// It was not paid before this. Unlike the report's own time, this is never that of a payout.
    pub paid_from: Option<Timestamp>,
    /// Other times at which it has changed, or will.
    pub changes: Vec<Timestamp>,
    pub origin: Option<Origin>,
    /// The failed call that has left its owner in doubt.
    pub failure: Option<api::Error>,
}

impl Answer {
    pub(super) fn new(report: Report, body: Json, created_at: Option<Timestamp>) -> Self {
        let created_at = created_at.filter(|time| *time > Timestamp::UNIX_EPOCH);
        let changes = Vec::new();
        Self { report, body, created_at, paid_from: None, changes, origin: None, failure: None }
    }

    /// If the API gives no time of payment, that of creation counts.
    pub(super) fn paid_at(&self) -> Option<Timestamp> {
        self.report.arrived_by.or(self.created_at)
    }

    /// When it last changed, if it has timed out or nobody has begun to pay it.
    fn idle_since(&self, now: Timestamp) -> Option<Timestamp> {
        let report = &self.report;
        let has_funds = report.paid || report.attempts.iter().any(|it| it.funded && !it.ended);
        let is_idle = !has_funds || report.status.stage == Some(Stage::Failed);
        let past = self.changes.iter().copied().chain(self.created_at).filter(|time| *time <= now);
        past.max().filter(|_| is_idle)
    }
}

/// The times that decide whether a payment is this store's to take in.
pub(super) struct Times {
    /// Nothing that was paid earlier is taken in: a first run must not ship last year's orders.
    pub floor: Timestamp,
    /// What was paid earlier may have been dealt with before a restore.
    pub forgotten_until: Option<Timestamp>,
}

/// Whether a payment is from before or after the store was created.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Era {
    /// It was paid before, so someone else has shipped it.
    Past,
    /// It is older and still unpaid. It causes no event unless it is paid.
    Dormant,
    Present,
    /// It is paid, and nothing says when.
    Unknown,
}

impl Item {
    /// An item for each of these distinct ids.
    pub(super) async fn load(
        reconciler: &Reconciler,
        part: Part,
        ids: &[String],
        now: Timestamp,
    ) -> Result<Vec<Self>> {
        let ids: Vec<_> = ids.iter().filter(|id| id.len() <= MAX_ID).cloned().collect();
        let wanted = ids.clone();
        let reading = reconciler.store.read(move |db| {
            let asks = asks::by_ids(db, part, &wanted)?;
            let known = payments::by_external_ids(db, &wanted)?;
            Ok((asks, known, orders::bindings_of(db, &wanted)?))
        });
        let (asks, known, bindings) = reading.await?;
        let mut asks: HashMap<_, _> = asks.into_iter().map(|ask| (ask.id.clone(), ask)).collect();
        let mut known: HashMap<_, _> = (known.into_iter().map(|stored| stored.snapshot))
            .filter(|known| part_of(reconciler, known) == Some(part))
            .map(|known| (known.key.id.clone(), known))
            .collect();
        let item = |id: String| Self {
            known: known.remove(&id),
            bound: bindings.contains_key(&id),
            is_stored: asks.contains_key(&id),
            ask: asks.remove(&id).unwrap_or_else(|| Ask::new(part, id, now)),
        };
        Ok(ids.into_iter().map(item).collect())
    }

    pub(super) fn can_change(&self) -> bool {
        self.known.as_ref().is_none_or(can_change)
    }

    /// Whether the store needs no further proof that it is ours.
    pub(super) fn is_ours(&self) -> bool {
        self.bound || self.known_as_ours()
    }

    fn known_as_ours(&self) -> bool {
        self.known.as_ref().is_some_and(|known| known.facts.owner == Owner::Ours)
    }

    /// Whether an order or a notification names it, and not only a list.
    fn is_expected(&self) -> bool {
        self.bound || self.known.as_ref().is_some_and(|known| known.facts.notified)
    }

    fn era(&self, answer: &Answer, times: &Times) -> Era {
        if !answer.report.paid {
            let is_older = answer.created_at.is_some_and(|created| created < times.floor);
            let is_dormant = is_older && self.known.is_none() && !self.bound;
            return if is_dormant { Era::Dormant } else { Era::Present };
        }
        match answer.paid_at() {
            _ if self.known_as_ours() || self.ask.memory.unpaid_at.is_some() => Era::Present,
            Some(paid) if paid < times.floor && self.known.is_none() => Era::Past,
            Some(_) => Era::Present,
            None if self.is_expected() => Era::Present,
            None if answer.report.key.kind <= Kind::Deposit => Era::Unknown,
            // Withdrawals and transfers cannot be held for a person to check, so they are skipped.
            None => Era::Past,
        }
    }

    /// Adds to an answer what the store knows of its owner, and of a restore.
    pub(super) fn add_what_is_known(&self, answer: &mut Answer, times: &Times) {
        if self.bound {
            answer.report.owner = Owner::Ours;
        } else if self.era(answer, times) == Era::Unknown && answer.report.owner == Owner::Ours {
            answer.report.owner = Owner::InDoubt;
        }
        let earliest = answer.paid_from.max(answer.created_at).max(self.ask.memory.unpaid_at);
        if answer.report.paid && times.forgotten_until.is_some_and(|end| earliest < Some(end)) {
            answer.report.restore = RestoreDoubt::Raised;
        }
    }

    /// Whether a brief answer is worth a lookup.
    pub(super) fn is_news(&self, brief: &Answer, times: &Times, now: Timestamp) -> bool {
        if matches!(self.era(brief, times), Era::Past | Era::Dormant) {
            return false;
        }
        let changed = self.ask.memory.status != brief.report.status.code;
        let Some(known) = &self.known else {
            return changed || self.ask.failures > 0 || brief.report.owner == Owner::Ours;
        };
        let lacks = if known.hold == Some(Hold::UnknownOwner) || known.is(State::Reversed) {
            // If the doubt is about its `ipn_url`, another lookup would give the same URL.
            changed || self.ask.origin.is_none()
        } else {
            known.hold == Some(Hold::UnknownCurrency)
                || brief.report.paid && !known.facts.has_price()
        };
        lacks || ladder::is_news(known, &brief.report, now)
    }

    /// Notes whose a whole answer shows it to be. Gives its origin, if that is new and not ours.
    pub(super) fn note_owner(&mut self, answer: &Answer) -> Option<Origin> {
        let owner = answer.report.owner;
        if self.known.is_none() && matches!(owner, Owner::Foreign | Owner::Payout) {
            self.ask.due_at = None;
        }
        let is_stranger = owner != Owner::Ours && !self.is_ours();
        let origin =
            answer.origin.clone().filter(|it| is_stranger && it.to_string().len() <= MAX_ID);
        let earlier = std::mem::replace(&mut self.ask.origin, origin.clone());
        origin.filter(|_| earlier.is_none())
    }

    /// Whether a whole answer is taken in. A payment whose owner is in doubt is taken in only once
    /// it has been paid.
    pub(super) fn is_for_the_rules(&self, answer: &Answer, times: &Times) -> bool {
        let report = &answer.report;
        let is_wanted = match &self.known {
            Some(known) => known.facts.notified || self.is_ours() || report.status.is_paid(),
            None => report.owner == Owner::InDoubt && report.status.is_paid(),
        };
        matches!(self.era(answer, times), Era::Present | Era::Unknown)
            && (is_wanted || report.owner == Owner::Ours)
    }

    /// Its entry on the list after an answer. `None` if no later answer could matter.
    pub(super) fn after_answer(
        self,
        answer: &Answer,
        times: &Times,
        now: Timestamp,
    ) -> Option<Ask> {
        let report = &answer.report;
        if self.era(answer, times) == Era::Past {
            return None;
        }
        let is_expected = self.is_expected();
        let mut ask = self.ask;
        match &ask.memory.status {
            Some(status) if Some(status) != report.status.code.as_ref() => ask.changed_at = now,
            None if !is_expected => {
                ask.changed_at = answer.idle_since(now).unwrap_or(ask.changed_at);
            }
            _ => {}
        }
        ask.memory.status.clone_from(&report.status.code);
        ask.memory.created_at = answer.created_at.or(ask.memory.created_at);
        if !report.paid {
            ask.memory.unpaid_at = Some(now);
        }
        if ask.due_at.is_some() {
            ask.due_at = Some(next_due(ask.changed_at, now)?);
        }
        Some(Ask { failures: 0, ..ask })
    }
}

/// The part that can look a payment up. The legacy API has no call for deposits and transfers.
pub(super) fn part_of(reconciler: &Reconciler, payment: &Snapshot) -> Option<Part> {
    let key = &payment.key;
    match (payment.platform, key.kind) {
        (_, Kind::Other) => None,
        (Platform::Legacy, _) if *key != reconciler.reader.legacy.key(key.kind, &key.id) => None,
        (Platform::Legacy, Kind::Payment) => Some(Part::Payments),
        (Platform::Legacy, Kind::Withdrawal) => Some(Part::Withdrawals),
        (Platform::Legacy, _) => None,
        (Platform::V2, Kind::Payment) => Some(Part::Invoices),
        (Platform::V2, _) => Some(Part::Transactions),
    }
}

/// Whether an answer could still matter. A failed payment can be reopened, a handler may wait for
/// the last status of a completed one, and the event of a reversal may wait for its owner.
pub(super) fn can_change(payment: &Snapshot) -> bool {
    match payment.state {
        _ if payment.facts.owner == Owner::Payout => false,
        Some(State::Completed) => {
            payment.awaits_payout()
                || payment.key.kind == Kind::Payment && !payment.facts.has_price()
        }
        Some(State::Reversed) => payment.sequence == 0,
        state => state < Some(State::Completed),
    }
}
