//! Settings and an open store together: what routes, commands and workers all start from.

use std::sync::Arc;

use crate::payment::Platform;
use crate::service::{
    balances::Balances,
    delivery::{Roster, Routing},
    error::Result,
    intake::{Core, Reader, Recorder, gate::signed_url},
    orders::Coins,
    rules::StoreName,
    settings::Settings,
    store::{
        self, Store,
        counts::{self, Counts},
        state::{CREATED_AT, PROGRESS, progress::Progress},
    },
};

/// The parts of a running service. What an operator can see and do are its methods.
pub(crate) struct Instance {
    pub settings: Settings,
    pub store: Store,
    pub core: Core,
    pub coins: Coins,
    pub balances: Balances,
}

impl Instance {
    pub(crate) async fn new(settings: Settings, store: Store) -> Result<Arc<Self>> {
        let Settings { clients, account, policy, .. } = &settings;
        let recorder = Recorder {
            policy: policy.clone(),
            roster: Arc::new(Roster::new(&settings.handlers)),
            reader: Reader::new(account.clone(), settings.v2_wait_for_payout),
            store_name: StoreName::of_store_made_at(store.load(CREATED_AT).await?),
            platforms: Platform::ALL.iter().copied().filter(|it| clients.has(*it)).collect(),
            may_send: !settings.daily_limits.is_empty(),
            given_wallets: settings.wallets.clone(),
        };
        let core = Core::new(store.clone(), clients.clone(), recorder);
        core.load_currencies().await?;
        let balances = Balances {
            core: core.clone(),
            limits: settings.daily_limits.clone(),
            webhook_url: settings.webhook_urls.first().map(|url| signed_url(url, None)),
        };
        Ok(Arc::new(Self { coins: Coins::new(core.clone()), balances, settings, store, core }))
    }

    pub(crate) async fn routing(&self) -> store::Result<Arc<Routing>> {
        self.core.roster.routing(&self.store).await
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
