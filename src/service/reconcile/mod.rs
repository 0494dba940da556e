//! Asking the API about payments whose notifications were lost.
//!
//! The store keeps a list of all that can still change, and of when to ask about each. Listing only
//! adds ids to it. Only an answer about an id removes it: a cursor that moves on does not, and nor
//! does a failed call. `driver.rs` has the steps of a run.

mod customer_wallets;
mod driver;
mod enrol;
mod findings;
mod history;
mod item;
mod run;
mod schedule;
mod sources;

use std::time::Duration;

use jiff::Timestamp;
use tokio::time::sleep;

use self::{
    driver::{ApiSource, drive},
    item::Item,
    run::Run,
    sources::{Invoices, Payments, Wallets, Withdrawals},
};
use crate::payment::Platform;
use crate::service::{
    clients::Clients,
    error::{Error, Result},
    intake::{Core, Incoming},
    rules::{WithdrawalState, plain_payment_id},
    store::{asks::Ask, withdrawals},
};

pub(crate) use self::{
    customer_wallets::is_permanent,
    findings::{Findings, Strangers},
    item::Answer,
    run::Trigger,
};

const LEASE: Duration = Duration::from_secs(20);
/// After a new doubt, a run comes this soon. The wait doubles while runs have problems.
const SOON: Duration = Duration::from_secs(5);
/// How many confirmed spends one run asks about.
const MAX_SOUGHT: usize = 100;

impl Core {
    /// Runs on the schedule until it is dropped.
    pub(crate) async fn keep_reconciling(&self, every: Duration) {
        let mut wait = every;
        loop {
            let outcome = self.reconcile(Trigger::Schedule(wait)).await;
            match &outcome {
                Ok(findings) => findings.log(),
                Err(Error::Conflict(_)) => {}
                Err(error) => tracing::warn!(%error, "reconciliation failed"),
            }
            let is_done = outcome.is_ok_and(|findings| findings.problems.is_empty());
            wait = if is_done { every } else { wait.saturating_mul(2).min(every) };
            tokio::select! {
                () = sleep(wait) => {}
                () = self.new_doubt.notified() => {
                    wait = SOON.min(every);
                    sleep(wait).await;
                }
            }
        }
    }

    /// One run, unless another process is in the middle of one.
    pub(crate) async fn reconcile(&self, trigger: Trigger) -> Result<Findings> {
        if !self.clients.any() {
            return Err(Clients::missing(None));
        }
        self.clients.check_merchant_id(&self.reader.legacy)?;
        let lease = self.store.lease("reconcile", LEASE);
        let busy = || {
            Error::Conflict("another reconciliation is running; try again when it has ended".into())
        };
        if !lease.take().await? {
            return Err(busy());
        }
        let core = self.for_run(matches!(trigger, Trigger::Operator { dry_run: true, .. }));
        lease.hold(Box::pin(run_all_parts(&core, trigger))).await.ok_or_else(busy)?
    }

    /// What the API says of one id. `None` if no call finds it.
    pub(crate) async fn ask_about(&self, id: &str) -> Option<Incoming> {
        async fn ask<S: ApiSource>(mut source: S, id: &str) -> Option<Incoming> {
            let ask = Ask::new(S::PART, plain_payment_id(id.trim()), Timestamp::now());
            let item = Item { ask, known: None, bound: false, is_stored: false };
            let answer = source.look_up(&item, None).await.ok()?;
            Some(answer.incoming())
        }

        if let Some(client) = self.clients.legacy.as_ref().filter(|_| !id.contains(':')) {
            if let Some(payment) = ask(Payments { core: self, client }, id).await {
                return Some(payment);
            } else if let Some(withdrawal) = ask(Withdrawals { core: self, client }, id).await {
                return Some(withdrawal);
            }
        }
        let client = self.clients.v2.as_ref()?;
        if id.contains(':') {
            ask(Wallets::new(self, client), id).await
        } else {
            ask(Invoices::new(self, client), id).await
        }
    }

    pub(crate) async fn strangers(&self) -> Result<Strangers> {
        findings::count_strangers(self, Default::default()).await
    }
}

async fn run_all_parts(core: &Core, trigger: Trigger) -> Result<Findings> {
    let Some(mut run) = Run::start(core, trigger).await? else {
        return Ok(Findings::default());
    };
    enrol::enrol(&mut run).await?;
    if let Some(client) = &core.clients.legacy {
        drive(&mut run, Payments { core, client }).await?;
        drive(&mut run, Withdrawals { core, client }).await?;
    }
    if let Some(client) = &core.clients.v2 {
        run.refresh_currencies(client).await?;
        drive(&mut run, Invoices::new(core, client)).await?;
        find_spends(&mut run).await?;
        drive(&mut run, Wallets::new(core, client)).await?;
    }
    run.finish().await
}

/// Asks for the transaction of each spend request that has none yet. On the legacy platform, the
/// history is listed anyway.
async fn find_spends(run: &mut Run) -> Result<()> {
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
