//! The checks that a paid payment must pass. Nothing else completes or holds one.

use jiff::Timestamp;

use super::{
    Concern, Decision, OrderRecord, Snapshot, Tolerance, report::Owner, snapshot::CHECKOUT_TYPE,
    standing::Standing,
};
use crate::payment::{Action, Hold, Kind, Platform, Source, State};

/// The settings that decide holds, and what needs a person.
#[derive(Debug, Clone, Default)]
pub(crate) struct Policy {
    pub allow_test_coins: bool,
    /// Whether all that comes in is test money.
    pub sandbox: bool,
    /// `None`: a payment needs an order if a buyer could have written its price.
    pub require_order: Option<bool>,
    pub short_tolerance: Tolerance,
    pub ignore_unhandled: Vec<Kind>,
}

impl Policy {
    /// Only the account's keys can make a legacy `api` payment. Anyone can write a button, and the
    /// client id alone makes an invoice. The API does not tell a payment's type.
    fn needs_order(&self, payment: &Snapshot) -> bool {
        let is_from_keys = payment.platform == Platform::Legacy
            && payment.facts.r#type.value.as_deref() == Some(CHECKOUT_TYPE);
        self.require_order.unwrap_or(!is_from_keys)
    }

    /// Updates an order from its payments. One of them may have paid it before it was registered,
    /// or may be waiting for confirmations.
    pub(crate) fn review<'p>(
        &self,
        order: &mut OrderRecord,
        payments: impl Iterator<Item = &'p Snapshot> + Clone,
        now: Timestamp,
    ) {
        let pays = |payment: &&Snapshot| {
            let meets_terms = || order.mismatches(payment, &self.short_tolerance).is_empty();
            payment.is(State::Completed) && meets_terms() || payment.was_shipped_by_hand()
        };
        if order.paid_by.is_none() {
            order.paid_by = payments.clone().find(pays).map(|payer| payer.key.id.clone());
        }
        order.may_have_shipped =
            payments.clone().any(|payment| payment.concern() == Some(Concern::Restored));
        let checks = Checks::new(self, Some(order), now);
        let awaited = payments.into_iter().find(|payment| checks.is_on_its_way(payment));
        order.awaits = awaited.map(|payment| payment.key.id.clone());
    }
}

/// A payment that is paid, and not yet judged.
#[derive(Debug, Clone)]
pub(crate) struct Unjudged {
    pub(super) so_far: Decision,
    cause: Cause,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Cause {
    Report(Source),
    Order,
    Release,
    /// The pause after a restore has ended.
    Resume,
}

impl Unjudged {
    pub(super) fn reported(so_far: Decision, source: Source) -> Self {
        Self { so_far, cause: Cause::Report(source) }
    }

    pub(super) fn again(held: Snapshot) -> Self {
        Self { so_far: Decision::quiet(held), cause: Cause::Order }
    }

    /// An operator releases a held payment, and may give its IPN type. `None` if it is not held.
    pub(crate) fn released(mut held: Snapshot, ipn_type: Option<String>) -> Option<Self> {
        // The release says that it has been neither shipped nor refunded.
        held.closed.iter_mut().for_each(|closed| closed.outcome = None);
        let known = &mut held.facts.r#type.value;
        *known = known.take().or(ipn_type);
        held.is(State::Held).then(|| Self { so_far: Decision::quiet(held), cause: Cause::Release })
    }

    /// The pause has ended, so a payment that is held as `restored` goes to the usual checks.
    /// `None` if it stays held, because it is closed, or because its order has another paid
    /// payment, which may have shipped.
    pub(crate) fn resumed<'p>(
        held: Snapshot,
        mut of_its_order: impl Iterator<Item = &'p Snapshot>,
    ) -> Option<Self> {
        let is_rival = |other: &Snapshot| {
            other.key != held.key
                && other.state() >= Some(State::Held)
                && other.facts.owner != Owner::Foreign
        };
        let is_alone = held.concern() == Some(Concern::Restored) && !of_its_order.any(is_rival);
        is_alone.then(|| Self { so_far: Decision::quiet(held), cause: Cause::Resume })
    }
}

/// Everything beside the payment itself that its checks depend on.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Checks<'a> {
    pub policy: &'a Policy,
    /// The payment's order.
    pub order: Option<&'a OrderRecord>,
    /// Whether the payment's IPN type is unknown, and would change who gets its completion.
    pub needs_type: bool,
    /// Whether it is a deposit to an address or a wallet of ours whose customer is not known.
    pub lacks_customer: bool,
    /// Whether the store has been restored, and waits for a person.
    pub is_paused: bool,
    pub now: Timestamp,
}

impl<'a> Checks<'a> {
    /// The checks as they are without a pause, for a payment whose type does not matter.
    pub(crate) fn new(policy: &'a Policy, order: Option<&'a OrderRecord>, now: Timestamp) -> Self {
        Self { policy, order, needs_type: false, lacks_customer: false, is_paused: false, now }
    }

