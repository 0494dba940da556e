//! Settings and an open store together: what routes, commands and workers all start from.

use std::sync::Arc;

use tokio::{sync::Notify, task::JoinSet};
use tokio_util::sync::CancellationToken;

use crate::{
    delivery::{Routing, Workers},
    error::Result,
    intake::{Intake, Reader, Rules, currencies, payouts::PayoutWallets},
    settings::Settings,
    store::{Store, read::counts::Counts},
};

pub(crate) struct Instance {
    pub settings: Settings,
    pub intake: Intake,
}

impl Instance {
    pub(crate) async fn new(
        settings: Settings,
        store: Store,
        routing: Routing,
    ) -> Result<Arc<Self>> {
        let intake = Intake {
            payout_wallets: PayoutWallets::new(store.clone()),
            new_doubt: Notify::new(),
            store,
            clients: settings.clients.clone(),
            reader: Reader::new(settings.account.clone(), settings.v2_wait_for_payout),
            rules: Arc::new(Rules { policy: settings.policy.clone(), routing }),
            telemetry: Arc::default(),
        };
        currencies::load(&intake).await?;
        Ok(Arc::new(Self { settings, intake }))
    }

    pub(crate) fn store(&self) -> &Store {
        &self.intake.store
    }

    pub(crate) fn routing(&self) -> &Routing {
        &self.intake.rules.routing
    }

    /// Delivers until `stop` is cancelled, and then until the attempts under way have ended.
    pub(crate) fn start_delivering(&self, stop: &CancellationToken) -> JoinSet<()> {
        let workers = Workers {
            store: self.store().clone(),
            handlers: self.settings.handlers.clone(),
            routing: Arc::new(self.routing().clone()),
            retry: self.settings.retry.as_slice().into(),
            policy: self.settings.policy.clone(),
            telemetry: self.intake.telemetry.clone(),
        };
        JoinSet::from_iter([workers.run(stop.clone())])
    }

    pub(crate) fn warnings_of_missing_handlers(
        &self,
        counts: &Counts,
    ) -> impl Iterator<Item = String> {
        self.routing().missing_handlers(counts).map(|name| {
            format!(
                "deliveries wait for the handler `{name}`, which is not configured; \
                 configure it again, or run `coinhook retry --handler {name} --to NEW`, \
                 or `coinhook discard --handler {name}`"
            )
        })
    }
}
