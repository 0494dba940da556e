//! Taking a shared schema for one shop, and keeping it while the service runs.

use crate::service::store::{
    Location, Result, Store, StoreError,
    engine::postgres,
    state::tenants::{Accounts, HEARTBEAT_EVERY, Tenant},
};

impl Store {
    /// Fails if a service for another account runs on this schema. It waits until that service's
    /// heartbeat is renewed or expires.
    pub(crate) async fn check_no_other_shop(&self, accounts: Accounts) -> Result<()> {
        let tenant = Tenant::new(accounts);
        let reader = tenant.clone();
        let mut first_seen = None;
        if !self.is_shared() || !self.read(move |db| reader.may_have_other_shop(db)).await? {
            return Ok(());
        }
        loop {
            let tenant = tenant.clone();
            match self.write(move |tx| tenant.other_shop(tx)).await? {
                None => return Ok(()),
                Some(other_shop)
                    if *first_seen.get_or_insert(other_shop.signed_at) < other_shop.signed_at =>
                {
                    return Err(other_shop.refusal());
                }
                Some(_) => tokio::time::sleep(HEARTBEAT_EVERY / 10).await,
            }
        }
    }

    /// Takes the schema for a service of these accounts, unless another account's runs on it.
    pub(crate) async fn start_tenancy(&self, accounts: Accounts) -> Result<()> {
        if !self.is_shared() {
            return Ok(());
        }
        self.check_no_other_shop(accounts.clone()).await?;
        self.0.writer.tenant.get_or_init(|| Tenant::new(accounts));
        self.write(|_| Ok(())).await
    }

    /// Frees the schema for another account. Every earlier write has been made when it returns.
    pub(crate) async fn end_tenancy(&self) -> Result<()> {
        let tenant = self.0.writer.tenant.get().cloned();
        self.write(move |tx| tenant.as_ref().map_or(Ok(()), |tenant| tenant.leave(tx))).await
    }

    /// Passes other replicas' commits on to [`wakeup`](Self::wakeup), and shows other processes
    /// that this one runs, until it is dropped.
    pub(crate) async fn keep_up_with_replicas(&self) {
        let Location::Postgres(target) = &self.0.location else { return };
        let beating = async {
            loop {
                tokio::time::sleep(HEARTBEAT_EVERY).await;
                // Any transaction renews the heartbeat. Other failures are reported by the writes
                // that matter.
                if let Err(error @ StoreError::Occupied { .. }) = self.write(|_| Ok(())).await {
                    tracing::error!("{error}");
                }
            }
        };
        tokio::join!(postgres::listen(target, &self.0.wakeups), beating);
    }
}
