//! Searching the account's history for this store's withdrawals.
//!
//! Each sending first reads what has been added since the store last read the history whole. The
//! store's cursor moves only once all that it covers is stored, and a backup has both or neither.
//! So whatever a restore has erased is found again, whether or not anybody has noticed the restore.

mod legacy;
mod wallet;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use jiff::Timestamp;

use super::item::Answer;
use crate::payment::{Kind, Platform, Source};
use crate::service::{
    error::{Error, Result},
    intake::Core,
    rules::{OwnNote, WithdrawalRecord},
    store::{
        self, Db, Emitted,
        state::CUT_NOTES,
        withdrawals::{self, By},
    },
};

pub(super) use self::{legacy::listed_withdrawal, wallet::spend_of};

/// How many unclaimed notes that are cut too short are remembered.
const MAX_CUT_NOTES: usize = 10_000;

/// One withdrawal or transaction of the history.
#[derive(Debug, Clone)]
pub(super) struct Entry {
    /// Set if it has the mark of this store.
    note: Option<OwnNote>,
    /// `None` unless it can be read as a spend.
    answer: Option<Answer>,
}

impl Entry {
    fn new(core: &Core, note: Option<String>, answer: Option<Answer>) -> Self {
        let note = note.and_then(|note| core.store_name.read_note(&note));
        Self { note, answer: answer.filter(|answer| answer.report.marks.is_some()) }
    }

    pub(super) fn of(core: &Core, answer: &Answer) -> Self {
        let note = answer.report.marks.as_ref().and_then(|marks| marks.note.clone());
        Self::new(core, note, Some(answer.clone()))
    }
}

impl Core {
    /// Takes in the withdrawals of ours that a platform has and the store lacks. On the new
    /// platform, it reads the wallet of this coin.
    pub(crate) async fn catch_up(&self, platform: Platform, coin: &str) -> Result<()> {
        match platform {
            Platform::Legacy => legacy::catch_up(self).await,
            Platform::V2 => wallet::catch_up(self, coin).await,
        }
    }

    /// The id of an entry that may be this reference's withdrawal, by what is left of its note.
    pub(crate) async fn entry_with_cut_note(&self, reference: &str) -> Result<Option<String>> {
        let mut notes = self.store.load(CUT_NOTES).await?;
        notes.retain(|_, note| self.store_name.could_be_cut_note(note, reference));
        if notes.is_empty() {
            return Ok(None);
        }
        Ok(self.store.read(move |db| unclaimed(db, notes.clone())).await?.into_keys().next())
    }

    /// Takes in what CoinPayments shows of a withdrawal. Gives the account's spends in its coin,
    /// from about its time on, that no withdrawal of this store has claimed. Not finding it proves nothing.
    pub(crate) async fn look_for(&self, record: &WithdrawalRecord) -> Result<Vec<Answer>> {
        let mut entries = match record.platform {
            Platform::Legacy => legacy::entries_around(self, record).await?,
            Platform::V2 => wallet::entries_around(self, record).await?,
        };
        take_in_marked(self, record.platform, &entries).await?;
        entries.retain(|entry| entry.note.as_ref().is_none_or(|note| note.id == record.own_id));
        if entries.iter().any(|entry| entry.note.is_some() && entry.answer.is_none()) {
            return Err(Error::Conflict(
                "the history has an entry with its mark, which cannot be read; it has gone out, or will".into(),
            ));
        }
        let mut others = Vec::from_iter(entries.into_iter().filter_map(|entry| entry.answer));
        for answer in others.iter().filter(|answer| record.is_named_by(&answer.report)) {
            self.accept(answer.incoming()).await?;
        }

        let ids = BTreeSet::from_iter(others.iter().map(|answer| answer.report.key.id.clone()));
        let ids = Vec::from_iter(ids);
        let claimed = self.store.read(move |db| withdrawals::find(db, By::TheirId, &ids)).await?;
        let claimed = BTreeSet::from_iter(claimed.iter().map(|stored| stored.record.shown_id()));
        others.retain(|Answer { report, .. }| {
            let coins = report.price.currency.as_ref().zip(record.terms.coin.as_ref());
            !claimed.contains(report.key.id.as_str())
                && coins.is_none_or(|(theirs, ours)| theirs.eq_ignore_ascii_case(ours))
        });
        // The likeliest come first.
        let distance = |time: Timestamp| time.duration_since(record.requested_at).unsigned_abs();
        others.sort_by_key(|answer| answer.created_at.map(distance));
        Ok(others)
    }
}

