//! What is known about a payment, in terms that both platforms share.

use jiff::Timestamp;
use sha2::{Digest, Sha256};

use super::{Action, Kind, Payment, Platform, Source, State};
use crate::values::Json;

/// A payment's identity.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    pub account: String,
    pub kind: Kind,
    pub id: String,
}

/// A payment as one report describes it, or as all reports so far add up.
///
/// `payment.fields` stays empty here: it is decoded from the stored body when it is wanted.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Snapshot {
    /// The merchant id. Empty on the new platform, whose ids are unique by themselves, so that
    /// a new client id does not make old payments new.
    pub account: String,
    pub payment: Payment,
    /// Orders the statuses within one state.
    pub rank: i64,
    pub confirmations: Option<u32>,
    pub address: Option<String>,
    pub email: Option<String>,
}

impl Snapshot {
    /// A report that so far only names its payment.
    pub(crate) fn new(platform: Platform, key: Key, source: Source) -> Self {
        Self {
            account: key.account,
            payment: Payment {
                platform,
                kind: key.kind,
                r#type: None,
                id: key.id,
                sequence: 0,
                state: None,
                status: None,
                status_text: None,
                hold: None,
                reference: None,
                amount: None,
                currency: None,
                coin: None,
                coin_due: None,
                coin_received: None,
                fee: None,
                source,
                fields: Json::default(),
            },
            rank: 0,
            confirmations: None,
            address: None,
            email: None,
        }
    }

    pub(crate) fn key(&self) -> Key {
        Key { account: self.account.clone(), kind: self.payment.kind, id: self.payment.id.clone() }
    }

    pub(crate) fn is(&self, state: State) -> bool {
        self.payment.state == Some(state)
    }

    /// The id of the event that this snapshot is the data of.
    ///
    /// A completion's id depends on the payment's identity alone. So even a store that is restored
    /// from an old backup completes a payment under the id that handlers have already seen.
    pub(crate) fn event_id(&self, action: Action, at: Timestamp) -> String {
        let mut hash = Sha256::new();
        for part in [&self.account, self.payment.kind.as_str(), &self.payment.id, action.as_str()] {
            hash.update((part.len() as u64).to_be_bytes());
            hash.update(part);
        }
        if action != Action::Completed {
            hash.update(self.payment.sequence.to_be_bytes());
            hash.update(at.as_millisecond().to_be_bytes());
        }
        format!("evt_{}", hex::encode(&hash.finalize()[..16]))
    }

    /// Takes from `other` the details that this snapshot lacks.
    pub(super) fn fill_from(&mut self, other: &Self) {
        fn fill<T: Clone>(gap: &mut Option<T>, other: &Option<T>) {
            if gap.is_none() {
                gap.clone_from(other);
            }
        }
        let (ours, theirs) = (&mut self.payment, &other.payment);
        fill(&mut ours.r#type, &theirs.r#type);
        fill(&mut ours.reference, &theirs.reference);
        fill(&mut ours.coin, &theirs.coin);
        fill(&mut ours.currency, &theirs.currency);
        // An amount means nothing in another currency. A buyer can change coins on an invoice.
        if ours.currency == theirs.currency {
            fill(&mut ours.amount, &theirs.amount);
        }
        if ours.coin == theirs.coin {
            fill(&mut ours.coin_due, &theirs.coin_due);
            fill(&mut ours.coin_received, &theirs.coin_received);
            fill(&mut ours.fee, &theirs.fee);
            fill(&mut self.confirmations, &other.confirmations);
            fill(&mut self.address, &other.address);
        }
        fill(&mut self.email, &other.email);
    }
}
