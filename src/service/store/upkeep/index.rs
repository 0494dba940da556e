//! Filling the search index behind the writer, in sorted batches.
//!
//! Each term lands on another page of the index, so writing terms with their notification would
//! slow its commit. Only searches read the index, and they also read the notifications that it lacks.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use tokio::time::sleep;

use crate::service::store::{
    Body, Db, PaymentRow, Result, Store, Transaction,
    engine::{columns, values},
    payments,
    search::{Matches, Search},
    state::INDEXED_UP_TO,
    tables::terms::{self, IndexEntry, Subject, body_terms, payment_terms},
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
/// Indexing goes on once it is this many notifications behind, since each search has to read them.
const MAX_BEHIND: i64 = 100_000;

/// A notification, whose `body` has bytes only if it is small.
struct Unindexed {
    id: i64,
    payment: Option<PaymentRow>,
    length: i64,
    body: Body,
}

columns!(Unindexed { id, payment, length, body });

/// The terms of the notifications whose ids are above `after`, up to `last`.
struct Batch {
    after: i64,
    last: i64,
    /// Whether more notifications may follow.
    has_more: bool,
    entries: BTreeSet<IndexEntry>,
}

impl Batch {
    fn read(db: &mut Db<'_>, after: i64) -> Result<Self> {
        let mut batch = Self { after, last: after, has_more: true, entries: BTreeSet::new() };
        for _ in 0..MAX_BATCH / PAGE {
            batch.read_page(db)?;
            if !batch.has_more || batch.entries.len() >= MAX_TERMS {
                break;
            }
        }
        Ok(batch)
    }

    fn read_page(&mut self, db: &mut Db<'_>) -> Result<()> {
        let sql = format!(
            "SELECT id, payment, CAST(coalesce(length(body), 0) AS BIGINT), format,
                    CASE WHEN length(body) <= {SMALL_BODY} THEN body END
             FROM notifications WHERE id > $1 ORDER BY id LIMIT $2"
        );
        let page = db.query::<Unindexed>(&sql, &values![self.last, PAGE])?;
        self.has_more = page.len() == PAGE as usize;

        let payments = payments::by_rows(db, page.iter().filter_map(|stored| stored.payment))?;
        for payment in payments.values() {
            self.add(payment.id, payment_terms(&payment.snapshot));
        }
        for Unindexed { id, payment, length, mut body } in page {
            self.last = id;
            let Some(payment) = payment.and_then(|row| payments.get(&row)) else { continue };
            if length > SMALL_BODY {
                body.bytes =
                    db.scalar("SELECT body FROM notifications WHERE id = $1", &values![id])?;
            }
            self.add(payment.id, body_terms(&payment.snapshot, &body));
        }
        Ok(())
    }

    fn add(&mut self, payment: PaymentRow, terms: Vec<String>) {
        self.entries.extend(terms.into_iter().map(|term| IndexEntry::of_payment(payment, term)));
    }

    /// How many transactions it takes to write the batch.
    fn parts(&self) -> usize {
        self.entries.len().div_ceil(PART).max(1)
    }

    /// Writes one part. The last one also moves the index's cursor.
    fn write(&self, tx: &mut Transaction<'_>, part: usize) -> Result<()> {
        // Another replica has been quicker, and retention may since have erased what this one read.
        if indexed_up_to(tx)? != self.after {
            return Ok(());
        }
        tx.write(&[terms::add(self.entries.iter().skip(part * PART).take(PART).cloned())])?;
        if part + 1 == self.parts() { INDEXED_UP_TO.put(tx, &self.last) } else { Ok(()) }
    }
}

fn indexed_up_to(db: &mut Db<'_>) -> Result<i64> {
    Ok(INDEXED_UP_TO.get(db)?.unwrap_or(0))
}

impl Store {
    /// All payments that match. `None` for a blank text.
    pub(crate) async fn search_payments(&self, text: Option<&str>) -> Result<Option<Arc<Matches>>> {
        let Some(search) = text.and_then(Search::new) else { return Ok(None) };
        // The notifications that the index lacks are read first. Otherwise one that is indexed in
        // between would be missed.
        let (names, mut matches) = (search.terms(), Matches::default());
        let mut next = Some(self.read(indexed_up_to).await?);
        while let Some(after) = next {
            let batch = self.read(move |db| Batch::read(db, after)).await?;
            for entry in batch.entries.iter().filter(|entry| names.contains(&entry.term)) {
                matches.add(entry.target, names.is_exact(&entry.term))?;
            }
            next = batch.has_more.then_some(batch.last);
        }
        let finding = self.read(move |db| matches.clone().complete(db, Subject::Payment, &search));
        Ok(Some(finding.await?.into()))
    }

    /// The same for orders, whose terms are written with them.
    pub(crate) async fn search_orders(&self, text: Option<&str>) -> Result<Option<Arc<Matches>>> {
        let Some(search) = text.and_then(Search::new) else { return Ok(None) };
        let finding = self.read(move |db| Matches::default().complete(db, Subject::Order, &search));
        Ok(Some(finding.await?.into()))
    }

    /// How many notifications the index is behind.
    pub(crate) async fn count_unindexed(&self) -> Result<i64> {
        let counting = self.read(|db| {
            let indexed = indexed_up_to(db)?;
            let newest = db.scalar("SELECT max(id) FROM notifications", &[])?.unwrap_or(0);
            Ok(newest - indexed)
        });
        counting.await
    }

    /// Indexes all that was stored before this call.
    pub(in crate::service::store) async fn update_index(&self) -> Result<()> {
        let newest = self.read(|db| db.scalar("SELECT max(id) FROM notifications", &[])).await?;
        loop {
            let after = self.read(indexed_up_to).await?;
            if after >= newest.unwrap_or(0) {
                return Ok(());
            }
            let batch = Arc::new(self.read(move |db| Batch::read(db, after)).await?);
            for part in 0..batch.parts() {
                let batch = batch.clone();
                self.write(move |tx| batch.write(tx, part)).await?;
            }
        }
    }

    /// Keeps the index close behind the writer, until it is dropped.
    pub(crate) async fn keep_indexing(&self) {
        loop {
            sleep(INDEX_EVERY).await;
            // After an error, the next round does the work.
            if self.wait_for_end_of_burst().await.is_ok() {
                self.update_index().await.ok();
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
}
