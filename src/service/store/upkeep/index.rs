//! Filling the search index behind the writer, in sorted batches.
//!
//! A term lands on a page of its own, so writing it with its notification would cost a page for
//! each. Only searches read the index, and they look through what it lacks themselves.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use tokio::time::sleep;

use crate::service::store::{
    Body, Db, PaymentRow, Result, Search, Store, StoredPayment, Transaction,
    engine::{Mode, Row, Write, row, values},
    payments,
    state::{INDEX_NEW, INDEX_OLD, StateKey, values::IndexCursor},
    tables::{
        MAX_PREFIX_MATCHES,
        columns::TERMS,
        terms::{IndexEntry, body_terms, payment_terms},
    },
};

/// A batch ends at this many notifications, or once it has this many terms.
const MAX_BATCH: u32 = 8000;
const MAX_TERMS: usize = 16_000;
/// This many terms are written at once, so that no notification waits long behind them.
const PART: usize = 1000;
/// This many small bodies are in memory at once. Larger ones are read one by one.
const PAGE: u32 = 100;
const SMALL_BODY: i64 = 4 * 1024;
const INDEX_EVERY: Duration = Duration::from_secs(1);

/// This many notifications in [`BURST_SPAN`] are a burst, during which indexing waits.
const BURST: i64 = 100;
const BURST_SPAN: Duration = Duration::from_millis(100);
/// Indexing waits no longer than this many notifications, since each search has to read them.
const MAX_BEHIND: i64 = 100_000;

/// The terms of the first notifications after a cursor.
struct Batch {
    before: IndexCursor,
    /// The cursor once this batch is written.
    rest: IndexCursor,
    /// Whether more notifications may follow.
    has_more: bool,
    entries: BTreeSet<IndexEntry>,
}

impl Batch {
    /// `None` if nothing is left to index.
    fn read(db: &mut Db<'_>, cursor: IndexCursor) -> Result<Option<Self>> {
        let mut batch =
            Self { before: cursor, rest: cursor, has_more: true, entries: BTreeSet::new() };
        for _ in 0..MAX_BATCH / PAGE {
            batch.read_page(db)?;
            if !batch.has_more || batch.entries.len() >= MAX_TERMS {
                break;
            }
        }
        Ok((batch.rest != cursor).then_some(batch))
    }

    fn read_page(&mut self, db: &mut Db<'_>) -> Result<()> {
        let sql = format!(
            "SELECT id, payment, CAST(coalesce(length(body), 0) AS BIGINT), format,
                    CASE WHEN length(body) <= {SMALL_BODY} THEN body END
             FROM notifications WHERE id > $1 AND id <= $2 ORDER BY id LIMIT $3"
        );
        let params = values![self.rest.after, self.rest.until.unwrap_or(i64::MAX), PAGE];
        let page = db.all(&sql, &params, Unindexed::read)?;
        self.has_more = page.len() == PAGE as usize;

        let payments = payments::by_rows(db, page.iter().filter_map(|stored| stored.payment))?;
        for payment in payments.values() {
            self.entries.extend(entries(payment, payment_terms(&payment.snapshot)));
        }
        for mut stored in page {
            self.rest.after = stored.id;
            let Some(payment) = stored.payment.and_then(|row| payments.get(&row)) else { continue };
            if stored.length > SMALL_BODY {
                let sql = "SELECT format, body FROM notifications WHERE id = $1";
                let whole = db.all(sql, &values![stored.id], Body::read)?.pop();
                stored.body = whole.unwrap_or(stored.body);
            }
            self.entries.extend(entries(payment, body_terms(&payment.snapshot, &stored.body)));
        }
        Ok(())
    }

    /// How many writes it takes.
    fn parts(&self) -> usize {
        self.entries.len().div_ceil(PART).max(1)
    }

    /// Gives the cursor as it is afterwards.
    fn write(
        &self,
        tx: &mut Transaction<'_>,
        key: &StateKey<IndexCursor>,
        part: usize,
    ) -> Result<IndexCursor> {
        let current = key.get(tx)?.unwrap_or_default();
        // Another replica has been quicker, and retention may since have erased what this one read.
        if current != self.before {
            return Ok(current);
        }
        let entries = self.entries.iter().skip(part * PART).take(PART);
        let rows = entries.map(|entry| row![&entry.term, entry.payment]).collect();
        tx.write(&[Write { table: TERMS, mode: Mode::Insert("ON CONFLICT DO NOTHING"), rows }])?;
        if part + 1 < self.parts() {
            return Ok(current);
        }
        key.put(tx, &self.rest)?;
        Ok(self.rest)
    }
}

