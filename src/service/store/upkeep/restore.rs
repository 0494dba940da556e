//! The pause of a store that has been restored from a backup.

use crate::payment::Platform;
#[cfg(feature = "cli")]
use crate::service::store::FORMAT;
use crate::service::store::{
    Result, Store, Transaction,
    state::{ALERTS_SENT, RESTORED, UNREAD, values::RestoreMark},
};

/// The name of its trouble, under which its alert is noted.
pub(crate) const PAUSE_TROUBLE: &str = "store_paused";

pub(super) fn pause(tx: &mut Transaction<'_>) -> Result<()> {
    // A person must hear of this pause, whatever they have heard of an earlier one.
    if let Some(mut sent) = ALERTS_SENT.get(tx)? {
        sent.remove(PAUSE_TROUBLE);
        ALERTS_SENT.put(tx, &sent)?;
    }
    UNREAD.put(tx, &Platform::ALL.iter().copied().collect())?;
    RESTORED.put(tx, &RestoreMark::Paused)
}

/// Marks a backup, since whoever serves it has restored it.
#[cfg(feature = "cli")]
pub(super) fn mark_backup(tx: &mut Transaction<'_>, format: i64) -> Result<()> {
    // Another format's other rows are not ours to write. Its migration makes the pause from the mark.
    if format == FORMAT { pause(tx) } else { RESTORED.put(tx, &RestoreMark::Paused) }
}

impl Store {
    pub(crate) async fn pause(&self) -> Result<()> {
        self.write(pause).await
    }

    pub(crate) async fn is_paused(&self) -> Result<bool> {
        Ok(self.get(RESTORED).await?.is_some())
    }

    pub(crate) async fn resume(&self) -> Result<()> {
        self.write(|tx| RESTORED.remove(tx)).await
    }

    pub(crate) async fn is_unread(&self, platform: Platform) -> Result<bool> {
        Ok(self.get(UNREAD).await?.is_some_and(|unread| unread.contains(&platform)))
    }

    /// Notes that a platform's withdrawals and addresses since the backup have been read whole.
    pub(crate) async fn note_read(&self, platform: Platform) -> Result<()> {
        let noting = self.write(move |tx| {
            let mut unread = UNREAD.get(tx)?.unwrap_or_default();
            unread.remove(&platform);
            UNREAD.put(tx, &unread)
        });
        noting.await
    }
}
