//! Both styles of paging: by cursor, and by offset.

use serde::{Deserialize, Deserializer, de};

use super::{
    Address, Call, Client, Invoice, ListAddresses, ListInvoices, ListTransactions, ListWallets,
    Transaction, Wallet,
};
use crate::{
    api::{
        Error,
        paging::{CursorPage, PAGE_SIZE, Pager},
    },
    values::Json,
};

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
        // The specification wraps a page in a list; the server does not. Both read as a list.
        let pages: Vec<Json> = Json::deserialize(input)?.read().map_err(de::Error::custom)?;
        let Some(page) = pages.first() else { return Ok(Self { items: Vec::new(), after: None }) };
        let items: Json = page.get("items").ok_or(de::Error::missing_field("items"))?;
        Ok(Self { items: items.read().map_err(de::Error::custom)?, after: cursor(page) })
    }
}

pub(crate) fn cursor(page: &Json) -> Option<String> {
    page.get("paging.cursors.after").or_else(|| page.get("paging.cursor.after"))
}

impl Client {
    /// Every invoice that `request` selects, each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than 10,000 pages.
    pub async fn all_invoices(&self, request: ListInvoices) -> Result<Vec<Invoice>, Error> {
        self.all_by_cursor(request.into(), |invoice| Some(invoice.id.clone())).await
    }

    /// Every wallet that this integration made, each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than 10,000 pages.
    pub async fn all_wallets(&self) -> Result<Vec<Wallet>, Error> {
        let id = |wallet: &Wallet| Some(wallet.wallet_id.clone());
        self.by_offset(ListWallets::new().into(), id, Ok).all().await
    }

    /// Every address of a wallet, each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than 10,000 pages.
    pub async fn all_addresses(&self, wallet_id: &str) -> Result<Vec<Address>, Error> {
        let id = |address: &Address| Some(address.address_id.clone());
        self.by_offset(ListAddresses::new(wallet_id).into(), id, Ok).all().await
    }

    /// Every transaction of a wallet, each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than 10,000 pages.
    pub async fn all_transactions(&self, wallet_id: &str) -> Result<Vec<Transaction>, Error> {
        let id = |transaction: &Transaction| Some(transaction.id.clone());
        self.by_offset(ListTransactions::new(wallet_id).into(), id, Ok).all().await
    }

    pub(super) async fn all_by_cursor<T: Send + 'static>(
        &self,
        call: Call<Page<T>>,
        id: fn(&T) -> Option<String>,
    ) -> Result<Vec<T>, Error> {
        self.by_cursor(call, id, |page| Ok((page.items, page.after))).all().await
    }

    pub(crate) fn by_offset<R: Send + 'static, T: 'static>(
        &self,
        call: Call<R>,
        id: fn(&T) -> Option<String>,
        entries: fn(R) -> Result<Vec<T>, Error>,
    ) -> Pager<T> {
        let client = self.clone();
        Pager::by_offset(id, move |skip| {
            let client = client.clone();
            let call = call.clone().param("skip", skip).param("take", PAGE_SIZE);
            async move { entries(client.send(call).await?) }
        })
    }

    pub(crate) fn by_cursor<R: Send + 'static, T: 'static>(
        &self,
        call: Call<R>,
        id: fn(&T) -> Option<String>,
        page: fn(R) -> Result<CursorPage<T>, Error>,
    ) -> Pager<T> {
        let client = self.clone();
        Pager::by_cursor(id, move |cursor| {
            let client = client.clone();
            let call = cursor.iter().fold(call.clone(), |call, cursor| call.param("after", cursor));
            async move { page(client.send(call).await?) }
        })
    }
}
