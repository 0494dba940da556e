//! Looking for the withdrawals and addresses that this store has made.

use jiff::Timestamp;

use super::{Reconciler, history, run::Run};
use crate::service::{
    error::{Error, Result},
    rules::{MAX_REFERENCE_CHARS, WithdrawalState, plain_id},
    store::{
        Address, addresses,
        state::ADDRESSES_UNREAD,
        wallets::{self, WalletState},
        withdrawals,
    },
};
use crate::{api::Reason, payment::Platform, v2::client::ListWallets};

/// How many confirmed spends one run asks about.
const MAX_SOUGHT: usize = 100;
/// How many addresses one transaction adds.
const STEP: usize = 500;

impl Reconciler {
    /// False only if there are no credentials, or CoinPayments says that they lack the permission.
    async fn may_list_wallets(&self) -> bool {
        let Some(client) = &self.core.clients.v2 else { return false };
        client.send(ListWallets::new().take(1)).await.err().and_then(|error| error.reason())
            != Some(Reason::MissingPermission)
    }

    /// Learns the addresses in this store's wallets, whose labels name their customers. Gives the wallets.
    pub(crate) async fn relearn_addresses(&self) -> Result<Vec<String>> {
        let client = self.core.clients.v2()?;
        let mut own_wallets = client.all_wallets().await?;
        own_wallets.retain(|wallet| wallet.label == Some(self.core.store_name().label()));
        for wallet in &own_wallets {
            let id = wallet.currency_id.as_deref().unwrap_or_default();
            let coin = self.core.currencies().find(client, id).await?.symbol.to_ascii_uppercase();
            let mut listed = client.all_addresses(&wallet.wallet_id).await?;
            // The wallet's own first address has no customer.
            listed.retain(|it| it.label != wallet.label);
            let customers = listed.into_iter().filter_map(|it| {
                let reference = it.label.filter(|it| it.chars().count() <= MAX_REFERENCE_CHARS)?;
                let (platform, coin, address) = (Platform::V2, coin.clone(), it.address?);
                Some((
                    address.clone(),
                    Address { reference, platform, coin, address, dest_tag: None },
                ))
            });
            for some in customers.collect::<Vec<_>>().chunks(STEP).map(<[_]>::to_vec) {
                self.core.store.write(move |tx| addresses::add(tx, &some)).await?;
            }
        }
        Ok(own_wallets.iter().map(|wallet| plain_id(&wallet.wallet_id)).collect())
    }
}

/// Asks for the transaction of each spend request that has none yet. On the legacy platform, the
/// history is listed anyway.
pub(super) async fn find_spends(run: &mut Run) -> Result<()> {
    let sought = run.core.store.read(|db| withdrawals::sought(db, Platform::V2, Timestamp::now()));
    let open = sought.await?.into_iter().filter(|record| record.state != WithdrawalState::Failed);
    for record in open.take(MAX_SOUGHT) {
        if run.skips(Platform::V2) {
            break;
        }
        match history::spend_of(&run.core, &record).await {
            Ok(Some(answer)) => run.record(&answer).await?,
            Ok(None) => {}
            Err(Error::Api(error)) => {
                run.give_up("withdrawals", Platform::V2, &error);
                break;
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// After a restore: learns the addresses again, and has their wallets read whatever their balances.
/// False if that is not needed, or could not be done.
pub(super) async fn relearn(run: &mut Run) -> Result<bool> {
    let is_needed = !run.core.is_dry_run() && run.core.store.get(ADDRESSES_UNREAD).await?.is_some();
    if !is_needed || run.skips(Platform::V2) {
        return Ok(false);
    }
    let reconciler = Reconciler { core: run.core.clone() };
    match reconciler.relearn_addresses().await {
        Ok(ids) => {
            for id in ids {
                let unread = WalletState { id, ..WalletState::default() };
                run.core.write(move |tx| wallets::put(tx, &unread)).await?;
            }
            Ok(true)
        }
        // Without the right to list wallets, the store cannot have made one.
        Err(Error::Api(error))
            if error.reason() == Some(Reason::MissingPermission)
                && !reconciler.may_list_wallets().await =>
        {
            run.core.write(|tx| ADDRESSES_UNREAD.remove(tx)).await?;
            Ok(false)
        }
        Err(error @ (Error::Api(_) | Error::Invalid(_))) => {
            run.findings.problem(format!("addresses: {error}"));
            Ok(false)
        }
        Err(error) => Err(error),
    }
}
