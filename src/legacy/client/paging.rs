//! Reading more than one call can return.

use serde::de::DeserializeOwned;

use super::{
    Call, Client, GetTxIds, GetTxInfoMulti, GetWithdrawalHistory, PerItem, TxId, TxInfo,
    WithdrawalInfo, payments::MAX_LOOKUP,
};
use crate::api::{
    Error,
    call::whole,
    paging::{IdOf, Pager, Position},
};

impl Client {
    /// Every id that `request` selects, newest first and each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than a million ids.
    pub async fn all_tx_ids(&self, request: GetTxIds) -> Result<Vec<TxId>, Error> {
        self.pages(request.into(), |entry: &TxId| Some(entry.txid.clone())).all().await
    }

    /// Every withdrawal that `request` selects, newest first and each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than a million withdrawals.
    pub async fn all_withdrawals(
        &self,
        request: GetWithdrawalHistory,
    ) -> Result<Vec<WithdrawalInfo>, Error> {
        self.pages(request.into(), |entry: &WithdrawalInfo| entry.id.clone()).all().await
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

    pub(crate) fn pages<R, T: DeserializeOwned>(&self, call: Call<R>, id: IdOf<T>) -> Pager<T> {
        let client = self.clone();
        let call = call.read_with(whole);
        Pager::new(Position::Offset(0), id, move |at| {
            let client = client.clone();
            let mut call = call.clone();
            at.set_on(&mut call.params, "start", "limit");
            async move { client.send(call).await }
        })
    }
}
