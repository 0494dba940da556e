//! The question before an action that cannot be taken back.

use sha2::{Digest, Sha256};

use super::{
    cell::Cell,
    counted,
    facts::{self, Fact},
    standing,
};
use crate::service::{
    balances::Inquiry,
    operations::{History, state_word},
    orders::OrderStatus,
    reconcile::Answer,
    rules::Terms,
};
use crate::{
    payment::{OrderState, Payment},
    values::Amount,
};

/// A question names this many of the withdrawals that could be the one.
const MAX_UNCLAIMED: usize = 20;

/// An answer counts only for what the question has shown. So the question is made again just
/// before the action, and is asked again if its digest has changed.
#[derive(Debug, Default)]
pub(crate) struct Question {
    pub title: String,
    /// What the action is about.
    pub facts: Vec<Fact>,
    pub explanation: Vec<String>,
    /// The things that it is about, where there are several.
    pub items: Vec<String>,
    pub warnings: Vec<String>,
    /// The words that agree. `None` if there is nothing to agree to.
    pub yes: Option<String>,
    /// It tells apart things that the title only counts.
    pub(super) fingerprint: u64,
}

impl Question {
    pub(crate) fn digest(&self) -> String {
        hex::encode(&Sha256::digest(format!("{self:?} {}", self.fingerprint))[..16])
    }

    pub(crate) fn before_release(history: &History) -> Self {
        let payment = &history.payment;
        let Some(hold) = payment.hold else {
            return Self { title: "This payment is not held".into(), ..Self::default() };
        };
        let advice = history.hold_advice.as_deref().unwrap_or_default();
        let consequence = match (history.has_handler, history.is_paused) {
            (false, _) => "A release completes it for good. No handler takes that event.",
            (true, true) => {
                "A release completes it for good, and your handlers ship once the pause has ended."
            }
            (true, false) => "A release completes it for good, and your handlers ship.",
        };
        Self {
            title: "Release this payment?".into(),
            facts: facts::identity(payment),
            explanation: vec![format!("It is held as `{hold}`. {advice}"), consequence.into()],
            warnings: history.warnings(),
            yes: Some("Release".into()),
            ..Self::default()
        }
    }

    pub(crate) fn before_closing(history: &History) -> Self {
        let mut facts = facts::identity(&history.payment);
        facts.extend(
            facts::sums(&history.payment).into_iter().filter(|(name, _)| *name == "Received"),
        );
        let trouble = history.trouble.map(|trouble| trouble.row().meaning.to_owned());
        let consequence =
            "A close ends its troubles, and nothing of it ships without a release or a replay.";
        Self {
            title: "Close this payment?".into(),
            facts,
            explanation: [standing::sentence(history)]
                .into_iter()
                .chain(trouble)
                .chain([consequence.into()])
                .collect(),
            yes: Some("Close".into()),
            ..Self::default()
        }
    }

    pub(crate) fn before_failing(Inquiry { record, unclaimed, objection }: &Inquiry) -> Self {
        let Terms { amount, coin, address, .. } = &record.terms;
        let facts = vec![
            ("Withdrawal", Cell::text(record.reference.as_ref())),
            ("Amount", Cell::money(amount.as_ref(), coin.as_deref())),
            ("To", Cell::text(address.as_ref())),
            ("Requested", Cell::time(Some(record.requested_at))),
        ];
        let warnings = unclaimed.iter().take(MAX_UNCLAIMED).map(unclaimed_withdrawal).collect();
        let (title, explanation, yes) = match objection {
            Some(objection) => ("This withdrawal cannot be failed", objection.clone(), None),
            None => (
                "Has this withdrawal never gone out?",
                format!(
                    "CoinPayments does not show it, which proves nothing. The account has {} in \
                     this coin that no reference has claimed. If you fail it, it gets the event \
                     on which a site returns its user's balance.",
                    counted(unclaimed.len(), "withdrawal", "withdrawals")
                ),
                Some("It never went out".into()),
            ),
        };
        let explanation = vec![explanation];
        Self { title: title.into(), facts, explanation, warnings, yes, ..Self::default() }
    }

    pub(crate) fn before_cancelling(order: &OrderStatus) -> Self {
        const CONSEQUENCE: &str = "It cannot be opened again. A checkout that the buyer already \
            has can still be paid; that payment is then held for you to refund or release.";
        let facts = facts::standing(order);
        if !matches!(order.state, OrderState::Open | OrderState::Expired) {
            return Self { title: "This order is not open".into(), facts, ..Self::default() };
        }
        let has_funds = |it: &&Payment| {
            it.hold.is_some() || it.coin_received.as_ref().is_some_and(Amount::is_positive)
        };
        let warning = |it: &Payment| {
            format!("The buyer has sent coins with {}, which is {}.", it.id, state_word(it))
        };
        Self {
            title: "Cancel this order?".into(),
            facts,
            explanation: vec![CONSEQUENCE.into()],
            warnings: order.payments.iter().filter(has_funds).map(warning).collect(),
            yes: Some("Cancel the order".into()),
            ..Self::default()
        }
    }
}

fn unclaimed_withdrawal(Answer { report, created_at, .. }: &Answer) -> String {
    let amount = report.price.amount.as_ref().map(|amount| format!(" of {amount}"));
    let address = report.address().map(|address| format!(" to {address}"));
    let time = created_at.map(|time| format!(" at {time:.0}"));
    let details: String = [amount, address, time].into_iter().flatten().collect();
    format!("It may be {}, a withdrawal{details}.", report.key.id)
}
