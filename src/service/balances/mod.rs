//! For sites that keep balances: an address for each customer, and withdrawals that are sent at
//! most once.

mod addresses;
mod by_hand;
mod limit;
mod request;
mod sending;
mod wallet;
mod withdrawals;

use std::collections::BTreeMap;

use crate::service::{
    error::{Error, Result},
    intake::Core,
    reconcile::Reconciler,
    rules::StoreName,
};
use crate::values::Amount;

pub(crate) use self::by_hand::Inquiry;
pub use self::request::{NewAddress, NewWithdrawal, Withdrawal};

/// The most that may be withdrawn in any 24 hours, by the coin's ticker in capitals.
pub(crate) type DailyLimits = BTreeMap<String, Amount>;

#[derive(Clone)]
pub(crate) struct Balances {
    pub core: Core,
    pub limits: DailyLimits,
    /// Where the new platform is told to report.
    pub webhook_url: Option<String>,
}

impl Balances {
    pub(crate) fn store_name(&self) -> &StoreName {
        self.core.store_name()
    }

    fn reconciler(&self) -> Reconciler {
        Reconciler { core: self.core.clone() }
    }

    /// A coin's ticker in capitals. The new platform's id for it serves too.
    fn ticker(&self, coin: &str) -> Result<String> {
        let coin = coin.trim();
        check_text("coin", coin, MAX_TEXT_CHARS)?;
        Ok(self.core.reader.currencies().ticker(coin))
    }
}

/// The longest coin, address or tag.
const MAX_TEXT_CHARS: usize = 255;

fn check_text(name: &str, text: &str, most: usize) -> Result<()> {
    if (1..=most).contains(&text.chars().count())
        && text.trim() == text
        && !text.contains(char::is_control)
    {
        return Ok(());
    }
    Err(Error::Invalid(format!(
        "`{name}` must have 1 to {most} characters on one line, and no space at either end"
    )))
}

fn busy() -> Error {
    Error::Unavailable("another call with this reference is under way; repeat the call".into())
}
