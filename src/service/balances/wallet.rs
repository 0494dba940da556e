//! This store's wallets on the new platform. They hold its addresses, and withdrawals spend from them.

use super::{Balances, busy};
use crate::service::{
    error::{Error, Result},
    observe::v2::currencies::KnownCurrency,
    store::state,
};
use crate::v2::client::{CreateWallet, Wallet};

impl Balances {
    /// The id of the wallet for a currency, which is found by the store's label or else made.
    pub(super) async fn wallet(&self, currency: &KnownCurrency) -> Result<String> {
        let key = state::own_wallet(&currency.id);
        if let Some(known) = self.core.store.get(key.clone()).await? {
            return Ok(known);
        }
        let finding = async {
            if let Some(known) = self.core.store.get(key.clone()).await? {
                return Ok(known);
            }
            let id = self.find_or_make_wallet(currency).await?;
            self.core.store.put(key, id.clone()).await?;
            Ok(id)
        };
        self.core.store.in_turn("wallet", finding).await?.ok_or_else(busy)?
    }

    async fn find_or_make_wallet(&self, currency: &KnownCurrency) -> Result<String> {
        let client = self.core.clients.v2()?;
        let label = self.store_name().label();
        let is_ours = |wallet: &Wallet| {
            wallet.label.as_ref() == Some(&label)
                && wallet
                    .currency_id
                    .as_ref()
                    .is_some_and(|id| id.eq_ignore_ascii_case(&currency.id))
        };
        if let Some(wallet) = client.all_wallets().await?.into_iter().find(is_ours) {
            return Ok(wallet.wallet_id);
        }
        let request = CreateWallet::new(&currency.id, &label)
            .use_permanent_addresses(true)
            .webhook_url(self.webhook_url()?);
        Ok(client.send(request).await?.wallet_id)
    }

    pub(super) fn webhook_url(&self) -> Result<&str> {
        let problem = "this needs v2.webhook_urls, or no deposit or withdrawal would be reported";
        self.webhook_url.as_deref().ok_or_else(|| Error::Setup(problem.into()))
    }
}
