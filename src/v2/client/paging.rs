//! Both styles of paging: by cursor, and by offset.

use serde::{Deserialize, Deserializer, de};

use super::{
    Address, Call, Client, Invoice, ListAddresses, ListInvoices, ListTransactions, ListWallets,
    Transaction, Wallet,
};
use crate::{
    api::{
        Error,
        paging::{PAGE_SIZE, all_by_offset, all_pages},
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
        self.all_by_cursor(request.into(), |invoice| Some(&invoice.id)).await
    }

    /// Every wallet that this integration made, each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than 10,000 pages.
    pub async fn all_wallets(&self) -> Result<Vec<Wallet>, Error> {
        let page = |skip| self.send(ListWallets::new().skip(skip).take(PAGE_SIZE));
        all_by_offset(|wallet: &Wallet| Some(&wallet.wallet_id), page).await
    }

    /// Every address of a wallet, each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than 10,000 pages.
    pub async fn all_addresses(&self, wallet_id: &str) -> Result<Vec<Address>, Error> {
        let page = |skip| self.send(ListAddresses::new(wallet_id).skip(skip).take(PAGE_SIZE));
        all_by_offset(|address: &Address| Some(&address.address_id), page).await
    }

    /// Every transaction of a wallet, each once.
    ///
    /// # Errors
    /// When a page fails, or there are more than 10,000 pages.
    pub async fn all_transactions(&self, wallet_id: &str) -> Result<Vec<Transaction>, Error> {
        let page = |skip| self.send(ListTransactions::new(wallet_id).skip(skip).take(PAGE_SIZE));
        all_by_offset(|transaction: &Transaction| Some(&transaction.id), page).await
    }

    /// One page of invoices, unread, and the request for the next if there may be one.
    #[cfg(feature = "service")]
    pub(crate) async fn invoice_page(
        &self,
        request: ListInvoices,
    ) -> Result<(Vec<Json>, Option<ListInvoices>), Error> {
        let call = Call::from(request.clone());
        let sent = call.argument("after");
        let reply = self.send(call.unread()).await?;
        if reply.as_str() == "[]" {
            return Ok((Vec::new(), None));
        }
        let page = reply.read::<Vec<Json>>()?.into_iter().next().unwrap_or_default();
        let items = crate::api::paging::entries(&page.get("items").unwrap_or_default())?;
        let after = cursor(&page).filter(|after| !items.is_empty() && Some(after) != sent.as_ref());
        Ok((items, after.map(|after| request.after(&after))))
    }

    pub(super) async fn all_by_cursor<T>(
        &self,
        call: Call<Page<T>>,
        id: fn(&T) -> Option<&String>,
    ) -> Result<Vec<T>, Error> {
        let page = |cursor: Option<String>| {
            let call = cursor.iter().fold(call.clone(), |call, cursor| call.param("after", cursor));
            async move {
                let Page { items, after } = self.send(call).await?;
                // The last page may still carry a cursor: to an empty page, or to itself.
                let more = !items.is_empty() && after.is_some() && after != cursor;
                Ok((items, more.then_some(after)))
            }
        };
        all_pages(None, id, page).await
    }
}
