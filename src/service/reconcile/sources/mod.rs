//! The calls that each part is listed and looked up with. No source schedules or records.

mod invoices;
mod legacy;
mod wallets;

use super::item::{Answer, Item};
use crate::{api, service::error::Result};

pub(super) use self::{
    invoices::Invoices,
    legacy::{Payments, Withdrawals},
    wallets::Wallets,
};

/// With more things than this to ask about, a list is cheaper than a call for each.
const FEW: usize = 5;

/// Refuses an answer that is about something else than was asked for.
fn require_same_id(item: &Item, answer: Answer) -> Result<Answer> {
    if answer.report.key.id != item.ask.id {
        return Err(api::Error::UnexpectedReply("it is about another id".into()).into());
    }
    Ok(answer)
}
