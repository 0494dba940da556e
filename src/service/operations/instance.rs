//! Settings and an open store together: what routes, commands and workers all start from.

use std::sync::Arc;

use super::{
    actions::Actions, alarm::Alarm, deliveries::Deliveries, payments::Payments, requests::Requests,
    troubles::Troubles,
};
use crate::payment::Platform;
use crate::service::{
    balances::Balances,
    delivery::{Roster, Routing},
    error::Result,
    intake::{Claims, Core, Customers, Reader, Recorder, gate::signed_url},
    orders::{Coins, Orders},
    rules::StoreName,
    settings::Settings,
    store::{
        Store,
        counts::{self, Counts},
        state::{CREATED_AT, PROGRESS, progress::Progress},
    },
    telemetry::Telemetry,
};

/// The parts of a running service.
pub(crate) struct Instance {
    pub settings: Settings,
    pub store: Store,
    pub roster: Arc<Roster>,
    pub telemetry: Arc<Telemetry>,
    pub core: Core,
    pub orders: Orders,
    pub coins: Coins,
    pub balances: Balances,
    pub payments: Payments,
    pub deliveries: Deliveries,
    pub requests: Requests,
    pub actions: Actions,
    pub troubles: Troubles,
    pub alarm: Alarm,
}

impl Instance {
    pub(crate) async fn new(settings: Settings, store: Store) -> Result<Arc<Self>> {
        let Settings { clients, account, policy, .. } = &settings;
        let roster = Arc::new(Roster::new(&settings.handlers));
        let telemetry = Arc::<Telemetry>::default();
        let reader = Arc::new(Reader::new(account.clone(), settings.v2_wait_for_payout));
        let store_name = StoreName::of_store_made_at(store.load(CREATED_AT).await?);
        let platforms = Platform::ALL.iter().copied().filter(|it| clients.has(*it)).collect();
        let claims = Claims { store_name, platforms, may_send: !settings.daily_limits.is_empty() };
        let customers =
            Customers { reader: reader.clone(), given_wallets: settings.wallets.clone() };
        let recorder = Recorder::new(policy.clone(), claims, customers, roster.clone());
        let core = Core::new(store.clone(), clients.clone(), reader, recorder, telemetry.clone());
        core.currencies().load().await?;
        let payments = Payments { core: core.clone() };
        let troubles = Troubles { core: core.clone(), reconcile_every: settings.reconcile_every };
        Ok(Arc::new(Self {
            balances: Balances {
                core: core.clone(),
                limits: settings.daily_limits.clone(),
                webhook_url: settings.webhook_urls.first().map(|url| signed_url(url, None)),
            },
            orders: Orders { core: core.clone() },
            coins: Coins::new(core.clone()),
            deliveries: Deliveries { payments: payments.clone(), core: core.clone() },
            requests: Requests {
                core: core.clone(),
                troubles: troubles.clone(),
                gate: settings.gate.clone(),
            },
            actions: Actions { payments: payments.clone(), core: core.clone() },
            alarm: Alarm::new(
                store.clone(),
                troubles.clone(),
                settings.alerts.clone(),
                settings.listen,
            ),
            settings,
            store,
            roster,
            telemetry,
            core,
            payments,
            troubles,
        }))
    }

    pub(crate) async fn routing(&self) -> Result<Arc<Routing>> {
        Ok(self.roster.routing(&self.store).await?)
    }

    pub(crate) async fn overview(&self) -> Result<Overview> {
        let mut counts = self.store.read(counts::read).await?;
        let routing = self.routing().await?;
        for name in routing.names() {
            counts.by_handler.entry(name.to_owned()).or_default();
        }
        Ok(Overview { counts, routing, reconciliation: self.store.load(PROGRESS).await? })
    }
}

pub(crate) struct Overview {
    /// With every configured handler, even one that has had nothing yet.
    pub counts: Counts,
    pub routing: Arc<Routing>,
    pub reconciliation: Progress,
}

impl Overview {
    /// One for each handler that is not configured, and has deliveries waiting.
    pub(crate) fn warnings(&self) -> impl Iterator<Item = String> {
        self.routing.missing_handlers(&self.counts).map(|name| {
            format!(
                "deliveries wait for the handler `{name}`, which is not configured; \
                 configure it again, or run `coinhook retry --handler {name} --to NEW`, \
                 or `coinhook discard --handler {name}`"
            )
        })
    }
}
