//! One id on the list, and what an answer about it means.

use std::collections::HashMap;

use jiff::Timestamp;

use super::schedule::next_due;
use crate::service::{
    error::Result,
    intake::{Core, Incoming},
    rules::{Owner, Phase, Report, Snapshot, Stage, Standing, ladder},
    store::{
        self, Db, StoredPayment, addresses,
        asks::{self, Ask, Origin, Part},
        orders, payments,
    },
};
use crate::{
    api,
    legacy::client::WithdrawalInfo,
    payment::{Hold, Kind, Platform, State},
    v2::client::Transaction,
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

    /// Other times at which it has changed, or will.
    pub changes: Vec<Timestamp>,
    pub origin: Option<Origin>,
    /// Whether its note shows that this store has made it, whatever the clocks say.
    pub is_own: bool,
    /// The failed call that has left its owner in doubt.
    pub failure: Option<api::Error>,
}

impl Answer {
    pub(super) fn new(report: Report, body: Json, created_at: Option<Timestamp>) -> Self {
        let created_at = created_at.filter(|time| *time > Timestamp::UNIX_EPOCH);
        let changes = Vec::new();
        Self { report, body, created_at, changes, origin: None, is_own: false, failure: None }
    }

    pub(crate) fn incoming(&self) -> Incoming {
        Incoming::answer(self.report.clone(), &self.body)
    }

    pub(super) fn of_withdrawal(core: &Core, id: &str, info: WithdrawalInfo) -> Self {
        let report = core.reader.legacy.observe_withdrawal(id, &info);
        Self::new(report, info.raw, info.time_created).in_store(core)
    }

    /// `None` if the entry has no id, or cannot be read.
    pub(super) fn of_history_entry(core: &Core, entry: &Json) -> Option<Self> {
        Some(Self::of_withdrawal(core, &entry.get::<String>("id")?, entry.read().ok()?))
    }

    pub(super) fn of_transaction(core: &Core, wallet: &str, listed: Transaction) -> Self {
        let report = core.reader.v2(|observer| observer.listed_transaction(wallet, &listed));
        Self::new(report, listed.raw, listed.date_created).in_store(core)
    }

    /// Notes whether this is a spend whose note names this store.
    fn in_store(self, core: &Core) -> Self {
        let name = &core.store_name;
        let note = self.report.marks.as_ref().and_then(|marks| marks.note.as_ref());
        Self { is_own: note.is_some_and(|note| name.read_note(note).is_some()), ..self }
    }

    /// If the API gives no time of payment, that of creation counts.
    pub(super) fn paid_at(&self) -> Option<Timestamp> {
        self.report.arrived_by.or(self.created_at)
    }

    /// When it last changed, if it has timed out or nobody has begun to pay it.
    fn idle_since(&self, now: Timestamp) -> Option<Timestamp> {
        let report = &self.report;
        let has_funds = report.paid
            || report
                .attempts
                .iter()
                .any(|it| it.has_funds == Some(true) && it.phase != Phase::Ended);
        let is_idle = !has_funds || report.status.stage == Some(Stage::Failed);
        let past = self.changes.iter().copied().chain(self.created_at).filter(|time| *time <= now);
        past.max().filter(|_| is_idle)
    }
}

pub(super) struct ListEntry {
    pub id: Option<String>,
    pub listed_as: ListedAs,
}

/// What a list says of an id.
pub(super) enum ListedAs {
    /// Only the id, or nothing that can be read.
    Nothing,
    Brief(Box<Answer>),
    /// CoinPayments does not know it.
    Unknown(api::Error),
}

