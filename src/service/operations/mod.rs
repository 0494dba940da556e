//! What an operator can see and do. The API, the console and the commands all come here.

mod actions;
mod alarm;
mod count;
mod deliveries;
mod lists;
mod paging;
mod payments;
mod resuming;
mod troubles;
pub(crate) mod wording;

use std::sync::Arc;

use jiff::{Timestamp, civil, tz::TimeZone};

use crate::payment::Platform;
use crate::service::{
    balances::Balances,
    delivery::{Roster, Routing},
    error::{Error, Result},
    intake::{Core, Reader, Recorder, gate::signed_url},
    orders::Coins,
    rules::StoreName,
    settings::Settings,
    store::{
        self, Store,
        counts::{self, Counts},
        state::{CREATED_AT, PROGRESS, values::Progress},
    },
};

pub(crate) use self::{
    actions::{Close, Closed, DryRun, Fail, Outcome, Reconcile, Release, Sent},
    alarm::send_test,
    count::Count,
    deliveries::{DeliveryQuery, Discard, Replay, Retry},
    lists::{AddressQuery, OrderQuery, WithdrawalQuery},
    paging::{Page, PageQuery, every_page},
    payments::{
        DateBy, ListedPayment, PaymentQuery, export,
        history::{History, NotificationView},
        state_word,
        totals::{CoinTotal, Totals},
    },
    resuming::{Objection, Resume},
    troubles::{Present, Trouble},
};

/// Reads `since` and `until`. A bare date as `until` includes that day.
fn period(
    since: &Option<String>,
    until: &Option<String>,
) -> Result<(Option<Timestamp>, Option<Timestamp>)> {
    const FORMS: &str = "a date (2026-01-02), a time (2026-01-02T03:04:05Z) or an age (36h, 7d)";
    let read = |name, text: &str, end_of_day| {
        time(text.trim(), end_of_day).ok_or(Error::Invalid(format!("`{name}` must be {FORMS}")))
    };
    let since = since.as_deref().map(|text| read("since", text, false)).transpose()?;
    let until = until.as_deref().map(|text| read("until", text, true)).transpose()?;
    Ok((since, until))
}

/// A time without a zone is in UTC.
fn time(text: &str, end_of_day: bool) -> Option<Timestamp> {
    if let Ok(time) = text.parse() {
        return Some(time);
    }
    if let Ok(civil) = text.parse::<civil::DateTime>() {
        let civil = if end_of_day && !text.contains(':') { civil.tomorrow().ok()? } else { civil };
        return TimeZone::UTC.to_timestamp(civil).ok();
    }
    // Unix seconds; a shorter number is more likely a year or an age without its unit.
    if let Some(seconds) = text.parse().ok().filter(|_| text.len() == 10 || text == "0") {
        return Timestamp::from_second(seconds).ok();
    }
    Timestamp::now().checked_sub(humantime::parse_duration(text).ok()?).ok()
}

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
        Ok(Arc::new(Self { coins: Coins::default(), balances, settings, store, core }))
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
