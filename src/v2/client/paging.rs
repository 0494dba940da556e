//! Both styles of paging: by cursor, and by offset.

use serde::{Deserialize, Deserializer, de};

use super::{
    Address, Call, Client, Invoice, ListAddresses, ListInvoices, ListTransactions, ListWallets,
    Transaction, Wallet,
};
#[cfg(feature = "service")]
use crate::api::paging::entries;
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

fn cursor(page: &Json) -> Option<String> {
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

    /// A list of wallets or transactions, whose entries are left unread.
    #[cfg(feature = "service")]
    pub(crate) fn unread_pages<R>(
        &self,
        call: Call<R>,
        id: fn(&Json) -> Option<String>,
    ) -> Pager<Json> {
        self.by_offset(call.unread(), id, |list| entries(&list))
    }

    /// A list of invoices, which are left unread.
    #[cfg(feature = "service")]
    pub(crate) fn invoice_pages(&self, request: ListInvoices) -> Pager<Json> {
        let page = |reply: Json| {
            if reply.as_str() == "[]" {
                return Ok((Vec::new(), None));
            }
            let page = reply.read::<Vec<Json>>()?.into_iter().next().unwrap_or_default();
            Ok((entries(&page.get("items").unwrap_or_default())?, cursor(&page)))
        };
        self.by_cursor(Call::from(request).unread(), |invoice| invoice.get("id"), page)
    }

    /// Whether the whole list of invoices is empty for a client that does not exist. The documents
    /// disagree on whether the live service knows this filter.
    #[cfg(feature = "service")]
    pub(crate) async fn honours_client_filter(&self) -> Result<bool, Error> {
        const NOBODY: &str = "00000000000040008000c01400000000";
        let mut pages = self.invoice_pages(ListInvoices::new().client_id(NOBODY).limit(1));
        while let Some(page) = pages.next().await? {
            if !page.is_empty() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub(super) async fn all_by_cursor<T: Send + 'static>(
        &self,
        call: Call<Page<T>>,
        id: fn(&T) -> Option<String>,
    ) -> Result<Vec<T>, Error> {
        self.by_cursor(call, id, |page| Ok((page.items, page.after))).all().await
    }

    fn by_offset<R: Send + 'static, T: 'static>(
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

    fn by_cursor<R: Send + 'static, T: 'static>(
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
