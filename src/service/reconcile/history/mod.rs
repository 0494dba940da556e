//! Searching the account's history for this store's withdrawals.
//!
//! Each sending first reads what has been added since the store last read the history whole. The
//! store's cursor moves only once all that it covers is stored, and a backup has both or neither.
//! So whatever a restore has erased is found again, whether or not anybody has noticed the restore.

mod legacy;
mod wallet;

use std::collections::{BTreeSet, HashMap};

use jiff::Timestamp;

use super::{Reconciler, item::Answer};
use crate::payment::{Kind, Platform, Source};
use crate::service::{
    error::Result,
    intake::{Core, Emitted},
    rules::{OwnNote, Terms, WithdrawalRecord},
    store::withdrawals::{self, By},
};

pub(super) use self::{legacy::listed_withdrawal, wallet::spend_of};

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
        let note = note.and_then(|note| core.store_name().read_note(&note));
        Self { note, answer: answer.filter(|answer| answer.report.marks.is_some()) }
    }

    pub(super) fn of(core: &Core, answer: &Answer) -> Self {
        let note = answer.report.marks.as_ref().and_then(|marks| marks.note.clone());
        Self::new(core, note, Some(answer.clone()))
    }
}

impl Reconciler {
    /// Takes in the withdrawals of ours that a platform has and the store lacks. On the new
    /// platform, it reads the wallet of this coin.
    pub(crate) async fn catch_up(&self, platform: Platform, coin: &str) -> Result<()> {
        match platform {
            Platform::Legacy => legacy::catch_up(&self.core).await,
            Platform::V2 => wallet::catch_up(&self.core, coin).await,
        }
    }

    /// Takes in what CoinPayments shows of a withdrawal. Gives the account's spends in its coin,
    /// from about its time on, that are no withdrawal of this store. Not finding it proves nothing.
    pub(crate) async fn look_for(&self, record: &WithdrawalRecord) -> Result<Vec<Answer>> {
        let core = &self.core;
        let mut entries = match record.platform {
            Platform::Legacy => legacy::entries_around(core, record).await?,
            Platform::V2 => wallet::entries_around(core, record).await?,
        };
        take_in_marked(core, record.platform, &entries).await?;
        entries.retain(|entry| entry.note.is_none());
        let mut others = Vec::from_iter(entries.into_iter().filter_map(|entry| entry.answer));
        for answer in others.iter().filter(|answer| record.is_named_by(&answer.report)) {
            core.accept(answer.incoming()).await?;
        }

        let ids = BTreeSet::from_iter(others.iter().map(|answer| answer.report.key.id.clone()));
        let ids = Vec::from_iter(ids);
        let claimed = core.store.read(move |db| withdrawals::find(db, By::TheirId, &ids)).await?;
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
        let Some(answer) = answer else {
            if record.is_none() {
                keep_unknown(core, platform, note.clone()).await?;
            }
            continue;
        };
        let key = &answer.report.key;
        let is_known = record.is_some_and(|record| {
            record.is_shown && (record.shown_id() == key.id || key.kind != Kind::Withdrawal)
        });
        if !is_known {
            events.extend(core.accept(answer.incoming()).await?.into_event());
        }
    }
    Ok(events)
}

/// A mark shows that its withdrawal must not be sent again, even if nothing else can be read.
async fn keep_unknown(core: &Core, platform: Platform, note: OwnNote) -> Result<()> {
    let terms = Terms { amount: note.amount, ..Terms::default() };
    let record = WithdrawalRecord {
        reference: note.reference,
        ..WithdrawalRecord::new(note.id, platform, terms, Timestamp::now())
    };
    let keeping = core.update(None, move |recorder, ledger| {
        if ledger.withdrawal(By::OwnId, &record.own_id)?.is_none() {
            recorder.save_withdrawal(ledger, record.clone(), None, Source::Reconciliation, None)?;
        }
        Ok(())
    });
    Ok(keeping.await?)
}
