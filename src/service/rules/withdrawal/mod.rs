//! The record of a withdrawal that this store has made. It alone says where the withdrawal stands,
//! and [`transition`] is the only way from one state to another. Its payment only shows it.

mod change;
mod marks;

use std::time::Duration;

use jiff::Timestamp;

use super::{Concern, Key, Report, plain_address};
use crate::{
    payment::{Kind, Platform},
    values::{Amount, words},
};

pub(crate) use self::{
    change::{Change, Outcome},
    marks::{MAX_REFERENCE_CHARS, OwnNote, SpendMarks, StoreName},
};

/// For this long, a withdrawal that CoinPayments has refused is still expected to turn up.
const DISTRUST_OF_REFUSALS: Duration = Duration::from_hours(24);

words! {
    /// Where a withdrawal that coinhook has made stands.
    pub enum WithdrawalState {
        /// The call that sends it is under way, or has had no usable reply.
        Unknown = "unknown",
        /// CoinPayments has accepted it.
        Pending = "pending",
        /// The coins have gone out.
        Completed = "completed",
        /// The coins have not gone out, and the reference is used up.
        Failed = "failed",
    }
}

words! {
    /// Why a withdrawal has failed.
    pub enum Failure {
        /// Its coin has no daily limit, or it would pass that.
        OverLimit = "over_limit",
        /// The account or the wallet lacks the coins.
        NoFunds = "no_funds",
        /// The API key is missing, or may not withdraw.
        NotAllowed = "not_allowed",
        /// CoinPayments has refused it for another reason.
        Refused = "refused",
        /// The call that sends it has never left.
        NotSent = "not_sent",
        /// CoinPayments or an operator has ended it.
        Cancelled = "cancelled",
    }
}

/// What has become known of a withdrawal.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum News {
    Accepted,
    Paid,
    Failed(Failure),
}

/// The next state, and whether the news contradicts the end that the site has been told.
fn transition(state: WithdrawalState, news: News) -> (WithdrawalState, bool) {
    use WithdrawalState::{Completed, Failed, Pending, Unknown};
    match (state, news) {
        (Unknown | Pending, News::Accepted) => (Pending, false),
        (Unknown | Pending, News::Paid) => (Completed, false),
        (Unknown | Pending, News::Failed(_)) => (Failed, false),
        (Failed, News::Accepted | News::Failed(_)) => (Failed, false),
        (Failed, News::Paid) => (Completed, true),
        (Completed, News::Accepted | News::Paid) => (Completed, false),
        (Completed, News::Failed(_)) => (Completed, true),
    }
}

/// What the site has asked for. A restored store may not have learnt all of it again.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Terms {
    pub amount: Option<Amount>,
    /// Its ticker, in capitals.
    pub coin: Option<String>,
    /// The new platform's id for the coin, since two tokens can share a ticker.
    pub currency_id: Option<String>,
    /// The tag and `receiver_pays_fee` are known only if this is.
    pub address: Option<String>,
    pub dest_tag: Option<String>,
    pub receiver_pays_fee: bool,
}

impl Terms {
    /// The most exact name that the coin is known by.
    pub(crate) fn currency(&self) -> &str {
        self.currency_id.as_deref().or(self.coin.as_deref()).unwrap_or_default()
    }

