//! The checks that a paid payment must pass. Nothing else completes or holds one.

use jiff::Timestamp;

use super::{
    Action, Decision, Hold, Kind, OrderRecord, Platform, Snapshot, Source, State, Tolerance,
    report::Owner,
};

/// The settings that decide holds.
#[derive(Debug, Clone, Default)]
pub(crate) struct Policy {
    pub allow_test_coins: bool,
    pub require_order: bool,
    pub short_tolerance: Tolerance,
}

/// A payment that is paid, and not yet judged.
#[derive(Debug, Clone)]
pub(crate) struct Unjudged {
    so_far: Decision,
    cause: Cause,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Cause {
    Report(Source),
    Order,
    Release,
}

impl Unjudged {
    pub(super) fn reported(so_far: Decision, source: Source) -> Self {
        Self { so_far, cause: Cause::Report(source) }
    }

    pub(super) fn again(held: Snapshot) -> Self {
        Self { so_far: Decision::quiet(held), cause: Cause::Order }
    }

    /// A held payment for which an operator vouches, and its IPN type if they have given one.
    pub(crate) fn released(mut held: Snapshot, ipn_type: Option<String>) -> Option<Self> {
        let known = &mut held.facts.r#type.value;
        *known = known.take().or(ipn_type);
        held.is(State::Held).then(|| Self { so_far: Decision::quiet(held), cause: Cause::Release })
    }

    pub(super) fn payment(&self) -> &Snapshot {
        &self.so_far.next
    }
}

/// Everything beside the payment itself that its checks depend on.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Checks<'a> {
    pub policy: &'a Policy,
    /// The order of the payment's reference.
    pub order: Option<&'a OrderRecord>,
    /// Whether the payment's IPN type is unknown, and would change who gets its completion.
    pub needs_type: bool,
    pub now: Timestamp,
}

impl Checks<'_> {
    pub(super) fn judge(&self, Unjudged { mut so_far, cause }: Unjudged) -> Decision {
        let next = &mut so_far.next;
        let (hold, source) = match cause {
            Cause::Release => (self.needs_type.then_some(Hold::UnknownType), Source::Operator),
            Cause::Report(source) => (self.objection(next), source),
            Cause::Order => (self.objection(next), next.source),
        };
        // Money that is known not to be a payment of ours is kept on record, and bothers nobody.
        let ours = matches!(next.facts.owner, Owner::Ours | Owner::InDoubt);
        let (state, action) = match hold {
            None => (State::Completed, Some(Action::Completed)),
            Some(_) => (State::Held, (ours && hold != next.hold).then_some(Action::Held)),
        };
        next.needs_attention = hold.is_some() && ours && (action.is_some() || next.needs_attention);
        (next.state, next.hold) = (Some(state), hold);
        let Some(action) = action else { return so_far };
        so_far.adopted = matches!(cause, Cause::Report(_)) && !so_far.late;
        so_far.emit(action, source)
    }

    /// The first objection to completing `payment` as it stands.
    pub(crate) fn objection(&self, payment: &Snapshot) -> Option<Hold> {
        let (facts, price) = (&payment.facts, &payment.facts.price.value);
        match (payment.key.kind, payment.platform) {
            // A legacy transfer comes from another account; a new one is between own wallets.
            (Kind::Payment | Kind::Deposit, _) | (Kind::Transfer, Platform::Legacy) => {}
            (Kind::Transfer | Kind::Withdrawal | Kind::Other, _) => return None,
        }
        if payment.closed.is_some() {
            return payment.hold.or(Some(Hold::OrderClosed));
        }
        match facts.owner {
            Owner::InDoubt | Owner::Foreign => return Some(Hold::UnknownOwner),
            Owner::Payout => return Some(Hold::AlreadyPaid),
            Owner::Ours => {}
        }
        if facts.in_test_coin() && !self.policy.allow_test_coins {
            return Some(Hold::TestCoin);
        }
        match payment.key.kind {
            Kind::Payment => self.objection_to_purchase(payment),
            // Nobody can credit an unknown sum, and the completion would not come again.
            _ => price.amount.is_none().then_some(Hold::UnknownCurrency),
        }
    }

    fn objection_to_purchase(&self, payment: &Snapshot) -> Option<Hold> {
        let of_order = match self.order {
            Some(order) => order.objection(payment, &self.policy.short_tolerance, self.now),
            None => self.policy.require_order.then_some(Hold::UnknownOrder),
        };
        // Only an invoice or an answer of the API can leave the coin open; an IPN has no attempts.
        let by_ipn = payment.platform == Platform::Legacy && payment.facts.notified;
        let could_be_test_coin =
            payment.facts.proven_coin().is_none() && !by_ipn && !self.policy.allow_test_coins;
        of_order
            .or(could_be_test_coin.then_some(Hold::UnknownCurrency))
            .or(self.needs_type.then_some(Hold::UnknownType))
    }
}
