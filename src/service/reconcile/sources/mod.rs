//! The calls that each part is listed and looked up with. No source schedules or records.

mod invoices;
mod legacy;
mod wallets;

use jiff::Timestamp;

use super::item::{Answer, Item};
use crate::service::{
    error::Result,
    store::asks::{Ask, Part},
};
use crate::{api, payment::Platform};

pub(super) use self::{
    invoices::Invoices,
    legacy::{Payments, Withdrawals},
    wallets::Wallets,
};

/// With more things than this to ask about, a list is cheaper than a call for each.
const FEW: usize = 5;

pub(super) trait ApiSource {
    const PART: Part;
    const PLATFORM: Platform;

    /// Prepares the lists of what has been created since `from`. They may take in what is `due`
    /// too.
    fn list_new(&mut self, from: Timestamp, due: &[&Ask]);

    /// Prepares lists that answer for many of the things that are still `open`.
    fn list_again(&mut self, _open: &[&Ask]) {}

    /// The next page of the prepared lists. After an error it goes on with the next list.
    async fn next_page(&mut self) -> Result<Option<Vec<ListEntry>>>;

    /// What to call the list that was read last.
    fn list_name(&self) -> String {
        Self::PART.to_string()
    }

    /// The whole answer about one thing. `brief` is what a list has said, which may be enough.
    async fn look_up(&mut self, item: &Item, brief: Option<Answer>) -> Result<Answer>;
}

pub(super) struct ListEntry {
    pub id: Option<String>,
    pub listed_as: ListedAs,
}

/// What a list says of an id.
pub(super) enum ListedAs {
    /// Only the id, or nothing that can be read.
    Nothing,
    Brief(Box<Answer>),
    /// CoinPayments does not know it.
    Unknown(api::Error),
}

impl ListEntry {
    fn new(id: Option<String>, brief: Option<Answer>) -> Self {
        Self { id, listed_as: brief.map(Box::new).map_or(ListedAs::Nothing, ListedAs::Brief) }
    }
}

/// Refuses an answer that is about something else than was asked for.
fn require_same_id(item: &Item, answer: Answer) -> Result<Answer> {
    if answer.report.key.id != item.ask.id {
        return Err(api::Error::UnexpectedReply("it is about another id".into()).into());
    }
    Ok(answer)
}
