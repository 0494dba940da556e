//! Filling the search index behind the writer, in sorted batches.
//!
//! A term lands on a page of its own, so writing it with its notification would cost a page for
//! each. Only searches read the index, and they look through what it lacks themselves.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use super::Ledger;
use crate::store::{
    Db, Result, Store,
    connection::{Mode, Write},
    read::MAX_PREFIX_MATCHES,
    records::{Body, StoredPayment},
    state,
    tables::TERMS,
    terms::{sought_number, term, terms},
    value::{row, values},
};

/// The notifications that have not been indexed.
const NEW: &str = "index:new";
/// Those of an earlier format, whose references are indexed and whose newer terms are not.
const OLD: &str = "index:old";
const MAX_BATCH: usize = 8000;
/// So many terms are written at once, so that no notification waits long behind them.
const PART: usize = 1000;
/// So many small bodies are in memory at once. Larger ones are read one by one.
const PAGE: u32 = 32;
const SMALL_BODY: i64 = 16 * 1024;
const REST: Duration = Duration::from_secs(1);

/// After which notification a stretch starts, and with which it ends if it does.
type Stretch = (i64, Option<i64>);

/// The terms of the start of a stretch.
struct Batch {
    name: &'static str,
    from: Stretch,
    last: i64,
    /// Whether the stretch has more.
    full: bool,
    terms: Vec<(String, i64)>,
}

impl Batch {
    /// The next one to be indexed.
    fn next(db: &mut Db<'_>, name: &'static str) -> Result<Option<Self>> {
        let from = state::get(db, name)?.unwrap_or_default();
        Self::read(db, name, from)
    }

    fn read(db: &mut Db<'_>, name: &'static str, from: Stretch) -> Result<Option<Self>> {
        let mut batch = Self { name, from, last: from.0, full: true, terms: Vec::new() };
        let sql = format!(
            "SELECT n.id, CAST(coalesce(length(n.body), 0) AS BIGINT), n.format,
                    CASE WHEN length(n.body) <= {SMALL_BODY} THEN n.body END, {}
             FROM notifications n CROSS JOIN payments p WHERE p.id = n.payment AND n.id > $1 AND n.id <= $2 ORDER BY n.id LIMIT $3",
            StoredPayment::COLUMNS
        );
        for _ in 0..MAX_BATCH / PAGE as usize {
            let page =
                db.all(&sql, &values![batch.last, from.1.unwrap_or(i64::MAX), PAGE], |row| {
                    Ok((
                        row.take()?,
                        row.take::<i64>()?,
                        Body::read(row)?,
                        StoredPayment::read(row)?,
                    ))
                })?;
            batch.full = page.len() == PAGE as usize;
            for (id, length, mut body, payment) in page {
                if length > SMALL_BODY {
                    let sql = "SELECT format, body FROM notifications WHERE id = $1";
                    body = db.all(sql, &values![id], Body::read)?.pop().unwrap_or(body);
                }
                batch.last = id;
                batch.terms.extend(
                    terms(&payment.snapshot, &body).into_iter().map(|term| (term, payment.id)),
                );
            }
            if !batch.full {
                break;
            }
        }
        batch.terms.sort_unstable();
        batch.terms.dedup();
        Ok((batch.last > from.0).then_some(batch))
    }

    /// How many writes it takes.
    fn parts(&self) -> usize {
        self.terms.len().div_ceil(PART).max(1)
    }

    /// Tells how far the index reaches afterwards.
    fn write(&self, db: &mut Db<'_>, part: usize) -> Result<i64> {
        let now: Stretch = state::get(db, self.name)?.unwrap_or_default();
        // Someone else has been quicker, and retention may since have erased what this one read.
        if now != self.from {
            return Ok(now.0);
        }
        insert(db, self.terms.chunks(PART).nth(part).unwrap_or_default())?;
        if part + 1 < self.parts() {
            return Ok(now.0);
        }
        state::put(db, self.name, &(self.last, self.from.1)).map(|()| self.last)
    }
}

fn insert(db: &mut Db<'_>, terms: &[(String, i64)]) -> Result<()> {
    let rows = terms.iter().map(|(term, payment)| row![term, *payment]).collect();
    db.0.write(&[Write { table: TERMS, mode: Mode::Insert("ON CONFLICT DO NOTHING"), rows }])
}

impl Store {
    /// The newest rows of the payments that a search would find if the index were up to date, and
    /// that it may not find now. Ask this before the index, so that nothing falls between the two.
    pub(crate) async fn search_unindexed(&self, search: &str) -> Result<Vec<i64>> {
        let start = term(search);
        let number = sought_number(search);
        let mut found = BTreeSet::new();
        let mut from: Stretch = self.get(NEW).await?.unwrap_or_default();
        while let Some(batch) = self.read(move |mut db| Batch::read(&mut db, NEW, from)).await? {
            let matches = |term: &String| term.starts_with(&start) || number.as_ref() == Some(term);
            found.extend(batch.terms.iter().filter(|(term, _)| matches(term)).map(|(_, row)| *row));
            if !batch.full {
                break;
            }
            from = (batch.last, None);
        }
        Ok(found.into_iter().rev().take(MAX_PREFIX_MATCHES as usize).collect())
    }

    /// Indexes all that was stored before this call.
    pub(in crate::store) async fn update_index(&self) -> Result<()> {
        while self.index_batch(NEW).await? {}
        Ok(())
    }

    /// Keeps the index close behind the writer, until it is dropped.
    pub(crate) async fn keep_indexing(&self) {
        let mut has_old = true;
        loop {
            // After an error, the next round does the work.
            self.update_index().await.ok();
            has_old = has_old && self.index_batch(OLD).await != Ok(false);
            tokio::time::sleep(REST).await;
        }
    }

    /// Whether there is more to do.
    async fn index_batch(&self, name: &'static str) -> Result<bool> {
        let Some(batch) = self.read(move |mut db| Batch::next(&mut db, name)).await? else {
            return Ok(false);
        };
        let (batch, mut reach) = (Arc::new(batch), 0);
        for part in 0..batch.parts() {
            let batch = batch.clone();
            reach = self.write(move |ledger| batch.write(&mut ledger.db()?, part)).await?;
        }
        Ok(batch.full || reach < batch.last)
    }
}

impl Ledger<'_> {
    /// Indexes a body that was unreadable when its turn came.
    pub(crate) fn index(&mut self, payment: &StoredPayment, body: &Body) -> Result<()> {
        let terms = terms(&payment.snapshot, body).into_iter().map(|term| (term, payment.id));
        insert(&mut self.db()?, &terms.collect::<Vec<_>>())
    }
}
