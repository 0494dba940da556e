//! Reading more than one call can return.

use serde::{Deserialize, Deserializer, de};

use super::{
    Address, Call, Client, Invoice, ListAddresses, ListInvoices, ListTransactions, ListWallets,
    Transaction, Wallet,
};
use crate::api::{
    Error,
    call::whole,
    paging::{IdOf, Pager, Position, list_and_cursor},
};
use crate::values::Json;

/// One page of a list that is paged by cursor.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Page<T> {
    /// The entries.
    pub items: Vec<T>,
    /// The cursor of the next page, if there may be one.
    pub after: Option<String>,
}

impl<'de, T: de::DeserializeOwned> Deserialize<'de> for Page<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let reply = Json::deserialize(input)?;
        let (list, after) = list_and_cursor(&reply).map_err(de::Error::custom)?;
        let items: Option<_> = list.read().map_err(de::Error::custom)?;
        Ok(Self { items: items.ok_or(de::Error::missing_field("items"))?, after })
    }
}

impl Client {
    /// Every invoice that `request` selects, each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than 10,000 pages.
    pub async fn all_invoices(&self, request: ListInvoices) -> Result<Vec<Invoice>, Error> {
        let id = |invoice: &Invoice| Some(invoice.id.clone());
        self.pages(request.into(), Position::Cursor(None), id).all().await
    }

    /// Every wallet that this integration made, each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than 10,000 pages.
    pub async fn all_wallets(&self) -> Result<Vec<Wallet>, Error> {
        let id = |wallet: &Wallet| Some(wallet.wallet_id.clone());
        self.pages(ListWallets::new().into(), Position::Offset(0), id).all().await
    }

    /// Every address of a wallet, each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than 10,000 pages.
    pub async fn all_addresses(&self, wallet_id: &str) -> Result<Vec<Address>, Error> {
        let id = |address: &Address| Some(address.address_id.clone());
        self.pages(ListAddresses::new(wallet_id).into(), Position::Offset(0), id).all().await
    }

    /// Every transaction of a wallet, each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than 10,000 pages.
    pub async fn all_transactions(&self, wallet_id: &str) -> Result<Vec<Transaction>, Error> {
        let id = |transaction: &Transaction| Some(transaction.id.clone());
        self.pages(ListTransactions::new(wallet_id).into(), Position::Offset(0), id).all().await
    }

    pub(crate) fn pages<R, T: de::DeserializeOwned>(
        &self,
        call: Call<R>,
        first: Position,
        id: IdOf<T>,
    ) -> Pager<T> {
        let client = self.clone();
        let call = call.read_with(whole);
        Pager::new(first, id, move |at| {
            let client = client.clone();
            let mut call = call.clone();
            at.set_on(&mut call.params, "skip", "take");
            async move { client.send(call).await }
        })
    }
}