impl ListEntry {
    pub(super) fn new(id: Option<String>, brief: Option<Answer>) -> Self {
        Self { id, listed_as: brief.map(Box::new).map_or(ListedAs::Nothing, ListedAs::Brief) }
    }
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
        core: &Core,
        part: Part,
        ids: &[String],
        now: Timestamp,
    ) -> Result<Vec<Self>> {
        let ids: Vec<_> = ids.iter().filter(|id| id.len() <= MAX_ID).cloned().collect();
        let wanted = ids.clone();
        let reading = core.store.read(move |db| {
            let asks = asks::by_ids(db, part, &wanted)?;
            let mut known = payments::by_any_ids(db, &wanted)?;
            // Of two payments with one id, the withdrawal of ours or the deposit counts.
            known.sort_by_key(|it| {
                it.snapshot.own.is_some() || it.snapshot.key.kind == Kind::Deposit
            });
            let known = forget_transfers_to_customers(db, known)?;
            Ok((asks, known, orders::bindings_of(db, &wanted)?))
        });
        let (asks, known, bindings) = reading.await?;
        let mut asks: HashMap<_, _> = asks.into_iter().map(|ask| (ask.id.clone(), ask)).collect();
        let mut known: HashMap<_, _> = (known.into_iter().map(|stored| stored.snapshot))
            .filter(|known| part_of(core, known) == Some(part))
            .map(|known| (known.shown_id().to_owned(), known))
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
        self.known.as_ref().is_none_or(Snapshot::can_change)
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

    fn era(&self, answer: &Answer, floor: Timestamp) -> Era {
        if answer.is_own {
            return Era::Present;
        }
        if !answer.report.paid {
            let is_older = answer.created_at.is_some_and(|created| created < floor);
            let is_dormant = is_older && self.known.is_none() && !self.bound;
            return if is_dormant { Era::Dormant } else { Era::Present };
        }
        match answer.paid_at() {
            _ if self.known_as_ours() || self.ask.memory.unpaid_at.is_some() => Era::Present,
            Some(paid) if paid < floor && self.known.is_none() => Era::Past,
            Some(_) => Era::Present,
            None if self.is_expected() => Era::Present,
            None if answer.report.key.kind <= Kind::Deposit => Era::Unknown,
            // Withdrawals and transfers cannot be held for a person to check, so they are skipped.
            None => Era::Past,
        }
    }

    /// Adds to an answer what the store knows of its owner.
    pub(super) fn add_what_is_known(&self, answer: &mut Answer, floor: Timestamp) {
        if self.bound {
            answer.report.owner = Owner::Ours;
        } else if self.era(answer, floor) == Era::Unknown && answer.report.owner == Owner::Ours {
            answer.report.owner = Owner::InDoubt;
        }
    }

    /// Whether a brief answer is worth a lookup.
    pub(super) fn is_news(&self, brief: &Answer, floor: Timestamp, now: Timestamp) -> bool {
        if matches!(self.era(brief, floor), Era::Past | Era::Dormant) {
            return false;
        }
        let changed = self.ask.memory.status != brief.report.status.code;
        let Some(known) = &self.known else {
            let report = &brief.report;
            let is_customers = report.key.kind == Kind::Deposit && report.reference.is_some();
            return changed || self.ask.failures > 0 || report.owner == Owner::Ours || is_customers;
        };
        let lacks = if known.hold() == Some(Hold::UnknownOwner) || known.is(State::Reversed) {
            // If the doubt is about its `ipn_url`, another lookup would give the same URL.
            changed || self.ask.origin.is_none()
        } else {
            known.hold() == Some(Hold::UnknownCurrency)
                || brief.report.paid && !known.facts.has_price()
        };
        lacks || ladder::is_news(known, &brief.report, now)
    }

    /// Notes the owner that a whole answer shows. Gives the payment's origin the first time that it
    /// is seen not to be ours.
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

    /// Whether a whole answer is taken in.
    pub(super) fn is_for_the_rules(&self, answer: &Answer, floor: Timestamp) -> bool {
        matches!(self.era(answer, floor), Era::Present | Era::Unknown)
            && ladder::is_worth_keeping(self.known.as_ref(), &answer.report)
    }

    /// Its entry on the list after an answer. `None` if no later answer could matter.
    pub(super) fn after_answer(
        self,
        answer: &Answer,
        floor: Timestamp,
        now: Timestamp,
    ) -> Option<Ask> {
        let report = &answer.report;
        if self.era(answer, floor) == Era::Past {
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

/// Drops the known transfers that may have gone to a customer's address, which the store did not
/// know then. Each must be taken in again, as a deposit.
fn forget_transfers_to_customers(
    db: &mut Db<'_>,
    known: Vec<StoredPayment>,
) -> store::Result<Vec<StoredPayment>> {
    let mut kept = Vec::new();
    for stored in known {
        let Snapshot { key, facts, .. } = &stored.snapshot;
        let may_be_deposit = key.kind == Kind::Transfer
            && facts
                .address()
                .map_or(Ok(true), |to| addresses::any_at(db, to).map(|it| it.is_some()))?;
        kept.extend((!may_be_deposit).then_some(stored));
    }
    Ok(kept)
}

/// The part that can look a payment up. The legacy API has no call for deposits and transfers.
pub(super) fn part_of(core: &Core, payment: &Snapshot) -> Option<Part> {
    let key = &payment.key;
    match (payment.platform, key.kind) {
        _ if payment.standing == Standing::Merged => None,
        _ if let Some(own) = &payment.own => {
            own.their_id.as_ref().and(Some(part_of_withdrawals(payment.platform)))
        }
        (_, Kind::Other) if !key.id.contains(':') => None,
        (Platform::Legacy, _) if *key != core.reader.legacy.key(key.kind, &key.id) => None,
        (Platform::Legacy, Kind::Payment) => Some(Part::Payments),
        (Platform::Legacy, Kind::Withdrawal) => Some(Part::Withdrawals),
        (Platform::Legacy, _) => None,
        (Platform::V2, Kind::Payment) => Some(Part::Invoices),
        (Platform::V2, _) => Some(Part::Transactions),
    }
}

pub(super) fn part_of_withdrawals(platform: Platform) -> Part {
    if platform == Platform::Legacy { Part::Withdrawals } else { Part::Transactions }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::payment::Source;
    use crate::service::rules::{Key, ReportedStatus, Stage};

    const FLOOR: Timestamp = at(1000);

    const fn at(second: i64) -> Timestamp {
        Timestamp::constant(second, 0)
    }

    /// The API's answer about a payment that was made at `created`.
    fn answer(owner: Owner, stage: Stage, created: Option<i64>, paid: Option<i64>) -> Answer {
        let key = Key { account: "m".into(), kind: Kind::Payment, id: "CP1".into() };
        let status = ReportedStatus {
            stage: Some(stage),
            code: Some(stage.to_string()),
            ..ReportedStatus::default()
        };
        let report = Report::new(Platform::Legacy, key, Source::Reconciliation, status);
        Answer::new(
            Report { owner, arrived_by: paid.map(at), ..report },
            Json::default(),
            created.map(at),
        )
    }

    fn listed() -> Item {
        Item {
            ask: Ask::new(Part::Payments, "CP1".into(), at(2000)),
            known: None,
            bound: false,
            is_stored: true,
        }
    }

    fn is_taken_in(item: &Item, mut answer: Answer) -> bool {
        item.add_what_is_known(&mut answer, FLOOR);
        item.is_for_the_rules(&answer, FLOOR)
    }

    #[test]
    fn only_what_is_paid_after_the_store_began_is_taken_in() {
        for (stage, created, paid, expected) in [
            (Stage::Paid, 900, Some(999), false),
            (Stage::Paid, 900, Some(1000), true),
            (Stage::Paid, 900, None, false),
            (Stage::Paid, 1000, None, true),
            (Stage::Pending, 900, None, false),
            (Stage::Pending, 1000, None, true),
        ] {
            assert_eq!(
                is_taken_in(&listed(), answer(Owner::Ours, stage, Some(created), paid)),
                expected,
                "{stage} {created}"
            );
        }
    }

    #[test]
    fn an_old_payment_that_was_seen_unpaid_counts_once_it_is_paid() {
        let unpaid = answer(Owner::Ours, Stage::Pending, Some(900), None);
        let ask = listed().after_answer(&unpaid, FLOOR, at(2000)).unwrap();
        assert!(is_taken_in(
            &Item { ask, ..listed() },
            answer(Owner::Ours, Stage::Paid, Some(900), None)
        ));
    }

    #[test]
    fn a_payment_of_the_past_leaves_the_list() {
        let past = answer(Owner::Ours, Stage::Paid, Some(900), None);
        assert_eq!(listed().after_answer(&past, FLOOR, at(2000)), None);
    }

    #[test]
    fn a_payment_without_any_time_is_in_doubt_unless_an_order_names_it() {
        for (bound, expected) in [(false, Owner::InDoubt), (true, Owner::Ours)] {
            let mut timeless = answer(Owner::Ours, Stage::Paid, None, None);
            Item { bound, ..listed() }.add_what_is_known(&mut timeless, FLOOR);
            assert_eq!(timeless.report.owner, expected);
        }
    }

    #[test]
    fn another_shops_payment_is_left_alone_and_one_in_doubt_waits_until_it_is_paid() {
        let taken = |owner, stage| is_taken_in(&listed(), answer(owner, stage, Some(1500), None));
        assert!(!taken(Owner::Foreign, Stage::Paid) && !taken(Owner::InDoubt, Stage::Pending));
        assert!(taken(Owner::InDoubt, Stage::Paid));

        let origin = Some(Origin::IpnUrl("https://other.example/".into()));
        let foreign = Answer {
            origin: origin.clone(),
            ..answer(Owner::Foreign, Stage::Paid, Some(1500), None)
        };
        let mut item = listed();
        assert_eq!([item.note_owner(&foreign), item.note_owner(&foreign)], [origin, None]);
        assert_eq!(item.ask.due_at, None);
    }

    #[test]
    fn a_status_that_is_known_is_no_news() {
        let doubted = answer(Owner::InDoubt, Stage::Pending, Some(1500), None);
        assert!(listed().is_news(&doubted, FLOOR, at(2000)));
        let ask = listed().after_answer(&doubted, FLOOR, at(2000)).unwrap();
        assert!(!Item { ask, ..listed() }.is_news(&doubted, FLOOR, at(2000)));
    }
}
