//! The new platform's client, as reconciliation uses it.

use super::entries;
use crate::{
    api::{Error, paging::Pager},
    v2::client::{Call, Client, ListInvoices, paging::cursor},
    values::Json,
};

impl Client {
    /// A client that never tries a read again, for callers that have a schedule of their own.
    pub(crate) fn once(&self) -> Self {
        let mut client = self.clone();
        client.transport.retries = 0;
        client
    }

    /// A list of wallets or transactions, whose entries are left unread.
    pub(crate) fn unread_pages<R>(
        &self,
        call: Call<R>,
        id: fn(&Json) -> Option<String>,
    ) -> Pager<Json> {
        self.by_offset(call.unread(), id, |list| entries(&list))
    }

    /// A list of invoices, which are left unread.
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
}