/// Takes in each marked entry that the store does not know as the withdrawal of that mark, whatever
/// it knows under the entry's id. Gives the events that this causes.
pub(super) async fn take_in_marked(
    core: &Core,
    platform: Platform,
    entries: &[Entry],
) -> Result<Vec<Emitted>> {
    keep_cut_notes(core, entries).await?;
    let marked = || entries.iter().filter_map(|entry| Some((entry.note.as_ref()?, &entry.answer)));
    let ids = Vec::from_iter(BTreeSet::from_iter(marked().map(|(note, _)| note.id.clone())));
    if ids.is_empty() {
        return Ok(Vec::new());
    }
    let known = core.store.read(move |db| withdrawals::find(db, By::OwnId, &ids)).await?;
    let known: HashMap<_, _> = known.iter().map(|it| (&it.record.own_id, &it.record)).collect();

    let mut events = Vec::new();
    for (note, answer) in marked() {
        let record = known.get(&note.id);
        if let Some(answer) = answer {
            let key = &answer.report.key;
            let is_known = record.is_some_and(|record| {
                record.is_shown && (record.shown_id() == key.id || key.kind != Kind::Withdrawal)
            });
            if !is_known {
                events.extend(core.accept(answer.incoming()).await?.into_event());
            }
        }
        if record.is_none() {
            keep_unknown(core, platform, note.clone(), answer.as_ref()).await?;
        }
    }
    Ok(events)
}

/// A note that is cut too short to be read names no withdrawal, but may be that of a later request.
async fn keep_cut_notes(core: &Core, entries: &[Entry]) -> Result<()> {
    let cut = |Answer { report, .. }: &Answer| {
        let note = report.marks.as_ref()?.note.as_ref()?;
        core.store_name.is_cut_note(note).then(|| (report.key.id.clone(), note.clone()))
    };
    let found = BTreeMap::from_iter(entries.iter().filter_map(|entry| cut(entry.answer.as_ref()?)));
    if found.is_empty() {
        return Ok(());
    }
    let keeping = core.write(move |tx| {
        let mut notes = CUT_NOTES.load(tx)?;
        notes.extend(found.clone().into_iter().take(MAX_CUT_NOTES.saturating_sub(notes.len())));
        let notes = unclaimed(tx, notes)?;
        CUT_NOTES.put(tx, &notes)
    });
    Ok(keeping.await?)
}

/// Those of these notes, by their entries' ids, that belong to no withdrawal of this store.
fn unclaimed(
    db: &mut Db<'_>,
    mut notes: BTreeMap<String, String>,
) -> store::Result<BTreeMap<String, String>> {
    for claimed in withdrawals::find(db, By::TheirId, &Vec::from_iter(notes.keys().cloned()))? {
        notes.remove(claimed.record.shown_id());
    }
    Ok(notes)
}

/// A mark shows that its withdrawal must not be sent again, even if it is on a consolidation or on
/// an entry that cannot be read.
async fn keep_unknown(
    core: &Core,
    platform: Platform,
    note: OwnNote,
    entry: Option<&Answer>,
) -> Result<()> {
    let record =
        WithdrawalRecord::relearnt(note, platform, entry.map(|it| &it.report), Timestamp::now());
    let keeping = core.update(None, move |recorder, ledger| {
        if ledger.withdrawal(By::OwnId, &record.own_id)?.is_none() {
            recorder.save_withdrawal(ledger, record.clone(), None, Source::Reconciliation, None)?;
        }
        Ok(())
    });
    Ok(keeping.await?)
}
