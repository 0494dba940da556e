//! What makes a payment a withdrawal that coinhook has made, and how a note names it.

use jiff::Timestamp;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::plain_address;
use crate::values::{Amount, words};

/// Marks a note as coinhook's.
const NOTE_PREFIX: &str = "coinhook";
/// A note keeps to these characters, so that no platform has a reason to change it.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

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

/// Tells a store from the others on its account. Every backup of it has the same.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct StoreName(String);

impl StoreName {
    pub(crate) fn of_store_made_at(time: Timestamp) -> Self {
        Self(hex::encode(&Sha256::digest(time.as_millisecond().to_be_bytes())[..6]))
    }

    /// The label of its wallets on the new platform.
    pub(crate) fn label(&self) -> String {
        format!("{NOTE_PREFIX}-{}", self.0)
    }

    /// The note or memo of its withdrawal with this reference. It gives the reference's length, so
    /// that `payout-12` is not read as `payout-1` if it comes back cut.
    pub(crate) fn note(&self, reference: &str) -> String {
        format!("{}-{}-{}", self.label(), reference.len(), utf8_percent_encode(reference, ESCAPED))
    }

    /// The id of that withdrawal's payment until CoinPayments gives one.
    pub(crate) fn stand_in_id(&self, reference: &str) -> String {
        format!("wd_{}", hex::encode(&Sha256::digest(self.note(reference))[..12]))
    }

    /// The reference in a note, if that is one of this store's.
    pub(crate) fn reference_in(&self, note: &str) -> Option<String> {
        let (_length, escaped) =
            note.trim().strip_prefix(&self.label())?.strip_prefix('-')?.split_once('-')?;
        let reference = percent_decode_str(escaped).decode_utf8().ok()?.into_owned();
        let is_possible = (1..=MAX_REFERENCE_CHARS).contains(&reference.chars().count());
        (is_possible && self.note(&reference) == note.trim()).then_some(reference)
    }
}

/// The reference of a withdrawal or a customer must fit into a note or a label.
pub(crate) const MAX_REFERENCE_CHARS: usize = 100;

/// What a withdrawal is to send. A restored store may not have learnt all of it again.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Terms {
    pub amount: Option<Amount>,
    /// Its ticker, in capitals.
    pub coin: Option<String>,
    pub address: Option<String>,
    pub dest_tag: Option<String>,
}

impl Terms {
    /// Whether each of these terms equals the one in `asked`, or is not known.
    pub(super) fn agree_with(&self, asked: &Self) -> bool {
        let address = |terms: &Self| terms.address.as_deref().map(plain_address);
        (self.amount.is_none() || self.amount == asked.amount)
            && (self.coin.is_none() || self.coin == asked.coin)
            && (self.address.is_none()
                || address(self) == address(asked) && self.dest_tag == asked.dest_tag)
    }
}

/// What makes a payment a withdrawal of this store.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct OwnWithdrawal {
    pub store: StoreName,
    pub reference: String,
    pub terms: Terms,
    pub requested_at: Timestamp,
    /// On the new platform: the wallet and the spend request, stored before that is confirmed.
    pub spend: Option<(String, String)>,
    /// CoinPayments has refused it, or the call has never left.
    pub was_never_taken: bool,
}

impl OwnWithdrawal {
    pub(crate) fn new(
        store: &StoreName,
        reference: &str,
        terms: Terms,
        requested_at: Timestamp,
    ) -> Self {
        Self {
            store: store.clone(),
            reference: reference.to_owned(),
            terms,
            requested_at,
            spend: None,
            was_never_taken: false,
        }
    }

    /// Whether a note could be this one's with its end cut off.
    pub(crate) fn could_have_cut_note(&self, note: &str) -> bool {
        note.starts_with(NOTE_PREFIX) && self.store.note(&self.reference).starts_with(note.trim())
    }

    pub(crate) fn stand_in_id(&self) -> String {
        self.store.stand_in_id(&self.reference)
    }
}

/// What a report of a spend says about the request that has made it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct SpendMarks {
    /// The note or memo. No notification has it.
    pub note: Option<String>,
    pub spend_request: Option<String>,
    pub made_at: Option<Timestamp>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_note_gives_its_reference_back_to_its_own_store_only() {
        let [ours, theirs] =
            [1, 2].map(|second| StoreName::of_store_made_at(Timestamp::constant(second, 0)));
        for reference in ["payout-1", "a <b> & 100% é-"] {
            let note = ours.note(reference);
            assert!(
                note.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.%".contains(&byte))
            );
            assert_eq!(
                [&ours, &theirs].map(|store| store.reference_in(&note)),
                [Some(reference.into()), None]
            );
            assert!((0..note.len()).all(|cut| ours.reference_in(&note[..cut]).is_none()));
        }
    }
}