/// A notification, whose `body` has bytes only if it is small.
struct Unindexed {
    id: i64,
    payment: Option<PaymentRow>,
    length: i64,
    body: Body,
}

impl Unindexed {
    fn read(row: &mut Row) -> Result<Self> {
        Ok(Self {
            id: row.take()?,
            payment: row.take()?,
            length: row.take()?,
            body: Body::read(row)?,
        })
    }
}

fn entries(payment: &StoredPayment, terms: Vec<String>) -> impl Iterator<Item = IndexEntry> {
    terms.into_iter().map(|term| IndexEntry { term, payment: payment.id })
}

impl Store {
    /// The newest rows of the payments that a search would find if the index were up to date, and
    /// that it may not find now, each with whether it is exact. Ask this before the index, so that nothing falls between the two.
    pub(crate) async fn search_unindexed(
        &self,
        search: &Search,
    ) -> Result<BTreeMap<PaymentRow, bool>> {
        let (start, exact) = (search.term(), search.exact_terms());
        let matches =
            |entry: &&IndexEntry| entry.term.starts_with(&start) || exact.contains(&entry.term);
        let mut found = BTreeSet::new();
        let mut cursor = self.get(INDEX_NEW).await?.unwrap_or_default();
        while let Some(batch) = self.read(move |db| Batch::read(db, cursor)).await? {
            found.extend(
                batch
                    .entries
                    .iter()
                    .filter(matches)
                    .map(|entry| (exact.contains(&entry.term), entry.payment)),
            );
            if !batch.has_more {
                break;
            }
            cursor = batch.rest;
        }
        // Of two entries for one row, the exact one comes later, and stays.
        let kept = found.len().saturating_sub(MAX_PREFIX_MATCHES as usize);
        Ok(found.into_iter().skip(kept).map(|(is_exact, row)| (row, is_exact)).collect())
    }

    /// How many notifications the index is behind.
    pub(crate) async fn count_unindexed(&self) -> Result<i64> {
        let counting = self.read(|db| {
            let indexed = INDEX_NEW.get(db)?.unwrap_or_default().after;
            let newest = db.scalar("SELECT max(id) FROM notifications", &[])?.unwrap_or(0);
            Ok(newest - indexed)
        });
        counting.await
    }

    /// Indexes all that was stored before this call.
    pub(in crate::service::store) async fn update_index(&self) -> Result<()> {
        while self.index_batch(INDEX_NEW).await? {}
        Ok(())
    }

    /// Keeps the index close behind the writer, until it is dropped.
    pub(crate) async fn keep_indexing(&self) {
        let mut has_old = true;
        loop {
            sleep(INDEX_EVERY).await;
            // After an error, the next round does the work.
            if self.wait_for_end_of_burst().await.is_ok() {
                self.update_index().await.ok();
                has_old = has_old && self.index_batch(INDEX_OLD).await != Ok(false);
            }
        }
    }

    async fn wait_for_end_of_burst(&self) -> Result<()> {
        let mut before = 0;
        loop {
            let behind = self.count_unindexed().await?;
            if behind - before < BURST || behind >= MAX_BEHIND {
                return Ok(());
            }
            before = behind;
            sleep(BURST_SPAN).await;
        }
    }

    /// Whether there is more to do.
    async fn index_batch(&self, key: StateKey<IndexCursor>) -> Result<bool> {
        let cursor = self.get(key.clone()).await?.unwrap_or_default();
        let reading = self.read(move |db| Batch::read(db, cursor));
        let Some(batch) = reading.await?.map(Arc::new) else { return Ok(false) };
        let mut cursor = batch.before;
        for part in 0..batch.parts() {
            let batch = batch.clone();
            let key = key.clone();
            cursor = self.write(move |tx| batch.write(tx, &key, part)).await?;
        }
        Ok(batch.has_more || cursor.after < batch.rest.after)
    }
}
