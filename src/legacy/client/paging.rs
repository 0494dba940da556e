//! Reading more than one call can return.

use super::{
    Client, GetTxIds, GetTxInfoMulti, GetWithdrawalHistory, PerItem, TxId, TxInfo, WithdrawalInfo,
    payments::MAX_LOOKUP,
};
use crate::api::{
    Error,
    paging::{PAGE_SIZE, all_by_offset},
};

impl Client {
    /// Every id that `request` selects, newest first and each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than a million ids.
    pub async fn all_tx_ids(&self, request: GetTxIds) -> Result<Vec<TxId>, Error> {
        let page = |start| self.send(request.clone().limit(PAGE_SIZE).start(start));
        all_by_offset(|entry: &TxId| Some(&entry.txid), page).await
    }

    /// Every withdrawal that `request` selects, newest first and each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than a million withdrawals.
    pub async fn all_withdrawals(
        &self,
        request: GetWithdrawalHistory,
    ) -> Result<Vec<WithdrawalInfo>, Error> {
        let page = |start| self.send(request.clone().limit(PAGE_SIZE).start(start));
        all_by_offset(|entry: &WithdrawalInfo| entry.id.as_ref(), page).await
    }

    /// Looks up any number of payments, 25 to a call.
    ///
    /// # Errors
    /// When a whole call fails. One unknown id is only that item's error.
    pub async fn tx_infos(&self, ids: &[impl AsRef<str>]) -> Result<PerItem<TxInfo>, Error> {
        let ids: Vec<&str> = ids.iter().map(AsRef::as_ref).collect();
        let mut infos = PerItem::new();
        for chunk in ids.chunks(MAX_LOOKUP) {
            infos.extend(self.send(GetTxInfoMulti::new(chunk)).await?);
        }
        Ok(infos)
    }
}
