//! Reading more than one call can return.

use super::{
    Call, Client, GetTxIds, GetTxInfoMulti, GetWithdrawalHistory, PerItem, TxId, TxInfo,
    WithdrawalInfo, payments::MAX_LOOKUP,
};
use crate::api::{
    Error,
    paging::{PAGE_SIZE, Pager},
};

impl Client {
    /// Every id that `request` selects, newest first and each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than a million ids.
    pub async fn all_tx_ids(&self, request: GetTxIds) -> Result<Vec<TxId>, Error> {
        self.pages(request.into(), |entry| Some(entry.txid.clone()), Ok).all().await
    }

    /// Every withdrawal that `request` selects, newest first and each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than a million withdrawals.
    pub async fn all_withdrawals(
        &self,
        request: GetWithdrawalHistory,
    ) -> Result<Vec<WithdrawalInfo>, Error> {
        self.pages(request.into(), |entry| entry.id.clone(), Ok).all().await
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

    pub(crate) fn pages<R: Send + 'static, T: 'static>(
        &self,
        call: Call<R>,
        id: fn(&T) -> Option<String>,
        entries: fn(R) -> Result<Vec<T>, Error>,
    ) -> Pager<T> {
        let client = self.clone();
        Pager::by_offset(id, move |start| {
            let client = client.clone();
            let call = call.clone().param("limit", PAGE_SIZE).param("start", start);
            async move { entries(client.send(call).await?) }
        })
    }
}
