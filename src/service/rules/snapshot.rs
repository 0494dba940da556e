//! A payment's current record: what has been reported, and what has been decided.

use jiff::Timestamp;
use sha2::{Digest, Sha256};

use super::{
    Concern, Key, Oddities, OwnWithdrawal, Report,
    attempts::Attempt,
    facts::Facts,
    is_housekeeping,
    report::{Owner, is_before_payout},
    standing::{Closure, Doubt, Milestone, Standing},
    trust::Fact,
};
use crate::{
    payment::{Action, Hold, Kind, Platform, Source, State},
    values::{Json, words},
};

/// The IPN type of the legacy payments that checkouts make.
pub(super) const CHECKOUT_TYPE: &str = "api";

/// Ties a payment's id to an order.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Binding {
    /// The order's reference.
    pub reference: String,
    pub payment_id: String,
    /// The checkout that made the payment, as JSON.
    pub checkout: Option<String>,
    /// The buyer's, in lower case, for searches.
    pub email: Option<String>,
}

/// Where a checkout has told its buyer to pay. A legacy IPN does not repeat that.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct CheckoutAddress {
    pub coin: Option<String>,
    pub address: String,
    pub dest_tag: Option<String>,
    pub confirmations_needed: Option<u32>,
}

impl Binding {
    fn checkout(&self) -> Option<Json> {
        Json::parse(self.checkout.as_ref()?.as_bytes()).ok()
    }

    /// An order that was registered with an id does not say which platform that is on.
    pub(crate) fn platform(&self) -> Option<Platform> {
        self.checkout()?.get("platform")
    }

    /// When its checkout ends at CoinPayments, whatever the order's own end.
    pub(crate) fn checkout_ends(&self) -> Option<Timestamp> {
        self.checkout()?.get("expires_at")
    }

