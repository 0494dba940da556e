//! The mark on a store that has been restored from a backup.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Db, Result, Store, state};

const MARK: &str = "restored";
const LOOK_EVERY: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Mark {
    /// No service has run on it since.
    NotStarted,
    StartedAt(Timestamp),
}

pub(super) fn mark(db: &mut Db<'_>) -> Result<()> {
    state::put(db, MARK, &Mark::NotStarted)
}

impl Store {
    pub(crate) async fn mark_as_restored(&self) -> Result<()> {
        self.write(|ledger| mark(&mut ledger.db()?)).await
    }

    /// After a restore: the time until which decisions about payments may have been lost.
    pub(crate) async fn forgotten_until(&self) -> Result<Option<Timestamp>> {
        Ok(self.get(MARK).await?.map(|mark| match mark {
            Mark::NotStarted => Timestamp::MAX,
            Mark::StartedAt(time) => time,
        }))
    }

    /// Records the first start after a restore. Payments from then on are not in doubt.
    pub(crate) async fn note_start(&self) -> Result<()> {
        if self.get(MARK).await? != Some(Mark::NotStarted) {
            return Ok(());
        }
        let noting = self.write(|ledger| {
            let started = Mark::StartedAt(ledger.now);
            state::put(&mut ledger.db()?, MARK, &started)
        });
        noting.await
    }

    /// The same for a mark that is set while the service runs, until it is dropped.
    pub(crate) async fn keep_noting_start(&self) {
        loop {
            tokio::time::sleep(LOOK_EVERY).await;
            // After an error the mark stays, which only holds more payments.
            self.note_start().await.ok();
        }
    }
}
