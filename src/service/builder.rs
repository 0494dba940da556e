//! From settings and handlers to an open service.

use std::{sync::Arc, time::Duration};

use tokio::time::Instant;

use super::Service;
use crate::dispatch::Selector;
use crate::service::{
    Listening,
    delivery::{Handler, HandlerOptions, Registration, Target},
    error::Error,
    http::public::Public,
    operations::{Instance, Trouble},
    settings::Settings,
    store::{Location, OpenMode, Store, StoreError, payments, state::SERVED_REAL_SHOP},
};

/// How long a start waits for PostgreSQL, which is often started at the same moment.
const STORE_TIMEOUT: Duration = Duration::from_secs(8);

/// Adds Rust handlers to those in the settings.
#[derive(Debug)]
#[must_use]
pub struct Builder {
    pub(super) settings: Settings,
}

impl Builder {
    /// Adds a handler in a group of its own. Deliveries are stored under `name`, so keep it stable.
    pub fn handler(
        self,
        name: impl Into<String>,
        selector: Selector,
        handler: impl Handler,
    ) -> Self {
        self.handler_with(HandlerOptions::new(name, selector), handler)
    }

    /// Adds a handler with another group, timeout or concurrency.
    pub fn handler_with(mut self, options: HandlerOptions, handler: impl Handler) -> Self {
        self.settings
            .add_handler(Registration { options, target: Target::Rust(Arc::new(handler)) });
        self
    }

    /// Opens the store, creating or migrating it as needed.
    ///
    /// # Errors
    /// When no platform has a secret, a selector has an unknown word, two handlers clash, or the store cannot be opened, is in
    /// use for another account, or would be migrated under a running earlier release.
    pub async fn open(self) -> Result<Service, Error> {
        self.check()?;
        self.open_store().await
    }

    /// Opens the listeners first, so that a start that cannot listen has not migrated the store.
    pub(crate) async fn listen(self) -> Result<Listening, Error> {
        self.check()?;
        let listeners = Listening::open_listeners(&self.settings)?;
        Ok(Listening::new(self.open_store().await?, listeners))
    }

    fn check(&self) -> Result<(), Error> {
        let settings = &self.settings;
        settings.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
        settings.check_for_service()?;
        settings.routing().map(drop)
    }

    async fn open_store(self) -> Result<Service, Error> {
        let settings = self.settings;
        if matches!(&settings.database, Location::Postgres(target) if target.names_a_schema) {
            tracing::warn!("the schema in the `database` URL is ignored; set `database_schema`");
        }
        let give_up_at = Instant::now() + STORE_TIMEOUT;
        let store = loop {
            match Store::open(&settings.database, OpenMode::Serve).await {
                Err(StoreError::Unavailable(_))
                    if matches!(settings.database, Location::Postgres(_))
                        && Instant::now() < give_up_at =>
                {
                    tokio::time::sleep(Duration::from_millis(250)).await;
                }
                opened => break opened?,
            }
        };
        store.start_tenancy(settings.accounts()).await?;
        keep_samples_apart(&store, settings.policy.sandbox).await?;
        if store.is_paused().await? {
            tracing::warn!("{}", Trouble::Paused.in_full());
        }

        let instance = Instance::new(settings, store).await?;
        instance.core.roster.publish(&instance.store).await?;
        instance.core.forget_ignored().await?;
        Ok(Service { public: Public::new(instance.clone()), instance })
    }
}

/// A sandbox takes samples, which would pay a real shop's orders and count as its income.
async fn keep_samples_apart(store: &Store, is_sandbox: bool) -> Result<(), Error> {
    if !is_sandbox {
        return Ok(store.put(SERVED_REAL_SHOP, true).await?);
    }
    let has_real_payments =
        store.read(|db| Ok(SERVED_REAL_SHOP.get(db)?.is_some() && payments::any(db)?));
    if has_real_payments.await? {
        return Err(Error::Setup(
            "`sandbox` is true, but this store holds a real shop's payments; give the sandbox \
             another `database`"
                .into(),
        ));
    }
    Ok(store.write(|tx| SERVED_REAL_SHOP.remove(tx)).await?)
}