    pub(crate) fn address(&self) -> Option<CheckoutAddress> {
        let checkout = self.checkout()?;
        Some(CheckoutAddress {
            coin: checkout.get("coin"),
            address: checkout.get("address")?,
            dest_tag: checkout.get("dest_tag"),
            confirmations_needed: checkout.get("confirmations_needed"),
        })
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Snapshot {
    pub key: Key,
    pub platform: Platform,
    pub facts: Facts,
    pub standing: Standing,
    pub oddities: Oddities,
    /// How many events it has had.
    pub sequence: u32,
    /// What caused the latest of them.
    pub source: Source,
    /// Where its first notification came to.
    pub route: Option<String>,
    pub closed: Option<Closure>,
    /// The reference of the order that is bound to its id, or the customer whom a person has named.
    pub bound_to: Option<String>,
    pub checkout: Option<CheckoutAddress>,
    /// Set if it is a withdrawal that this store has made.
    pub own: Option<Box<OwnWithdrawal>>,
    /// Whether a service with `sandbox = true` has made it.
    pub is_sample: bool,
    /// When it was paid, if the first report to say so came late.
    pub backdated_to: Option<Timestamp>,
}

impl Snapshot {
    pub(crate) fn new(mut report: Report, now: Timestamp) -> Self {
        Self {
            key: report.key.clone(),
            platform: report.platform,
            standing: Standing::Unplaced,
            oddities: Oddities::default(),
            sequence: 0,
            source: report.source,
            route: report.route.take(),

            closed: None,
            bound_to: None,
            checkout: None,
            own: None,
            is_sample: false,
            backdated_to: None,
            facts: Facts::new(report, now),
        }
    }

    pub(crate) fn state(&self) -> Option<State> {
        self.standing.state()
    }

    pub(crate) fn is(&self, state: State) -> bool {
        self.state() == Some(state)
    }

    pub(crate) fn hold(&self) -> Option<Hold> {
        if let Standing::Held(hold) = self.standing { Some(hold) } else { None }
    }

    /// Why its owner is in doubt. A payout or a merged withdrawal has been explained already.
    pub(crate) fn doubt(&self) -> Option<Doubt> {
        let is_explained = matches!(self.standing, Standing::Payout | Standing::Merged);
        (self.facts.owner == Owner::InDoubt && !is_explained).then_some(match self.key.kind {
            Kind::Withdrawal => Doubt::OurWithdrawal,
            Kind::Deposit => Doubt::PayoutOrCustomer,
            Kind::Payment | Kind::Transfer | Kind::Other => Doubt::OtherShop,
        })
    }

    /// Whether it is a withdrawal that causes no event until the history has told whose it is.
    pub(crate) fn is_doubted_withdrawal(&self) -> bool {
        self.doubt() == Some(Doubt::OurWithdrawal)
    }

    /// Its id at CoinPayments, or else our own.
    pub(crate) fn shown_id(&self) -> &str {
        self.own.as_ref().and_then(|own| own.their_id.as_deref()).unwrap_or(&self.key.id)
    }

    /// Why it needs a person, if it does.
    pub(crate) fn concern(&self) -> Option<Concern> {
        let is_closed =
            self.closed.as_ref().is_some_and(|closed| closed.covers.includes(&self.milestone()));
        if is_closed || self.facts.owner == Owner::Foreign || self.standing == Standing::Merged {
            return None;
        }
        match (self.hold(), self.doubt()) {
            (Some(Hold::Restored), _) => Some(Concern::Restored),
            (Some(Hold::UnknownOwner), Some(Doubt::PayoutOrCustomer)) => {
                Some(Concern::ReceiptInDoubt)
            }
            (Some(_), _) => Some(Concern::Held),
            (None, Some(Doubt::OurWithdrawal)) => Some(Concern::WithdrawalInDoubt),
            (None, _) => {
                self.concern_once_reported().filter(|_| self.sequence > 0 || self.own.is_some())
            }
        }
    }

    /// The most serious concern about a payment that is not held, and has had an event.
    fn concern_once_reported(&self) -> Option<Concern> {
        let facts = &self.facts;
        // Only a purchase can fail with funds: a failed deposit or withdrawal has moved nothing.
        let is_purchase = self.key.kind == Kind::Payment;
        Some(match self.standing {
            Standing::ChargedBack => Concern::ChargedBack,
            _ if self.oddities.is_contradicted => Concern::Contradicted,
            _ if self.oddities.is_unhandled => Concern::Unhandled,
            _ if self.oddities.unknown_status.is_some() => Concern::UnknownStatus,
            _ if self.own.is_some() => self.own.as_ref()?.concern?,
            // It has been reopened, and completes with its payout.
            Standing::Failed if facts.paid_at.is_some() => return None,
            Standing::Failed if is_purchase && facts.attempts.iter().any(Attempt::has_funds) => {
                Concern::FailedWithFunds
            }
            Standing::Pending if facts.refunds() > 0 && facts.arrival().is_none() => {
                Concern::AttemptRefunded
            }
            Standing::Pending if matches!(self.key.kind, Kind::Deposit | Kind::Withdrawal) => {
                Concern::Stalled
            }
            _ => return None,
        })
    }

    /// Whether nobody has to look at it again, unless CoinPayments reports something new.
    pub(crate) fn is_settled(&self) -> bool {
        self.concern().is_none()
    }

    /// Whether CoinPayments could still report something that matters.
    pub(crate) fn can_change(&self) -> bool {
        match self.standing {
            _ if self.is_doubted_withdrawal() => true,
            // A failed payment can be reopened.
            Standing::Pending | Standing::Failed | Standing::Held(_) => true,
            // A handler may wait for the last status, and a script for the price.
            Standing::Completed => {
                self.awaits_payout() || self.key.kind == Kind::Payment && !self.facts.has_price()
            }
            // A reversal that has caused no event gets one if the payment proves to be ours.
            Standing::Reversed | Standing::ChargedBack => self.sequence == 0,
            Standing::Unplaced | Standing::Payout | Standing::Merged => false,
        }
    }

    /// Whether its money comes from someone else. A legacy transfer does, while one on the new platform
    /// is between the merchant's own wallets.
    pub(super) fn is_incoming(&self) -> bool {
        matches!(
            (self.key.kind, self.platform),
            (Kind::Payment | Kind::Deposit, _) | (Kind::Transfer, Platform::Legacy)
        )
    }

    /// Whether a person is needed if no handler takes this event.
    pub(crate) fn must_be_handled(&self, action: Action) -> bool {
        match action {
            Action::Completed | Action::Failed if self.own.is_some() => true,
            Action::Completed => self.is_incoming(),
            Action::Updated => self.oddities.is_unhandled,
            Action::Received => !self.facts.r#type.value.as_deref().is_some_and(is_housekeeping),
            _ => false,
        }
    }

    pub(crate) fn milestone(&self) -> Milestone {
        let paid = self.state().filter(|state| *state >= State::Held);
        let funds = if paid.is_some() { (0, None) } else { self.facts.all_funds() };
        Milestone { paid, funds, oddities: self.oddities.clone() }
    }

    /// The reference of our withdrawal or of the bound order, or else the one that was reported.
    pub(crate) fn reference(&self) -> Option<&str> {
        let own = self.own.as_ref().and_then(|own| own.reference.as_ref());
        own.or(self.bound_to.as_ref()).or(self.facts.reference.value.as_ref()).map(String::as_str)
    }

    /// Which order is this payment's. Only the kind `payment` has one.
    pub(crate) fn order_reference(&self) -> Option<&str> {
        self.reference().filter(|_| self.key.kind == Kind::Payment)
    }

    /// Gives it to the order that names its id, which also proves it to be ours.
    pub(crate) fn bind(&mut self, binding: &Binding) {
        self.bound_to = Some(binding.reference.clone());
        self.checkout = binding.address();
        // Many IPNs have no e-mail. One that a report gives is trusted more.
        if self.facts.email.value.is_none() {
            self.facts.email = Fact { value: binding.email.clone(), ..Fact::default() };
        }
        self.facts.owner = self.facts.owner.max(Owner::Ours);
        if binding.checkout.is_some() && self.platform == Platform::Legacy {
            self.facts.r#type.value.get_or_insert_with(|| CHECKOUT_TYPE.into());
        }
    }

    /// Whether its buyer has paid, and CoinPayments has yet to pay the money out.
    pub(crate) fn awaits_payout(&self) -> bool {
        self.key.kind == Kind::Payment
            && self.facts.status.code.as_deref().is_some_and(is_before_payout)
    }

    /// Whether it is an open invoice toward which nothing has come.
    pub(crate) fn is_unpaid_invoice(&self) -> bool {
        self.platform == Platform::V2
            && self.is(State::Pending)
            && self.facts.arrival().is_none()
            && !self.facts.attempts.iter().any(Attempt::pays)
    }

    /// The id of the event that this snapshot is the data of.
    ///
    /// A payment completes, fails and is reversed at most once each, and the ids of those events
    /// depend on its identity alone. So a restored store repeats them under the same ids.
    pub(crate) fn event_id(&self, action: Action, at: Timestamp) -> String {
        let mut hash = Sha256::new();
        let Key { account, kind, id } = &self.key;
        for part in [account, kind.as_str(), id, action.as_str()] {
            hash.update((part.len() as u64).to_be_bytes());
            hash.update(part);
        }
        if !matches!(action, Action::Completed | Action::Failed | Action::Reversed) {
            hash.update(self.sequence.to_be_bytes());
            hash.update(at.as_millisecond().to_be_bytes());
        }
        format!("evt_{}", hex::encode(&hash.finalize()[..16]))
    }
}

words! {
    /// What a stored notification did.
    pub(crate) enum Effect {
        /// It caused an event.
        Applied = "applied",
        /// The payment had moved past the state that it reports.
        Late = "late",
        /// It reports the state that the payment was in, and no progress.
        NothingNew = "nothing_new",
        /// It moved a payment that has no events: a payout, or one that is not known to be ours.
        Kept = "kept",
        /// It reports that an attempt to pay an invoice has ended with funds.
        AttemptRefunded = "attempt_refunded",
        /// It could not be read.
        Unreadable = "unreadable",
        /// It notes that the site has asked for a withdrawal.
        Requested = "requested",
    }
}

/// What becomes of a payment.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Decision {
    pub next: Snapshot,
    /// The event to emit, with `next` as its data.
    pub action: Option<Action>,
    /// Whether the report's body is from now on the payment's `fields`.
    pub adopted: bool,
    /// Whether the report is of a state that the payment has left behind.
    pub late: bool,
    /// Whether it is the first to show that an attempt has ended with funds.
    pub attempt_refunded: bool,
}

impl Decision {
    pub(crate) fn quiet(next: Snapshot) -> Self {
        Self { next, action: None, adopted: false, late: false, attempt_refunded: false }
    }

