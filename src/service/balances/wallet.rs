//! The wallet of a coin on the new platform. It holds the addresses, and withdrawals spend from it.

use super::{Balances, busy};
use crate::service::{
    error::{Error, Result},
    observe::v2::currencies::KnownCurrency,
    store::state::{self, RESTORES, values::CustomerWallet},
};
use crate::v2::client::CreateWallet;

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
