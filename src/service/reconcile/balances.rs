//! Looking for the withdrawals and addresses that this store has made.

use std::time::Duration;

use super::{Reconciler, item::Answer, run::Run, schedule::before};
use crate::service::{
    error::{Error, Result},
    intake::Incoming,
    rules::{MAX_REFERENCE_CHARS, OwnWithdrawal, Snapshot, plain_id},
    store::{
        Address, addresses,
        wallets::{self, WalletState},
        withdrawals,
    },
};
use crate::{
    api::{self, Reason},
    legacy::client::{GetWithdrawalHistory, WithdrawalInfo},
    payment::{Platform, State},
    v2::client::{GetSpendTransaction, ListWallets},
};

/// How far CoinPayments' clock may be behind ours.
const CLOCK_MARGIN: Duration = Duration::from_hours(24);
/// How many confirmed spends one run asks about.
const MAX_SOUGHT: u32 = 100;
/// How many addresses one transaction adds.
const STEP: usize = 500;

impl Reconciler {
    /// What CoinPayments says of a withdrawal of ours that has no id there yet. `None` if it shows
    /// none, which proves nothing.
    pub(crate) async fn find_withdrawal(&self, payment: &Snapshot) -> Result<Option<Incoming>> {
        Ok(self.answer_about(payment).await?.as_ref().map(Answer::incoming))
    }

    async fn answer_about(&self, payment: &Snapshot) -> Result<Option<Answer>> {
        let Some(own) = &payment.own else { return Ok(None) };
        match (payment.platform, &own.spend) {
            (Platform::Legacy, _) => self.search_history(own).await,
            (Platform::V2, None) if self.core.store.is_unread(Platform::V2).await? => {
                Err(Error::Conflict(
                    "the store has been restored, and may have forgotten sending it; run `coinhook reconcile` first".into(),
                ))
            }
            // It was never confirmed.
            (Platform::V2, None) => Ok(None),
            (Platform::V2, Some((wallet, request))) => {
                let client = self.core.clients.v2()?.once();
                let listed = match client.send(GetSpendTransaction::new(wallet, request)).await {
                    Err(error) if error.reason() == Some(Reason::NotFound) => return Ok(None),
                    listed => listed?,
                };
                if listed.spend_request_id.as_ref().is_some_and(|it| plain_id(it) != plain_id(request)) {
                    let error = api::Error::UnexpectedReply("it is about another spend request".into());
                    return Err(error.into());
                }
                let mut report =
                    self.core.reader.v2(|observer| observer.listed_transaction(wallet, &listed));
                report.marks.get_or_insert_default().spend_request = Some(plain_id(request));
                Ok(Some(Answer::new(report, listed.raw, listed.date_created)))
            }
        }
    }

    async fn search_history(&self, own: &OwnWithdrawal) -> Result<Option<Answer>> {
        let request = GetWithdrawalHistory::new().newer(before(own.requested_at, CLOCK_MARGIN));
        let mut pages =
            self.core.clients.legacy()?.unread_pages(request.into(), |entry| entry.get("id"));
        let mut doubt = None;
        while let Some(page) = pages.next().await? {
            for entry in page {
                let note: String = entry.get("note").unwrap_or_default();
                if !own.could_have_cut_note(&note) {
                    continue;
                }
                let info: WithdrawalInfo = entry.read().map_err(api::Error::from)?;
                let no_id = || api::Error::UnexpectedReply("an entry has no id".into());
                let id = info.id.as_ref().ok_or_else(no_id)?;
                let report = self.core.reader.legacy.observe_withdrawal(id, &info);
                if own.store.reference_in(&note).is_some() {
                    return Ok(Some(Answer::new(report, entry, info.time_created)));
                }
                if report.price.amount == own.terms.amount {
                    doubt = Some(id.escape_debug().to_string());
                }
            }
        }
        doubt.map_or(Ok(None), |id| {
            Err(Error::Conflict(format!(
                "CoinPayments shows {id} with this sum, and with a note that is cut short but begins as this one's"
            )))
        })
    }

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
    let reconciler = Reconciler { core: run.core.clone() };
    let sought = withdrawals::Filter::Sought(Platform::V2);
    for stored in run.core.store.read(move |db| withdrawals::list(db, &sought, MAX_SOUGHT)).await? {
        if !stored.snapshot.is(State::Pending) || run.skips(Platform::V2) {
            continue;
        }
        match reconciler.answer_about(&stored.snapshot).await {
            Ok(Some(answer)) => run.record(&answer).await?,
            Ok(None) | Err(Error::Conflict(_)) => {}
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
/// False if that could not be done.
pub(super) async fn relearn(run: &mut Run) -> Result<bool> {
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
            run.core.store.note_read(Platform::V2).await.map(|()| false).map_err(Into::into)
        }
        Err(error @ (Error::Api(_) | Error::Invalid(_))) => {
            run.findings.problem(format!("addresses: {error}"));
            Ok(false)
        }
        Err(error) => Err(error),
    }
}