    /// Emits `action`, if the payment is ours to report. A payment's first event always gives its
    /// current state, since earlier steps may have gone unreported.
    pub(super) fn emit(mut self, action: Option<Action>, source: Source) -> Self {
        let Snapshot { facts, standing, sequence, closed, .. } = &self.next;
        let is_reported = match (self.next.doubt(), standing) {
            (Some(Doubt::OurWithdrawal), _) => false,
            (_, Standing::Payout | Standing::Merged) => false,
            // It has passed the checks, or an operator has released it.
            (_, Standing::Completed) => true,
            // A handler that has had any event of it must get its reversal too.
            (_, Standing::Reversed | Standing::ChargedBack) if *sequence > 0 => true,
            (Some(Doubt::OtherShop | Doubt::PayoutOrCustomer), Standing::Held(_)) => {
                closed.is_none()
            }
            (Some(Doubt::OtherShop | Doubt::PayoutOrCustomer), _) => facts.notified,
            (None, _) => facts.owner == Owner::Ours,
        };
        let first = standing.state().filter(|_| *sequence == 0).map(first_event);
        self.action = first.or(action).filter(|_| is_reported);
        if self.action.is_some() {
            self.next.sequence = self.next.sequence.saturating_add(1);
            self.next.source = source;
        }
        self
    }

    pub(crate) fn effect(&self) -> Effect {
        match self.action {
            _ if self.attempt_refunded && self.next.is(State::Pending) => Effect::AttemptRefunded,
            // The event comes from an earlier report. This one has only shown that the payment is
            // ours.
            Some(Action::Reversed | Action::Failed) if self.late => Effect::Late,
            Some(_) => Effect::Applied,
            None if self.late => Effect::Late,
            None if self.adopted && self.next.sequence == 0 => Effect::Kept,
            None => Effect::NothingNew,
        }
    }
}

fn first_event(state: State) -> Action {
    match state {
        State::Pending => Action::Pending,
        State::Failed => Action::Failed,
        State::Held => Action::Held,
        State::Completed => Action::Completed,
        State::Reversed => Action::Reversed,
    }
}