    /// Whether each of these terms equals the one in `asked`, or is not known.
    pub(crate) fn agree_with(&self, asked: &Self) -> bool {
        let delivery = |terms: &Self| {
            let address = terms.address.as_deref().map(plain_address);
            (address, terms.dest_tag.clone(), terms.receiver_pays_fee)
        };
        (self.amount.is_none() || self.amount == asked.amount)
            && (self.coin.is_none() || self.coin == asked.coin)
            && self.currency_id.as_ref().zip(asked.currency_id.as_ref()).is_none_or(|(a, b)| a == b)
            && (self.address.is_none() || delivery(self) == delivery(asked))
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct WithdrawalRecord {
    /// It follows from the store's name and the reference, and is its payment's key for good.
    pub own_id: String,
    /// `None` while a restored store has only a note that was cut.
    pub reference: Option<String>,
    pub platform: Platform,
    pub terms: Terms,
    pub requested_at: Timestamp,
    pub state: WithdrawalState,
    pub failure: Option<Failure>,
    pub status_text: Option<String>,
    /// What counts toward the daily limit: the amount, with the fees that are known.
    pub cost: Amount,
    /// A random number of the one call that may send it. `None` if this store makes no call.
    pub call: Option<i64>,
    /// On the new platform: the wallet, and the spend request that the call confirms.
    pub wallet: Option<String>,
    pub spend_request: Option<String>,
    /// CoinPayments' id for it.
    pub their_id: Option<String>,
    /// Whether CoinPayments has shown it under that id. A reply alone can be garbled.
    pub is_shown: bool,
}

impl WithdrawalRecord {
    /// A withdrawal of which nothing is known but its terms.
    pub(crate) fn new(own_id: String, platform: Platform, terms: Terms, now: Timestamp) -> Self {
        Self {
            own_id,
            reference: None,
            platform,
            cost: terms.amount.clone().unwrap_or(0.into()),
            terms,
            requested_at: now,
            state: WithdrawalState::Unknown,
            failure: None,
            status_text: None,
            call: None,
            wallet: None,
            spend_request: None,
            their_id: None,
            is_shown: false,
        }
    }

    /// One that a restore has erased, from its note and the entry of the history that has it.
    pub(crate) fn relearnt(
        note: OwnNote,
        platform: Platform,
        entry: Option<&Report>,
        now: Timestamp,
    ) -> Self {
        let marks = entry.and_then(|entry| entry.marks.clone()).unwrap_or_default();
        // The entry's sum may include a fee, and it may spell the address otherwise.
        let coin = entry.and_then(|entry| entry.price.currency.as_deref());
        let terms = Terms {
            amount: note.amount,
            coin: coin.map(str::to_ascii_uppercase),
            ..Terms::default()
        };
        Self {
            reference: note.reference,
            wallet: entry.and_then(|entry| entry.key.wallet()).map(str::to_owned),
            spend_request: marks.spend_request,
            ..Self::new(note.id, platform, terms, marks.made_at.unwrap_or(now).min(now))
        }
    }

    pub(crate) fn key(&self) -> Key {
        Key { account: String::new(), kind: Kind::Withdrawal, id: self.own_id.clone() }
    }

    /// The id that its payment is shown under.
    pub(crate) fn shown_id(&self) -> &str {
        self.their_id.as_deref().unwrap_or(&self.own_id)
    }

    /// Whether a transaction that has its mark or its spend request is the withdrawal itself. A
    /// consolidation of the wallet's addresses can have both, and goes elsewhere.
    pub(crate) fn is_spent_by(&self, report: &Report, has_mark: bool) -> bool {
        let addresses = self.terms.address.as_deref().zip(report.address());
        let goes_out = report.key.kind == Kind::Withdrawal;
        // A legacy account has no consolidations, and its sums may include a fee.
        let looks_like_it =
            has_mark && (self.platform == Platform::Legacy || self.has_sum_of(report));
        match addresses.map(|(ours, theirs)| ours.eq_ignore_ascii_case(theirs.trim())) {
            Some(true) => true,
            // CoinPayments may spell the address otherwise.
            Some(false) => goes_out && looks_like_it,
            None => goes_out || looks_like_it,
        }
    }

    /// Whether a spend has sent the amount that was asked for, with or without its fee.
    pub(crate) fn has_sum_of(&self, Report { price, .. }: &Report) -> bool {
        self.terms.amount.is_some()
            && [&price.amount, &price.with_fee()].contains(&&self.terms.amount)
    }

    /// Whether a report without a mark is about this withdrawal, by its id or its spend request.
    pub(crate) fn is_named_by(&self, report: &Report) -> bool {
        let request = report.marks.as_ref().and_then(|marks| marks.spend_request.as_ref());
        self.their_id.as_ref() == Some(&report.key.id)
            || !self.is_shown
                && request.is_some_and(|request| self.spend_request.as_ref() == Some(request))
                && self.is_spent_by(report, false)
    }

    /// Until when CoinPayments may report it under an id that we do not know.
    pub(crate) fn sought_until(&self) -> Option<Timestamp> {
        match self.failure {
            _ if self.is_shown => None,
            None | Some(Failure::Cancelled) => Some(Timestamp::MAX),
            Some(_) => self.call.and(self.requested_at.checked_add(DISTRUST_OF_REFUSALS).ok()),
        }
    }

    /// Whether a notification under an unknown id could be about this withdrawal, which is sought.
    pub(crate) fn could_be(&self, report: &Report) -> bool {
        match report.marks.as_ref().and_then(|marks| marks.spend_request.as_ref()) {
            Some(request) => self.spend_request.as_ref() == Some(request),
            // The id in the reply may have been garbled.
            None => self.their_id.is_none() || self.is_spent_by(report, false),
        }
    }

    /// What it counts toward the limit of its coin.
    pub(crate) fn counted_cost(&self) -> Option<(&str, &Amount)> {
        let coin = self.terms.coin.as_deref().filter(|_| self.state != WithdrawalState::Failed);
        Some((coin?, &self.cost))
    }

    /// Why it needs a person, beside what any payment can have.
    fn concern(&self, awaits_email: bool) -> Option<Concern> {
        match (self.state, self.failure) {
            (WithdrawalState::Completed | WithdrawalState::Failed, _)
                if self.reference.is_none() =>
            {
                Some(Concern::Nameless)
            }
            (WithdrawalState::Completed, _) => None,
            (_, Some(Failure::OverLimit)) => Some(Concern::OverLimit),
            (_, Some(Failure::NoFunds)) => Some(Concern::NoFunds),
            (_, Some(Failure::NotAllowed)) => Some(Concern::NotAllowed),
            (_, Some(Failure::Refused | Failure::NotSent | Failure::Cancelled)) => None,
            (_, None) if self.their_id.is_none() => Some(Concern::OutcomeUnknown),
            (_, None) if awaits_email => Some(Concern::AwaitsEmail),
            (_, None) => Some(Concern::Stalled),
        }
    }
}

/// What a payment shows of its [`WithdrawalRecord`]. No decision reads it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct OwnWithdrawal {
    pub their_id: Option<String>,
    pub reference: Option<String>,
    pub terms: Terms,
    pub concern: Option<Concern>,
}
