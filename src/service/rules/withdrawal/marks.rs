//! The note by which a store knows its own withdrawals in the account's history.
//!
//! A note is `<mark>-<amount>-<reference>`. The mark comes first, so that a note which comes back
//! cut still has it.

use jiff::Timestamp;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use sha2::{Digest, Sha256};

use crate::values::Amount;

/// The reference of a withdrawal or a customer must fit into a note or a label.
pub(crate) const MAX_REFERENCE_CHARS: usize = 100;
const MAX_NOTE_CHARS: usize = 200;
/// A note keeps to these characters, so that no platform has a reason to change it.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

const ID_PREFIX: &str = "wd_";
/// A mark has this many hex digits of the store's name, and then those of the withdrawal's id.
const NAME_DIGITS: usize = 8;
const ID_DIGITS: usize = 24;

/// Tells a store from the others on its account. Every backup of it has the same.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct StoreName(String);

/// What the note of one of this store's withdrawals still says.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct OwnNote {
    pub id: String,
    pub amount: Option<Amount>,
    pub reference: Option<String>,
}

impl StoreName {
    pub(crate) fn of_store_made_at(time: Timestamp) -> Self {
        Self(hex::encode(&Sha256::digest(time.as_millisecond().to_be_bytes())[..6]))
    }

    /// The label of its wallets on the new platform.
    pub(crate) fn label(&self) -> String {
        format!("coinhook-{}", self.0)
    }

    /// coinhook's own id for the withdrawal with this reference.
    pub(crate) fn withdrawal_id(&self, reference: &str) -> String {
        let digest = Sha256::digest(self.long_name(reference));
        format!("{ID_PREFIX}{}", hex::encode(&digest[..ID_DIGITS / 2]))
    }

    /// The mark of the withdrawal with this id.
    pub(crate) fn mark(&self, id: &str) -> String {
        format!("{}{}", &self.0[..NAME_DIGITS], id.trim_start_matches(ID_PREFIX))
    }

    /// The note or memo to send a withdrawal with.
    pub(crate) fn note(&self, reference: &str, amount: &Amount) -> String {
        let mark = self.mark(&self.withdrawal_id(reference));
        let note = format!("{mark}-{amount}-{}", utf8_percent_encode(reference, ESCAPED));
        note.chars().take(MAX_NOTE_CHARS).collect()
    }

    /// `None` unless the note is this store's.
    pub(crate) fn read_note(&self, note: &str) -> Option<OwnNote> {
        let note = note.trim();
        self.read_marked_note(note).or_else(|| self.read_long_name(note))
    }

    /// Whether a note begins as this store's do, and cannot be read.
    pub(crate) fn is_cut_note(&self, note: &str) -> bool {
        let begins_as_ours =
            [&self.0[..NAME_DIGITS], &self.label()].map(|it| note.trim().starts_with(it));
        begins_as_ours.contains(&true) && self.read_note(note).is_none()
    }

    /// Whether a note could be this withdrawal's, cut too short to be read.
    pub(crate) fn could_be_cut_note(&self, note: &str, reference: &str) -> bool {
        let whole = [self.mark(&self.withdrawal_id(reference)), self.long_name(reference)];
        note.trim().len() >= NAME_DIGITS && whole.iter().any(|it| it.starts_with(note.trim()))
    }

    fn read_marked_note(&self, note: &str) -> Option<OwnNote> {
        let (mark, rest) = note.split_at_checked(NAME_DIGITS + ID_DIGITS)?;
        let mark = mark.to_ascii_lowercase();
        let digits = mark.strip_prefix(&self.0[..NAME_DIGITS])?;
        hex::decode(digits).ok()?;
        let id = format!("{ID_PREFIX}{digits}");
        // The amount is whole only if the dash behind it is still there.
        let (amount, reference) = rest.strip_prefix('-').and_then(|it| it.split_once('-')).unzip();
        Some(OwnNote {
            amount: amount.and_then(|amount| amount.parse().ok()),
            reference: reference.and_then(unescape).filter(|it| self.withdrawal_id(it) == id),
            id,
        })
    }

    /// What a withdrawal's id is the digest of. Release 0.4 wrote it as the note.
    fn long_name(&self, reference: &str) -> String {
        format!("{}-{}-{}", self.label(), reference.len(), utf8_percent_encode(reference, ESCAPED))
    }

    fn read_long_name(&self, note: &str) -> Option<OwnNote> {
        let (_length, escaped) =
            note.strip_prefix(&self.label())?.strip_prefix('-')?.split_once('-')?;
        let reference = unescape(escaped).filter(|it| self.long_name(it) == note)?;
        let id = self.withdrawal_id(&reference);
        Some(OwnNote { id, amount: None, reference: Some(reference) })
    }
}

fn unescape(escaped: &str) -> Option<String> {
    let reference = percent_decode_str(escaped).decode_utf8().ok()?.into_owned();
    (1..=MAX_REFERENCE_CHARS).contains(&reference.chars().count()).then_some(reference)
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

    fn store(second: i64) -> StoreName {
        StoreName::of_store_made_at(Timestamp::constant(second, 0))
    }

    #[test]
    fn a_note_is_read_by_its_own_store_only_and_a_cut_one_says_nothing_wrong() {
        let amount: Amount = "10.25".parse().unwrap();
        for reference in ["payout-12", "a <b> & 100% é-"] {
            let note = store(1).note(reference, &amount);
            let id = store(1).withdrawal_id(reference);
            assert!(note.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_.%".contains(&it)));
            assert_eq!(store(2).read_note(&note), None);
            for cut in 0..=note.len() {
                let expected = (cut >= 32).then(|| OwnNote {
                    id: id.clone(),
                    amount: (cut >= 39).then(|| amount.clone()),
                    reference: (cut == note.len()).then(|| reference.into()),
                });
                assert_eq!(store(1).read_note(&note[..cut]), expected, "{cut}");
            }
        }
    }

    #[test]
    fn a_long_reference_is_cut_at_200_characters() {
        let reference = "é".repeat(100);
        let note = store(1).note(&reference, &1.into());
        let read = store(1).read_note(&note).unwrap();
        assert_eq!((note.len(), read.id), (200, store(1).withdrawal_id(&reference)));
    }

    #[test]
    fn a_note_of_release_0_4_is_read_whole_or_not_at_all() {
        let note = format!("{}-9-payout-12", store(1).label());
        let read = store(1).read_note(&note).unwrap();
        assert_eq!(read.id, store(1).withdrawal_id("payout-12"));
        assert_eq!(read.reference.as_deref(), Some("payout-12"));

        let cut = &note[..note.len() - 1];
        assert_eq!(store(1).read_note(cut), None);
        assert!(store(1).could_be_cut_note(cut, "payout-12"));
        assert!(!store(1).could_be_cut_note(cut, "payout-22"));
    }
}
