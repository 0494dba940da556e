//! For sites that keep balances: an address for each customer, and withdrawals that are sent at
//! most once.

mod addresses;
mod by_hand;
mod request;
mod sending;
mod withdrawals;

use std::collections::BTreeMap;

use crate::service::{
    error::{Error, Result},
    intake::Core,
    observe::v2::currencies::KnownCurrency,
    store::state::{self, RESTORES, values::CustomerWallet},
};
use crate::{v2::client::CreateWallet, values::Amount};

pub use self::request::{NewAddress, NewWithdrawal, Withdrawal};
pub(crate) use self::{by_hand::Inquiry, request::no_boolean};

/// The most that may be withdrawn in any 24 hours, by the coin's ticker in capitals.
pub(crate) type DailyLimits = BTreeMap<String, Amount>;

#[derive(Clone)]
pub(crate) struct Balances {
    pub core: Core,
    pub limits: DailyLimits,
    /// Where the new platform is told to report.
    pub webhook_url: Option<String>,
}

/// The longest coin, address or tag.
const MAX_TEXT_CHARS: usize = 255;

pub(crate) fn check_text(name: &str, text: &str, most: usize) -> Result<()> {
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

impl Balances {
    /// The id of the wallet for a currency, which is made if there is none.
    pub(super) async fn wallet(&self, currency: &KnownCurrency) -> Result<String> {
        if let Some(known) = self.core.wallet_of(currency).await? {
            return Ok(known);
        }
        let making = async {
            // Another call may have made it meanwhile.
            if let Some(known) = self.core.store.get(state::own_wallet(&currency.id)).await? {
                return Ok(known);
            }
            let label = self.core.store_name.label();
            let request = CreateWallet::new(&currency.id, &label)
                .use_permanent_addresses(true)
                .webhook_url(self.webhook_url()?);
            let id = self.core.clients.v2()?.send(request).await?.wallet_id;
            let empty = CustomerWallet {
                currency_id: currency.id.clone(),
                label: Some(label),
                read_after_restores: Some(self.core.store.load(RESTORES).await?.count),
                ..CustomerWallet::default()
            };
            self.core.keep_own_wallet(&id, empty).await.map(|()| id)
        };
        self.core.store.in_turn("wallet", making).await?.ok_or_else(busy)?
    }

    pub(super) fn webhook_url(&self) -> Result<&str> {
        let problem = "this needs v2.webhook_urls, or no deposit or withdrawal would be reported";
        self.webhook_url.as_deref().ok_or_else(|| Error::Setup(problem.into()))
    }
}
