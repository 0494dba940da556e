//! The legacy client, as reconciliation uses it.

use super::entries;
use crate::{
    api::paging::Pager,
    legacy::client::{Call, Client},
    values::Json,
};

impl Client {
    /// A client that never tries a read again, for callers that have a schedule of their own.
    pub(crate) fn once(&self) -> Self {
        let mut client = self.clone();
        client.transport.retries = 0;
        client
    }

    /// A list whose entries are left unread.
    pub(crate) fn unread_pages<R>(
        &self,
        call: Call<R>,
        id: fn(&Json) -> Option<String>,
    ) -> Pager<Json> {
        self.pages(call.unread(), id, |list| entries(&list))
    }
}
