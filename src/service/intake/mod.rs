//! The one way in: every report of a payment, from any source, passes the same rules here.

mod accept;
mod claims;
mod closing;
pub(crate) mod currencies;
mod customers;
pub(crate) mod gate;
mod holds;
pub(crate) mod payouts;
mod reading;
mod record;
pub(crate) mod refused;

use std::{collections::BTreeMap, mem::take, sync::Arc};

use derive_more::Deref;
use tokio::sync::Notify;

use crate::payment::Platform;
use crate::service::{
    clients::Clients,
    delivery::Roster,
    error::Error,
    rules::{Policy, StoreName},
    store::{CachedRows, Db, Ledger, Rehearsal, Result, Store, Transaction, Wanted},
    telemetry::Telemetry,
};

pub(crate) use self::{
    closing::Note,
    customers::may_have_customer,
    holds::Resumed,
    reading::{Incoming, Reader},
    record::Receipt,
};

/// The wallets that `v2.wallets` names, by their coins' tickers or ids in capitals.
pub(crate) type GivenWallets = BTreeMap<String, String>;

/// All that recording a report depends on, beside the store.
pub(crate) struct Recorder {
    pub policy: Policy,
    pub roster: Arc<Roster>,
    pub reader: Reader,
    pub store_name: StoreName,
    /// The platforms whose history can be asked for.
    pub platforms: Vec<Platform>,
    /// Whether the settings allow any withdrawal.
    pub may_send: bool,
    pub given_wallets: GivenWallets,
}

/// What every part of the service works with. Clones share everything.
#[derive(Clone, Deref)]
pub(crate) struct Core {
    pub store: Store,
    pub clients: Arc<Clients>,
    /// Transactions take only this part along, so that the store's own threads never close it.
    #[deref(forward)]
    pub recorder: Arc<Recorder>,
    /// Wakes reconciliation when a receipt or a withdrawal is left in doubt.
    pub new_doubt: Arc<Notify>,
    pub telemetry: Arc<Telemetry>,
    payout_flags: Arc<payouts::FlagCache>,
    /// Set in a dry run.
    rehearsal: Option<Rehearsal>,
}

impl Core {
    pub(crate) fn new(store: Store, clients: Clients, recorder: Recorder) -> Self {
        Self {
            store,
            clients: clients.into(),
            recorder: recorder.into(),
            new_doubt: Arc::default(),
            telemetry: Arc::default(),
            payout_flags: Arc::default(),
            rehearsal: None,
        }
    }

    /// The core for one run. In a dry run it executes the same code, but [`update`](Self::update)
    /// and [`write`](Self::write) store nothing, and no event is logged.
    pub(crate) fn for_run(&self, dry_run: bool) -> Self {
        let mut core = self.clone();
        if dry_run {
            core.rehearsal = Some(Rehearsal::default());
            core.new_doubt = Arc::default();
            core.payout_flags = Arc::default();
        }
        core
    }

    pub(crate) fn is_dry_run(&self) -> bool {
        self.rehearsal.is_some()
    }

    /// Changes payments and orders in one transaction, and logs the events that this causes. A dry
    /// run only gets the result.
    pub(crate) async fn update<T: Send + 'static>(
        &self,
        wanted: Option<Wanted>,
        change: impl Fn(&Recorder, &mut Ledger<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let recorder = self.recorder.clone();
        let change = move |ledger: &mut Ledger<'_>| {
            Ok((change(&recorder, ledger)?, take(&mut ledger.emitted)))
        };
        if let Some(rehearsal) = &self.rehearsal {
            return Ok(self.store.rehearse(rehearsal, change).await?.0);
        }
        let (result, events) = self.store.update(wanted, change).await?;
        events.iter().for_each(|event| self.log_event(event));
        Ok(result)
    }

    /// As [`update`](Self::update), unless `check` refuses. `check` can change nothing and `change`
    /// cannot refuse, since the rest of the batch is committed either way.
    pub(crate) async fn update_or_refuse<C, T: Send + 'static>(
        &self,
        wanted: Wanted,
        check: impl Fn(&Recorder, &mut CachedRows<'_>) -> Result<C, Error> + Send + 'static,
        change: impl Fn(&Recorder, &mut Ledger<'_>, C) -> Result<T> + Send + 'static,
    ) -> Result<T, Error> {
        let updating =
            self.update(Some(wanted), move |recorder, ledger| match check(recorder, ledger) {
                Ok(checked) => change(recorder, ledger, checked).map(Ok),
                Err(Error::Store(failure)) => Err(failure),
                Err(refusal) => Ok(Err(refusal)),
            });
        updating.await?
    }

    /// Runs plain SQL. A dry run skips it.
    pub(crate) async fn write(
        &self,
        work: impl Fn(&mut Transaction<'_>) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        if self.is_dry_run() { Ok(()) } else { self.store.write(work).await }
    }

    /// Reads the page of `list` that follows `cursor`, and moves `cursor` to the page's last row.
    /// `None` at the end of the list.
    pub(crate) async fn next_page<C: Clone + Send + 'static, T: Send + 'static>(
        &self,
        list: impl Fn(&mut Db<'_>, C, u32) -> Result<Vec<T>> + Send + 'static,
        size: u32,
        cursor: &mut C,
        cursor_at: fn(&T) -> C,
    ) -> Result<Option<Vec<T>>> {
        let after = cursor.clone();
        let page = self.store.read(move |db| list(db, after.clone(), size)).await?;
        let Some(last) = page.last() else { return Ok(None) };
        *cursor = cursor_at(last);
        Ok(Some(page))
    }
}