    pub(super) fn judge(&self, Unjudged { mut so_far, cause }: Unjudged) -> Decision {
        let next = &mut so_far.next;
        let (hold, source) = match cause {
            Cause::Release => (None, Source::Operator),
            Cause::Report(source) => (self.verdict(next), source),
            Cause::Order => (self.verdict(next), next.source),
            // The restore may have erased its checkout, so it stays held as `restored`.
            Cause::Resume if self.failed_checks(next) == [Hold::WrongPayment] => {
                (next.hold(), Source::Operator)
            }
            Cause::Resume => (self.reason_to_hold(next), Source::Operator),
        };
        let action = match hold {
            None => Some(Action::Completed),
            Some(_) => (hold != next.hold()).then_some(Action::Held),
        };
        next.standing = hold.map_or(Standing::Completed, Standing::Held);
        // The money that a person has shipped for has come. A release would only ship it again.
        if next.was_shipped_by_hand() && self.failed_checks(next).is_empty() {
            next.closed
                .iter_mut()
                .for_each(|closed| closed.covers.paid = closed.covers.paid.max(Some(State::Held)));
        }
        let mut decision = so_far.emit(action, source);
        if decision.action.is_some() {
            decision.adopted = matches!(cause, Cause::Report(_)) && !decision.late;
        }
        decision
    }

    /// The hold, if any. `restored` overrides any other, and only a person lifts it.
    fn verdict(&self, payment: &Snapshot) -> Option<Hold> {
        let usual = self.reason_to_hold(payment);
        let order_is_blocked =
            usual.is_none() && self.order.is_some_and(|order| order.may_have_shipped);
        let is_dealt_with =
            payment.is_closed() && payment.is(State::Held) || payment.was_shipped_by_hand();
        let is_paused = self.is_paused && payment.is_incoming() && !is_dealt_with;
        let is_restored = is_paused || order_is_blocked || payment.hold() == Some(Hold::Restored);
        if is_restored { Some(Hold::Restored) } else { usual }
    }

    /// Whether `payment` has come in full, has yet to complete, and no check would hold it.
    fn is_on_its_way(&self, payment: &Snapshot) -> bool {
        let is_reopened = payment.is(State::Failed) && payment.facts.paid_at.is_some();
        (payment.is(State::Pending) || is_reopened)
            && payment.facts.arrival().is_some()
            && self.reason_to_hold(payment).is_none()
    }

    /// Whether `payment` is held or would be, also because its order awaits another payment.
    pub(crate) fn would_hold(&self, payment: &Snapshot) -> bool {
        let awaited = self.order.and_then(|order| order.awaits.as_ref());
        payment.hold().is_some()
            || awaited.is_some_and(|id| *id != payment.key.id)
            || self.reason_to_hold(payment).is_some()
    }

    /// Why `payment` cannot complete now.
    fn reason_to_hold(&self, payment: &Snapshot) -> Option<Hold> {
        if payment.is_closed() {
            return payment.hold().or(Some(Hold::OrderClosed));
        }
        self.failed_checks(payment).first().copied()
    }

    /// Every check that `payment` fails. The first is its hold, and a release overrides them all.
    pub(crate) fn failed_checks(&self, payment: &Snapshot) -> Vec<Hold> {
        if !payment.is_incoming() {
            return Vec::new();
        }
        let facts = &payment.facts;
        let mut failed = Vec::new();
        match facts.owner {
            Owner::InDoubt | Owner::Foreign => failed.push(Hold::UnknownOwner),
            Owner::Payout => failed.push(Hold::AlreadyPaid),
            Owner::Ours => {}
        }

        if facts.in_test_coin() && !self.policy.allow_test_coins {
            failed.push(Hold::TestCoin);
        }
        if payment.key.kind == Kind::Payment {
            self.check_purchase(payment, &mut failed);
        }
        // A handler cannot credit an unknown sum, and would get no second completion once it is
        // known.
        if !facts.has_price() {
            failed.push(Hold::UnknownCurrency);
        }
        if self.lacks_customer {
            failed.push(Hold::UnknownCustomer);
        }
        failed
    }

    fn check_purchase(&self, payment: &Snapshot, failed: &mut Vec<Hold>) {
        match self.order {
            Some(order) => {
                failed.extend(order.mismatches(payment, &self.policy.short_tolerance));
                failed.extend(order.unavailable_to(payment, self.now));
            }
            None if self.policy.needs_order(payment) => failed.push(Hold::UnknownOrder),
            None => {}
        }
        let facts = &payment.facts;
        let knows_coin = match payment.platform {
            // A legacy payment has only one coin. Only the API may fail to name it.
            Platform::Legacy => facts.notified || facts.coin().is_some(),
            // An invoice's buyer can try one coin, and pay in another.
            Platform::V2 => facts.coin().is_some() && facts.is_coin_proven(),
        };
        // An unknown coin could be the test coin.
        if !knows_coin && !self.policy.allow_test_coins {
            failed.push(Hold::UnknownCurrency);
        }
        if self.needs_type {
            failed.push(Hold::UnknownType);
        }
    }
}
